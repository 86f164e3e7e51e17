"""The outputs that the error check needs beside the results, to tell how large an error is."""

from collections.abc import Iterable

from fastsim.compiler.statistics import EXTREME_AT, Output, Statistic
from fastsim.ir.graph import Node
from fastsim.ir.rounding import rounding_noise
from fastsim.ir.system import System

EXTREMES = "the extremes whose times are asked for"  # needed of both solutions; the others only of the finer


def extreme_of(output: Output) -> Output:
    """The value that goes with the time of a minimum or a maximum."""
    return Output(output.node, EXTREME_AT[output.statistic])


class CheckOutputs:
    """Outputs that a kernel always has, so that a check needs no other. A sweep throws them away."""

    def __init__(self, outputs: Iterable[Output], system: System) -> None:
        asked = dict.fromkeys(outputs)
        nodes = list(dict.fromkeys(each.node for each in asked if each.statistic is not Statistic.CONSTANT))
        sizes = zip(nodes, rounding_noise(nodes, system), strict=True)
        self.noise: dict[Node, Output] = {node: Output(size, Statistic.CONSTANT) for node, size in sizes}
        series = (Output(node, Statistic.SERIES) for node in nodes)
        self.by_name = {
            EXTREMES: list(dict.fromkeys(extreme_of(each) for each in asked if each.statistic in EXTREME_AT)),
            "the trajectories": [each for each in series if each not in asked],
            "the rounding noise": list(dict.fromkeys(self.noise.values())),
        }
