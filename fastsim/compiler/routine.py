"""A straight-line function of a kernel, as a graph."""

import functools
from dataclasses import dataclass

from fastsim.compiler.factoring import cost
from fastsim.ir.graph import Node, symbol, walk

RETURN = symbol("return")


@dataclass(frozen=True)
class Routine:
    """Assigns values to symbols. A symbol's kind names an argument, and its key an index if that is a row."""

    name: str
    arguments: tuple[str, ...]
    assignments: dict[Node, Node]

    @functools.cached_property
    def cost(self) -> int:
        return cost(self.assignments.values())

    def listing(self) -> str:
        """A text that is equal for equal routines, in any process."""
        numbers: dict[Node, int] = {}
        lines = [f"{self.name}{self.arguments}"]
        for node in walk(self.assignments.values()):
            numbers[node] = len(numbers)
            lines.append(f"{node.op} {node.value!r} {[numbers[arg] for arg in node.args]}")
        lines += [f"{target.value} = {numbers[value]}" for target, value in self.assignments.items()]
        return "\n".join(lines)
