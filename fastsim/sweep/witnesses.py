"""What the error check must know of a run beside its results, to tell how large an error is."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from fastsim.kernel.request import Output
from fastsim.model.graph import apply
from fastsim.model.system import System
from fastsim.sweep.results import Result


@dataclass(frozen=True)
class Witnesses:
    """Outputs that the kernel computes but throws away, except in a check."""

    outputs: tuple[Output, ...] = ()

    @property
    def largest_state(self) -> Output:
        return self.outputs[-1]


def extreme_of(output: Output) -> Output:
    """The value that goes with the time of a minimum or a maximum."""
    return Output(output.node, "min" if output.statistic == "time_of_min" else "max")


def find_witnesses(results: Sequence[Result], system: System) -> Witnesses:
    asked = dict.fromkeys(output for result in results for output in result.outputs)
    needed = [Output(output.node, "series") for output in asked if output.statistic != "constant"]
    needed += [extreme_of(output) for output in asked if output.statistic.startswith("time_of")]
    largest = functools.reduce(
        functools.partial(apply, "max"), (abs(state.initial) for state in system.states)
    )
    return Witnesses(
        (*(each for each in dict.fromkeys(needed) if each not in asked), Output(largest, "constant"))
    )
