"""Finds the times at which a model's equations jump or bend, so that steps can end on them.

Between two such times lies a segment. There, a comparison of time with a constant is evaluated once, at
the segment's midpoint, so no stage of a step can see the far side of it, however the times round.
"""

from collections.abc import Sequence

from fastsim.model.graph import COMPARISONS, ONE, TIME, ZERO, Node, apply, substitute, symbol, varying, walk

MIDPOINT = symbol("midpoint")

Line = tuple[Node, Node]  # slope * time + offset


class Switches:
    """Jumps count in any variable and bends only in the rates. Neither depends on the outputs chosen."""

    def __init__(self, rates: Sequence[Node], variables: Sequence[Node]) -> None:
        lines = _lines_in_time([*rates, *variables])
        in_rates = set(walk(rates))
        times: list[Node] = []
        self._held: dict[Node, Node] = {}
        for node in walk([*rates, *variables]):
            if node in lines or not node.args or not all(arg in lines for arg in node.args):
                continue
            if node.op in COMPARISONS:
                self._held[node] = substitute([node], {TIME: MIDPOINT})[0]
            if node.op in COMPARISONS or (node.op in ("min", "max", "abs") and node in in_rates):
                other = (ZERO, ZERO) if node.op == "abs" else lines[node.args[1]]
                times.append(_meeting_time(lines[node.args[0]], other))
        self.times = list(dict.fromkeys(times))

    def hold(self, roots: Sequence[Node]) -> list[Node]:
        """`roots` as they are inside a segment."""
        return substitute(roots, self._held)


def _meeting_time(a: Line, b: Line) -> Node:
    return (b[1] - a[1]) / (a[0] - b[0])


def _lines_in_time(roots: Sequence[Node]) -> dict[Node, Line]:
    """The nodes that are constant during a run or grow in proportion to time."""
    changing = varying(roots)
    lines: dict[Node, Line] = {TIME: (ONE, ZERO)}
    for node in walk(roots):
        if node not in changing:
            lines[node] = (ZERO, node)
        elif node.args and all(arg in lines for arg in node.args):
            slopes, offsets = zip(*(lines[arg] for arg in node.args), strict=True)
            first, last = node.args[0], node.args[-1]
            if node.op in ("add", "sub", "neg"):
                lines[node] = (apply(node.op, *slopes), apply(node.op, *offsets))
            elif node.op in ("mul", "div") and last not in changing:
                lines[node] = (apply(node.op, slopes[0], last), apply(node.op, offsets[0], last))
            elif node.op == "mul" and first not in changing:
                lines[node] = (first * slopes[1], first * offsets[1])
            elif node.op == "where" and first not in changing:
                lines[node] = (apply("where", first, *slopes[1:]), apply("where", first, *offsets[1:]))
    return lines
