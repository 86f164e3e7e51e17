"""Text that parses, but hardly means what its author meant. A recorded model is never checked for it."""

import re

from lark import Token, Tree

from fastsim.errors import warn
from fastsim.model.language.syntax import DATE, DATE_ADVICE, Declaration

_RANGE = re.compile(r"\w+\.{2,}\w+")
_SPAN = re.compile(r"([^\W\d]*)(\d{1,9})-\1(\d{1,9})")
_RANGE_ADVICE = "List the elements, as in: dim age = 0, 1, 2"


def check(declaration: Declaration) -> None:
    """Refuses a date or a range, and warns of what may be one."""
    if declaration.kind == "dim":
        _check_range(declaration)
    elif DATE.search(declaration.line.code):
        _check_dates(declaration)


def _check_range(declaration: Declaration) -> None:
    name, label, *others = declaration.parts
    if others:
        return
    if _RANGE.fullmatch(label):
        cause = f"a dim takes no range, so '{label}' would be its only element"
        raise declaration.line.error(f"{cause}. {_RANGE_ADVICE}", label.start_pos)
    if (span := _SPAN.fullmatch(label)) and int(span[2]) < int(span[3]):
        cause = f"'{label}' is no range, but the only element of {name}"
        warn(str(declaration.line.error(f"{cause}. If you mean several, list them with commas between.")))


def _check_dates(declaration: Declaration) -> None:
    line = declaration.line
    tokens = Tree("line", declaration.parts).scan_values(lambda part: isinstance(part, Token))
    numbers = {token.start_pos for token in tokens if token.type == "NUMBER"}
    for date in DATE.finditer(line.code):
        if date.start() not in numbers:
            continue  # an element's or a file's name
        cause = f"{date[0]} looks like a date, but is arithmetic here"
        message = f"{cause}. {DATE_ADVICE} If you mean the arithmetic, put spaces around its signs."
        error = line.error(message, date.start())
        if not re.fullmatch(r"[1-9]\d*(/[1-9]\d*)+", date[0]):
            raise error
        warn(str(error))  # 2000/12/30 may well be an amount a day
