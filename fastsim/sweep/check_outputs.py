"""What the error check must know of a run beside its results, to tell how large an error is."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fastsim.compiler.statistics import Output
from fastsim.ir.graph import Node
from fastsim.ir.rounding import rounding_noise
from fastsim.ir.system import System
from fastsim.sweep.outputs import Result


@dataclass(frozen=True)
class Witnesses:
    """Outputs that the kernel computes but throws away, except in a check."""

    extremes: tuple[Output, ...] = ()  # needed at both steps; the others only at the shorter
    others: tuple[Output, ...] = ()
    noise: dict[Node, Output] = field(default_factory=dict)

    @property
    def outputs(self) -> tuple[Output, ...]:
        return (*self.extremes, *self.others)


def extreme_of(output: Output) -> Output:
    """The value that goes with the time of a minimum or a maximum."""
    return Output(output.node, "min" if output.statistic == "time_of_min" else "max")


def find_witnesses(results: Sequence[Result], system: System) -> Witnesses:
    asked = dict.fromkeys(output for result in results for output in result.outputs)
    nodes = list(dict.fromkeys(output.node for output in asked if output.statistic != "constant"))
    noise = {
        node: Output(size, "constant")
        for node, size in zip(nodes, rounding_noise(nodes, system), strict=True)
    }
    extremes = dict.fromkeys(extreme_of(output) for output in asked if output.statistic.startswith("time_of"))
    others = dict.fromkeys([*(Output(node, "series") for node in nodes), *noise.values()])
    return Witnesses(tuple(extremes), tuple(each for each in others if each not in asked), noise)
