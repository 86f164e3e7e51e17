"""Expressions of the model language as text, with brackets only where they are needed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fastsim.errors import InputError
from fastsim.formatting import format_number
from fastsim.ir import ops
from fastsim.ir.graph import apply
from fastsim.ir.ops import Op

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(9)
WIDTH = 110  # of a line
_LONGEST = 1_000_000  # characters; functions that repeat an argument double it at each level

# For each operator: its operation, how tightly it binds, and how tightly its two operands must.
_OPERATORS = {
    "or": (ops.OR, _OR, _OR, _AND),
    "and": (ops.AND, _AND, _AND, _NOT),
    **dict.fromkeys(["<", ">"], (ops.LT, _COMPARISON, _SUM, _SUM)),
    **dict.fromkeys(["<=", ">="], (ops.LE, _COMPARISON, _SUM, _SUM)),
    "==": (ops.EQ, _COMPARISON, _SUM, _SUM),
    "!=": (ops.NE, _COMPARISON, _SUM, _SUM),
    "+": (ops.ADD, _SUM, _SUM, _PRODUCT),
    "-": (ops.SUB, _SUM, _SUM, _PRODUCT),
    "*": (ops.MUL, _PRODUCT, _PRODUCT, _SIGN),
    "/": (ops.DIV, _PRODUCT, _PRODUCT, _SIGN),
    "^": (ops.POW, _POWER, _ATOM, _SIGN),
}
SIGNS = {op: sign for sign, (op, *_) in _OPERATORS.items() if not sign.startswith(">")}


def _operator(sign: str, *, swap: bool = False) -> Callable[[Term, Term | float], Term]:
    return lambda self, other: binary(sign, other, self) if swap else binary(sign, self, other)


@dataclass(frozen=True)
class Term:
    text: str
    binding: int = _ATOM
    value: float | None = None  # if it is made of numbers alone

    def __post_init__(self) -> None:
        if len(self.text) > _LONGEST:
            raise InputError(f"written out, it has more than {_LONGEST:,} characters. Split it up.")

    __add__, __radd__ = _operator("+"), _operator("+", swap=True)
    __sub__, __mul__, __truediv__, __pow__ = map(_operator, "-*/^")
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("<", "<=", ">", ">="))
    __and__, __or__ = _operator("and"), _operator("or")

    def __neg__(self) -> Term:
        return Term(f"-{self.within(_POWER)}", _SIGN, _value(ops.NEG, [self]))

    def __invert__(self) -> Term:
        return Term(f"not {self.within(_SUM)}", _NOT, _value(ops.NOT, [self]))

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def literal(value: Term | float) -> Term:
    if isinstance(value, Term):
        return value
    return Term(format_number(value), _SIGN if value < 0 else _ATOM, float(value))


def _value(op: Op | None, operands: Sequence[Term]) -> float | None:
    values = [operand.value for operand in operands if operand.value is not None]
    return float(apply(op, *values).value) if op and op.meaning and len(values) == len(operands) else None


def binary(sign: str, first: Term | float, second: Term | float) -> Term:
    op, binding, left, right = _OPERATORS[sign]
    a, b = literal(first), literal(second)
    text = f"{a.within(left)}{sign if sign == '^' else f' {sign} '}{b.within(right)}"
    return Term(text, binding, _value(op, [b, a] if sign.startswith(">") else [a, b]))


def call(function: str, *arguments: Term | float) -> Term:
    terms = list(map(literal, arguments))
    text = f"{function}({', '.join(term.text for term in terms)})"
    return Term(text, _ATOM, _value(ops.BY_NAME.get(function), terms) if len(terms) <= 2 else None)


def choose(condition: Term, then: Term | float, otherwise: Term | float) -> Term:
    return call("if", condition, then, otherwise)


def total(terms: Sequence[Term]) -> Term:
    return Term(" + ".join(term.within(_PRODUCT) for term in terms), _SUM) if terms[1:] else terms[0]


def wrapped(start: str, items: Sequence[str]) -> str:
    """The items after `start`, with commas between, on as many lines as they need."""
    lines = [start + items[0]]
    for item in items[1:]:
        lines[-1] += ","
        if len(lines[-1]) + len(item) < WIDTH:
            lines[-1] += f" {item}"
        else:
            lines.append(f"    {item}")
    return "\n".join(lines)


def listed(items: Sequence[str], sizes: Sequence[int]) -> str:
    """Nested lists in C order, or the one item that stands for all."""
    if len(items) == 1:
        return items[0]
    for size in reversed(sizes):
        items = [wrapped("[", items[first : first + size]) + "]" for first in range(0, len(items), size)]
    return items[0]


TIME, NAN = Term("time"), Term("0 / 0", _PRODUCT)
