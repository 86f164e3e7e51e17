"""Exact derivatives of the expression graph, in forward mode."""

from collections.abc import Iterable, Mapping

from fastsim.model.graph import TABLE_MEANINGS, TRUTH_VALUED, ZERO, Node, apply, walk, where

_PIECEWISE_CONSTANT = {*TRUTH_VALUED, *TABLE_MEANINGS}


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
        case "abs":
            return where(x < 0, -dx, dx)
        case "min":
            return where(y < x, dy, dx)
        case "max":
            return where(y > x, dy, dx)
        case "where":
            return where(x, changes[1], dy)
    raise AssertionError(f"no derivative for {node.op}")
