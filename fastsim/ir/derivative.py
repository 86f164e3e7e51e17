"""Exact derivatives of the expression graph, in forward mode."""

from collections.abc import Iterable, Mapping

from fastsim.ir import ops
from fastsim.ir.graph import ZERO, Node, apply, number, walk, where

_PIECEWISE_CONSTANT = ops.TRUTH_VALUED | ops.WHOLE_VALUED | ops.TABULATED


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
        case ops.ADD | ops.SUB | ops.NEG | ops.OPAQUE:
            return apply(node.op, *changes)
        case ops.MUL:
            return _times(dx, y) + _times(dy, x)
        case ops.DIV:
            return (dx - _times(dy, node)) / y
        case ops.POW:
            return _times(dx, y * x ** (y - 1)) + _times(dy, node * apply(ops.LOG, x))
        case ops.LOG:
            return dx / x
        case ops.SQRT:
            return dx / (2 * node)
        case ops.ATAN2:
            return (_times(dx, y) - _times(dy, x)) / (x * x + y * y)
        case ops.HYPOT:
            return where(node, (_times(dx, x) + _times(dy, y)) / node, 0)
        case ops.MOD:
            return dx - _times(dy, apply(ops.ROUND, (x - node) / y))
        case ops.ABS:
            return where(x < 0, -dx, dx)
        case ops.MIN:
            return where(y < x, dy, dx)
        case ops.MAX:
            return where(y > x, dy, dx)
        case ops.WHERE:
            return where(x, changes[1], dy)
    assert node.op.slope, node.op
    return dx * number(node.op.slope(x))
