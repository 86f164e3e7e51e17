"""Numbers as people write them in a table's cells."""

import math
import re
from collections.abc import Callable, Iterable

from fastsim.errors import InputError, warn

SEPARATOR = "\0"  # no text file holds one, so cells are joined by it and searched all at once

_SIGN = r"[+\u2212-]?"
_NUMBER = rf"{_SIGN}(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE]{_SIGN}\d+)?"
_COULD_BE_THOUSANDS = rf"{_SIGN}[1-9]\d{{0,2}}[.,]\d{{3}}"
NUMBER = re.compile(_NUMBER, re.ASCII)
_COULD_BE_GROUPED = re.compile(_COULD_BE_THOUSANDS, re.ASCII)
NOT_AVAILABLE = {"#n/a", "#nv", "#n/d", "#n/b", "#i/t", "#saknas", "#\u043d/\u0434"}  # in Excel's languages
_GAPS = {*NOT_AVAILABLE, "", "na", "n/a", "nan", "null", "-", "\u2013", ".", "..", "..."}
_TRUTHS = {"true": 1.0, "false": 0.0}
_ADVICE = {
    r".*%": "Write it without the sign: 5% as 0.05 if the model counts in shares, or else as 5.",
    r"=.*": "It is a formula with no saved value. Open the file in a spreadsheet program, and save it.",
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}.*|\d+:\d\d.*": "It looks like a date or a time. Give a plain number instead.",
    r".*": "Write it plainly, like 1234.5.",
}


class Notation:
    """Which decimal mark a table uses, from its numbers that leave no doubt. Its cells come joined."""

    def __init__(self, joined: Iterable[str], delimiter: str) -> None:
        marks = {mark for text in joined for mark in ".," if _surely_has(mark, text)}
        marks = marks or {"," if delimiter == ";" else "."}
        self._doubtful = {mark for mark in ".," if marks != {mark}}

    def number(self, cell: str) -> float:
        """The cell's value. A fault raises a ValueError with the cause and the fix."""
        if not NUMBER.fullmatch(cell) or not math.isfinite(value := float(_for_python(cell))):
            advice = next(each for form, each in _ADVICE.items() if re.fullmatch(form, cell, re.DOTALL))
            raise ValueError(f"'{cell:.60}' is not a number. {advice}")
        if _COULD_BE_GROUPED.fullmatch(cell) and cell[-4] in self._doubtful:
            raise ValueError(_ambiguity(cell))
        return value

    def number_or_gap(self, cell: str) -> float:
        word = cell.casefold()
        return math.nan if word in _GAPS else _TRUTHS[word] if word in _TRUTHS else self.number(cell)

    def plain_numbers(self, joined: str) -> list[float] | None:
        """The values of a long column by a fast path, or None if any cell needs a closer look."""
        if re.search(r"[^0-9eE+.,\0-]", joined):
            return None
        for mark in self._doubtful:
            if mark in joined and re.search(rf"\0[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}\0", f"\0{joined}\0"):
                return None
        try:
            values = list(map(float, _for_python(joined).split(SEPARATOR)))
        except ValueError:
            return None
        return None if any(map(math.isinf, values)) else values


def _ambiguity(cell: str) -> str:
    return (
        f"'{cell}' could be a decimal or have a thousands separator. "
        f"Write a decimal as '{cell}0', and thousands without one."
    )


def check_grouping(joined: str, place: Callable[[int], str]) -> None:
    """Refuses 1.200 among whole numbers such as 950: a format that pads decimals would have padded all.

    Among several hundreds, 1.234 may yet be a decimal, and gets a warning. `place` names a cell by its position.
    """
    cells = f"\0{joined}\0"
    if re.search(rf"\0(?!(?:{_SIGN}\d{{1,3}}|{_COULD_BE_THOUSANDS})\0){_NUMBER}\0", cells):
        return
    if not (marked := re.search(rf"\0({_COULD_BE_THOUSANDS})\0", cells)):
        return
    padded = re.search(rf"\0({_COULD_BE_THOUSANDS})(?<=0)\0", cells)
    if padded and re.search(rf"\0{_SIGN}[1-9]\d*\0", cells):
        raise InputError(f"{place(cells.count(SEPARATOR, 0, padded.start()))}: {_ambiguity(padded[1])}")
    if len(re.findall(rf"\0{_SIGN}[1-9]\d\d(?=\0)", cells)) > 1:
        where = place(cells.count(SEPARATOR, 0, marked.start()))
        warn(f"{where}: {_ambiguity(marked[1])} It is read as a decimal.")


def _for_python(text: str) -> str:
    return text.replace(",", ".").replace("\u2212", "-")


def _surely_has(mark: str, joined: str) -> bool:
    sure = rf"\0(?=[^\0{mark}]*[{mark}])(?!{_COULD_BE_THOUSANDS}\0){_NUMBER}\0"
    return mark in joined and bool(re.search(sure, f"\0{joined}\0", re.ASCII))
