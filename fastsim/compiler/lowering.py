"""Rewrites the operations of a model that have no instruction or formula of their own."""

import functools
import math
from collections.abc import Sequence

from fastsim.compiler.elementary import rebased
from fastsim.ir.graph import ZERO, Node, make, number, rebuild, tabulated, walk, where

_LARGEST_MULTIPLIED_POWER = 4


def lower(roots: Sequence[Node], *, keeps_searches: bool = False) -> list[Node]:
    """All powers of one base share its logarithm."""
    new: dict[Node, Node] = {}
    for node in walk(roots):
        args = [new[arg] for arg in node.args]
        match node.op:
            case "log":
                new[node] = rebased(_log2(args[0]))
            case "pow":
                new[node] = _lower_power(*args)
            case "stair" | "piece" if not keeps_searches:
                new[node] = _count_knots(args[0], node.value)
            case "empty":
                new[node] = args[0] <= 0
            case _:
                new[node] = rebuild(node, args)
    return [new[root] for root in roots]


def _count_knots(x: Node, knots: Sequence[float]) -> Node:
    """A binary search without branches."""
    rounds = len(knots).bit_length()
    padded = (math.nan, *knots, *[math.nan] * (2**rounds - 1 - len(knots)))
    count = ZERO
    for stride in (2**power for power in reversed(range(rounds))):
        count = where(tabulated("element", count + stride, padded) <= x, count + stride, count)
    return count


def _lower_power(base: Node, exponent: Node) -> Node:
    if exponent.is_number and abs(exponent.value) in range(_LARGEST_MULTIPLIED_POWER + 1):
        product = functools.reduce(Node.__mul__, [base] * int(abs(exponent.value)), number(1))
        return 1 / product if exponent.value < 0 else product
    return make("power", (base, exponent, *_log2(base)))


def _log2(x: Node) -> list[Node]:
    return [make("log2_parts", (x,), part) for part in (0, 1)]
