"""Derivatives of a run's outputs, by integrating the sensitivity equations beside the model's own."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from fastsim.compiler.methods import Method
from fastsim.compiler.program import Program
from fastsim.compiler.statistics import Floats, Output, Schedule, Statistic
from fastsim.errors import InputError
from fastsim.ir.derivative import differentiate
from fastsim.ir.graph import (
    ONE,
    TIME,
    TRUTH_VALUED,
    WHOLE_VALUED,
    ZERO,
    Node,
    apply,
    symbol,
    varying,
    walk,
    where,
)
from fastsim.ir.system import Bounds, Input, State, System
from fastsim.solver.batch import Runs, parameters

# These commute with a derivative.
LINEAR_STATISTICS = ("series", "constant", "final", "mean", "integral")
# These are differentiated at one moment, which another statistic gives.
MOMENTS: dict[str, Statistic] = {
    "min": "time_of_min",
    "max": "time_of_max",
    "first_crossing": "first_crossing",
}
_JUMPS = (*TRUTH_VALUED, *WHOLE_VALUED, "mod", "stair", "where")
_KINKS = (*_JUMPS, "min", "max", "abs", "piece")


def has_moment(output: Output, system: System) -> bool:
    """An extreme or a crossing that may lie on a jump or a kink moves with it, in a way that is not followed."""
    return (
        output.statistic in MOMENTS
        and all(state.jump is ZERO for state in system.states)
        and not any(node.op in _KINKS for node in varying([output.node]))
    )


class Sensitivities:
    """One kernel serves all parameters: further inputs give the direction in which they change.

    After those come the moments of any extremes and crossings.
    """

    def __init__(
        self, system: System, groups: Sequence[Sequence[Output]], method: Method, inputs: Sequence[Node] = ()
    ) -> None:
        """`inputs` are those that may change; by default the parameters."""
        self._parameters, self._groups = list(inputs) or parameters(system), [len(group) for group in groups]
        outputs, states = [output for group in groups for output in group], system.states
        if any(state.is_assigned for state in states):
            raise InputError(
                f"{system.name} counts its steps, so it has no elasticities. Use a one_at_a_time axis."
            )
        dynamics = [node for state in states for node in (state.rate, state.jump)]
        self._timers = _timers(system, [*dynamics, *(output.node for output in outputs)])

        further = (symbol("input", index) for index in itertools.count(len(system.inputs)))
        changes = {parameter: next(further) for parameter in self._parameters}
        changes |= {symbol("state", i): symbol("state", len(states) + i) for i in range(len(states))}
        derived = []
        for state in states:
            initial, rate, jump = differentiate([state.initial, state.rate, state.jump], changes)
            derived.append(State(name=f"change of {state.name}", initial=initial, rate=rate, jump=jump))
        motion = {TIME: ONE, **{symbol("state", i): state.rate for i, state in enumerate(states)}}
        wanted = []
        for output, slope in zip(
            outputs, differentiate([each.node for each in outputs], changes), strict=True
        ):
            if output.statistic in LINEAR_STATISTICS:
                wanted.append(Output(slope, output.statistic))
                continue
            if output.statistic == "first_crossing":
                slope = -slope / differentiate([output.node], motion)[0]
            # A transfer into a further state catches the slope at its moment, unless that is the stop.
            moment, caught = next(further), symbol("state", len(states) + len(derived))
            jump = where(apply("eq", TIME, moment), slope, 0)
            derived.append(State(name="caught", initial=ZERO, rate=ZERO, jump=jump))
            wanted.append(Output(where(moment < TIME, caught, slope), "final"))
        spare = Input(name="", default=0.0, bounds=Bounds(), unit="", description="")
        all_inputs = system.inputs + [spare] * (next(further).key - len(system.inputs))
        extended = dataclasses.replace(system, inputs=all_inputs, states=[*states, *derived])
        self._program = Program(extended, wanted, method)

    def __call__(self, runs: Runs, schedule: Schedule, moments: Sequence[Floats]) -> list[Floats]:
        """For each group, its change with the logarithm of each parameter: (run, time, output, parameter)."""
        by_parameter = [
            self.along(runs, schedule, {each: runs.evaluate([each])[:, 0]}, moments)
            for each in self._parameters
        ]
        return [np.stack(slopes, axis=-1) for slopes in zip(*by_parameter, strict=True)]

    def along(
        self, runs: Runs, schedule: Schedule, rates: Mapping[Node, Floats], moments: Sequence[Floats] = ()
    ) -> list[Floats]:
        """For each group, its change when inputs change at these rates; NaN if that would move a jump."""
        from fastsim.solver.kernel import load_kernel

        count = len(self._parameters)
        fixed = np.append(runs.fixed, np.zeros(count + len(moments)))
        swept = {**runs.swept, **dict(enumerate(moments, start=len(runs.fixed) + count))}
        swept |= {len(runs.fixed) + self._parameters.index(each): rate for each, rate in rates.items()}
        *slopes, _ = load_kernel(self._program)(schedule, runs.count, fixed, swept, self._groups, runs.cancel)
        return slopes if self._timers.isdisjoint(rates) else [each * math.nan for each in slopes]


def _timers(system: System, expressions: list[Node]) -> set[Node]:
    """What decides when the equations jump. The sensitivity equations are blind to such a jump's moving."""
    conditions = (
        node.args[0] if node.op == "where" else node for node in walk(expressions) if node.op in _JUMPS
    )
    changing = varying(expressions)
    leaves = {node for node in walk(each for each in conditions if each in changing) if node.kind}
    deciding = [state.name for i, state in enumerate(system.states) if symbol("state", i) in leaves]
    if deciding := deciding or [state.name for state in system.states if state.is_clamped]:
        raise InputError(
            f"elasticities need smooth equations, and those of {system.name} jump with {deciding[0]} "
            "(a condition, rounding, mod, a stepwise lookup or a clamp). "
            "Use min or max there, or a one_at_a_time axis."
        )
    return leaves
