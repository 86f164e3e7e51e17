"""How much of a variable can be rounding, which no shorter step would remove."""

from collections.abc import Sequence

from fastsim.ir.graph import INFINITY, START, TIME, Node, substitute, symbol, walk, where
from fastsim.ir.system import System

_ACCUMULATED_ROUNDING = 1e-13


def term_sizes(roots: Sequence[Node]) -> list[Node]:
    """How large each would be if nothing in it cancelled."""
    sizes: dict[Node, Node] = {}
    for node in walk(roots):
        if node.op in ("add", "sub"):
            sizes[node] = sizes[node.args[0]] + sizes[node.args[1]]
        elif node.op == "mul":
            sizes[node] = sizes[node.args[0]] * sizes[node.args[1]]
        elif node.op == "div":
            sizes[node] = sizes[node.args[0]] / abs(node.args[1])
        elif node.op == "mod":
            sizes[node] = sizes[node.args[0]]
        else:
            sizes[node] = sizes[node.args[0]] if node.op in ("neg", "abs") else abs(node)
    return [sizes[root] for root in roots]


def rounding_noise(roots: Sequence[Node], system: System) -> list[Node]:
    """From the size of their terms at the start. A difference of large numbers is as noisy as they are."""
    at_start = {TIME: START, **{symbol("state", i): state.initial for i, state in enumerate(system.states)}}
    found = substitute(term_sizes(roots), at_start)
    return [where(size < INFINITY, _ACCUMULATED_ROUNDING * size, 0) for size in found]
