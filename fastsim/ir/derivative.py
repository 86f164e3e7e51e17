"""Exact derivatives of the expression graph, in forward mode."""

import math
from collections.abc import Callable, Iterable, Mapping

from fastsim.ir.graph import TABLE_MEANINGS, TRUTH_VALUED, WHOLE_VALUED, ZERO, Node, apply, walk, where

_PIECEWISE_CONSTANT = {*TRUTH_VALUED, *WHOLE_VALUED, *TABLE_MEANINGS}
# The derivatives of functions of one number. None cancels where the function levels off or ends.
_SLOPES: dict[str, Callable[[Node], Node]] = {
    "expm1": lambda x: apply("exp", x),
    "log1p": lambda x: 1 / (1 + x),
    "log2": lambda x: 1 / (math.log(2) * x),
    "log10": lambda x: 1 / (math.log(10) * x),
    "tan": lambda x: 1 + apply("tan", x) ** 2,
    "asin": lambda x: 1 / apply("sqrt", (1 - x) * (1 + x)),
    "acos": lambda x: -1 / apply("sqrt", (1 - x) * (1 + x)),
    "atan": lambda x: 1 / (1 + x * x),
    "sinh": lambda x: apply("cosh", x),
    "cosh": lambda x: apply("sinh", x),
    "tanh": lambda x: apply("cosh", x) ** -2,
    "asinh": lambda x: 1 / apply("hypot", x, 1),
    "acosh": lambda x: 1 / apply("sqrt", (x - 1) * (x + 1)),
    "atanh": lambda x: 1 / ((1 - x) * (1 + x)),
}


def differentiate(roots: Iterable[Node], rates: Mapping[Node, Node]) -> list[Node]:
    """How fast each root changes when the symbols in `rates` change at those rates, and no others do."""
    roots = list(roots)
    found = dict(rates)
    for node in walk(roots):
        if node not in found:
            changes = [found[arg] for arg in node.args]
            is_still = node.op in _PIECEWISE_CONSTANT or all(change is ZERO for change in changes)
            found[node] = ZERO if is_still else _chain_rule(node, changes)
    return [found[root] for root in roots]


def _times(change: Node, factor: Node) -> Node:
    """A product that is zero for no change, even where the factor is infinite."""
    return ZERO if change is ZERO else change * factor


def _chain_rule(node: Node, changes: list[Node]) -> Node:
    x, y = node.args[0], node.args[-1]
    dx, dy = changes[0], changes[-1]
    match node.op:
        case "add" | "sub" | "neg":
            return apply(node.op, *changes)
        case "mul":
            return _times(dx, y) + _times(dy, x)
        case "div":
            return (dx - _times(dy, node)) / y
        case "pow":
            return _times(dx, y * x ** (y - 1)) + _times(dy, node * apply("log", x))
        case "exp":
            return dx * node
        case "log":
            return dx / x
        case "sqrt":
            return dx / (2 * node)
        case "sin":
            return dx * apply("cos", x)
        case "cos":
            return -dx * apply("sin", x)
        case "atan2":
            return (_times(dx, y) - _times(dy, x)) / (x * x + y * y)
        case "hypot":
            return where(node, (_times(dx, x) + _times(dy, y)) / node, 0)
        case "mod":
            return dx - _times(dy, apply("round", (x - node) / y))
        case "abs":
            return where(x < 0, -dx, dx)
        case "min":
            return where(y < x, dy, dx)
        case "max":
            return where(y > x, dy, dx)
        case "where":
            return where(x, changes[1], dy)
    return dx * _SLOPES[node.op](x)
