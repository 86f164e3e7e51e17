"""Parses logical lines into declarations. Expressions stay syntax trees until `expressions` lowers them."""

import functools
import re
from dataclasses import dataclass

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from fastsim.errors import suggest
from fastsim.model.lines import Line, logical_lines

Syntax = Tree[Token]

# What each kind of line looks like, for when one cannot be read.
_EXAMPLES = {
    "model": "model sir",
    "citation": 'citation "Kermack and McKendrick (1927)"',
    "time": 'time 0 to 100 step 0.25 unit "day"',
    "param": 'param beta = 0.3 in [0, 1] unit "1/day"',
    "state": "state S = 990 in [0, inf]",
    "flow": "flow infection: S -> I = beta * S * I",
    "calendar": "calendar week = time / 7",
    "infected": "infected E, I",
    "case": "case mild: beta = 0.15, initial_R = 100",
}


@dataclass(frozen=True)
class Declaration:
    kind: str  # the name of a rule in grammar.lark
    parts: list[Syntax | Token | None]
    line: Line


@functools.cache
def _parser() -> Lark:
    return Lark.open("grammar.lark", rel_to=__file__, parser="lalr")


def parse(text: str, file: str) -> list[Declaration]:
    return [_parse_line(line) for line in logical_lines(text, file)]


def _parse_line(line: Line) -> Declaration:
    try:
        tree = _parser().parse(line.code)
    except UnexpectedInput as error:
        has_ended = isinstance(error, UnexpectedToken) and error.token.type == "$END"
        position = len(line.code) if has_ended else error.pos_in_stream or 0
        if line.code.count("(") + line.code.count("[") > line.code.count(")") + line.code.count("]"):
            position = _first_unclosed(line.code)
            raise line.error("this bracket is never closed. Add its partner.", position) from None
        if has_ended:
            cause = "the line ends too early"
        else:
            found = error.char if isinstance(error, UnexpectedCharacters) else getattr(error, "token", "")
            cause = f"{str(found)!r} is not expected here"
        raise line.error(f"{cause}. {_advice(line.code, position)}", position) from None
    return Declaration(str(tree.data), list(tree.children), line)


def _first_unclosed(code: str) -> int:
    opened = []
    for position, character in enumerate(code):
        if character in "([":
            opened.append(position)
        elif character in ")]" and opened:
            opened.pop()
    return opened[0]


def _advice(code: str, position: int) -> str:
    words = re.match(r"\s*(\w+)(\s+\w)?", code)
    before, after = code[:position], code[position:]
    if "\n" in before:
        return "It continues the line above, which ends in an operator or a comma: finish that one."
    if words and words[2] and words[1] not in _EXAMPLES:
        return f"'{words[1]}' does not start a declaration. {suggest(words[1], _EXAMPLES)}"
    if before.endswith(tuple("0123456789")) and re.match(r",\d", after):
        return "Write decimals with a point."
    if "=" in before and re.match(r"[\w(]", after) and re.search(r"[\w)]\s*$", before):
        return "Put an operator between the two values, such as * for a product."
    example = _EXAMPLES.get(words[1] if words else "", "force = beta * I   or   S' = -force * S")
    return f"Write it like: {example}"
