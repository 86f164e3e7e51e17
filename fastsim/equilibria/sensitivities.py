"""Derivatives of a run's outputs, by integrating the sensitivity equations beside the model's own."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from fastsim.equilibria.runs import Runs, parameters, row
from fastsim.errors import InputError
from fastsim.kernel.methods import Method
from fastsim.kernel.program import Program
from fastsim.kernel.request import Floats, Output, Schedule
from fastsim.model.derivative import differentiate
from fastsim.model.graph import TRUTH_VALUED, Node, symbol, varying, walk
from fastsim.model.system import Bounds, Input, State, System

# These commute with a derivative.
LINEAR_STATISTICS = ("series", "constant", "final", "mean", "integral")


class Sensitivities:
    """One kernel serves all parameters: further inputs give the direction in which they change."""

    def __init__(
        self, system: System, groups: Sequence[Sequence[Output]], method: Method, inputs: Sequence[Node] = ()
    ) -> None:
        """`inputs` are those that may change; by default the parameters."""
        self._parameters, self._groups = list(inputs) or parameters(system), [len(group) for group in groups]
        outputs, states = [output for group in groups for output in group], system.states
        dynamics = [node for state in states for node in (state.rate, state.jump)]
        self._timers = _timers(system, [*dynamics, *(output.node for output in outputs)])

        directions = row("input", len(system.inputs) + len(self._parameters))[len(system.inputs) :]
        changes = dict(zip(self._parameters, directions, strict=True))
        changes |= {symbol("state", i): symbol("state", len(states) + i) for i in range(len(states))}
        derived = []
        for state in states:
            initial, rate, jump = differentiate([state.initial, state.rate, state.jump], changes)
            derived.append(State(name=f"change of {state.name}", initial=initial, rate=rate, jump=jump))
        direction = Input(name="", default=0.0, bounds=Bounds(), unit="", description="")
        extended = dataclasses.replace(
            system, inputs=[*system.inputs, *[direction] * len(directions)], states=[*states, *derived]
        )
        slopes = differentiate([output.node for output in outputs], changes)
        wanted = [Output(slope, output.statistic) for slope, output in zip(slopes, outputs, strict=True)]
        self._program = Program(extended, wanted, method)

    def __call__(self, runs: Runs, schedule: Schedule) -> list[Floats]:
        """For each group, its change with the logarithm of each parameter: (run, time, output, parameter)."""
        by_parameter = [
            self.along(runs, schedule, {each: runs.evaluate([each])[:, 0]}) for each in self._parameters
        ]
        return [np.stack(slopes, axis=-1) for slopes in zip(*by_parameter, strict=True)]

    def along(self, runs: Runs, schedule: Schedule, rates: Mapping[Node, Floats]) -> list[Floats]:
        """For each group, its change when inputs change at these rates; NaN if that would move a jump."""
        from fastsim.kernel.kernel import load_kernel

        fixed = np.append(runs.fixed, np.zeros(len(self._parameters)))
        swept = {
            **runs.swept,
            **{len(runs.fixed) + self._parameters.index(each): rate for each, rate in rates.items()},
        }
        slopes = load_kernel(self._program)(schedule, runs.count, fixed, swept, self._groups, runs.cancel)[
            :-1
        ]
        return slopes if self._timers.isdisjoint(rates) else [each * math.nan for each in slopes]


def _timers(system: System, expressions: list[Node]) -> set[Node]:
    """What decides when the equations jump. The sensitivity equations are blind to such a jump's moving."""
    conditions = (
        node.args[0] if node.op == "where" else node
        for node in walk(expressions)
        if node.op in (*TRUTH_VALUED, "stair", "where")
    )
    changing = varying(expressions)
    leaves = {node for node in walk(each for each in conditions if each in changing) if node.kind}
    deciding = [state.name for i, state in enumerate(system.states) if symbol("state", i) in leaves]
    if deciding := deciding or [state.name for state in system.states if state.is_clamped]:
        raise InputError(
            f"elasticities need smooth equations, and those of {system.name} jump with {deciding[0]} "
            "(a condition, a stepwise lookup or a clamp). Use min or max there, or a one_at_a_time axis."
        )
    return leaves
