"""Stages a model and the outputs asked for into the straight-line routines that the solver calls.

Whatever is constant during a run, or during a segment between switches, is computed once into the row
`constants`. What no output needs is never computed.
"""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

from fastsim.kernel.elementary import lower_powers
from fastsim.kernel.factoring import cost, factor
from fastsim.kernel.methods import Method
from fastsim.kernel.request import Output
from fastsim.kernel.status import Status
from fastsim.kernel.switches import MIDPOINT, Switches
from fastsim.model.derivative import differentiate
from fastsim.model.graph import (
    INFINITY,
    NAN,
    ONE,
    START,
    TIME,
    ZERO,
    Node,
    apply,
    dependents,
    is_nan,
    substitute,
    symbol,
    walk,
    where,
)
from fastsim.model.system import System

_STATUS = symbol("status")
_FIXED_FOR_RUN = ("input", "start")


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
        return "\n".join(
            [*lines, *(f"{target.value} = {numbers[value]}" for target, value in self.assignments.items())]
        )


def _row(kind: str, values: Sequence[Node]) -> dict[Node, Node]:
    return {symbol(kind, index): value for index, value in enumerate(values)}


class Program:
    """The solver keeps a *track* for each extremum and each crossing: a value whose highs matter.

    A minimum is the maximum of the negated value, and a crossing is the first time that the distance past
    the level reaches zero. Extrema come first. Integrals are further states, after the model's own.
    """

    def __init__(self, system: System, outputs: Sequence[Output], method: Method) -> None:
        self.method, self.input_count, self.state_count = method, len(system.inputs), len(system.states)
        self._initial = [state.initial for state in system.states]
        self._constants: dict[Node, Node] = {}
        self.series = [output for output in outputs if output.statistic == "series"]
        self.results = [output for output in outputs if output.statistic != "series"]
        self._integrands = list(dict.fromkeys(o.node for o in outputs if o.statistic in ("mean", "integral")))
        extrema = [self._track(o) for o in outputs if o.statistic.endswith(("min", "max"))]
        crossings = [self._track(o) for o in outputs if o.statistic == "first_crossing"]
        self._tracks = list(dict.fromkeys([*extrema, *crossings]))
        self.extremum_count, self.track_count = len(set(extrema)), len(self._tracks)
        self.width = self.state_count + len(self._integrands)

        rates = [state.rate for state in system.states]
        switches = Switches(rates, [node for each in system.variables.values() for node in each.nodes])
        self.has_switches = bool(switches.times)
        self.routines: dict[str, Routine] = {}
        self._add_dynamics(switches.hold(rates), switches.hold(self._integrands), switches.hold(self._tracks))
        self._add("series", "time state constants out", _row("out", [output.node for output in self.series]))
        results = [*map(self._result, self.results), _STATUS]
        self._add("results", "time state constants best when status out", _row("out", results))
        upcoming = (where(time > TIME, time, INFINITY) for time in switches.times)
        next_switch = functools.reduce(functools.partial(apply, "lesser"), upcoming, INFINITY)
        self._add("next_switch", "time constants", {symbol("return"): next_switch})
        self._add_preparation()

    @property
    def constant_count(self) -> int:
        return len(self._constants)

    @functools.cached_property
    def digest(self) -> str:
        sizes = (self.method, self.input_count, self.state_count, self.extremum_count, self.has_switches)
        text = "\n".join([repr(sizes), *(routine.listing() for routine in self.routines.values())])
        return hashlib.sha256(text.encode()).hexdigest()

    def _track(self, output: Output) -> Node:
        if output.statistic != "first_crossing":
            return -output.node if output.statistic.endswith("min") else output.node
        (at_start,) = substitute([output.node], {TIME: START, **_row("state", self._initial)})
        return where(at_start < output.level, 1, -1) * (output.node - output.level)

    def _result(self, output: Output) -> Node:
        if output.statistic == "constant":
            return output.node
        if output.statistic == "final":
            value = output.node
        elif output.statistic in ("mean", "integral"):
            value = symbol("state", self.state_count + self._integrands.index(output.node))
            value = value / (TIME - START) if output.statistic == "mean" else value
        else:
            best, when = (symbol(row, self._tracks.index(self._track(output))) for row in ("best", "when"))
            value = {"max": best, "min": -best}.get(output.statistic, where(is_nan(best), NAN, when))
        return where(apply("eq", _STATUS, Status.OK), value, NAN)

    def _add_dynamics(self, rates: list[Node], integrands: list[Node], tracks: list[Node]) -> None:
        factored = factor(lower_powers(rates), lower_powers(integrands))
        self._add("rates", "time state constants out", _row("out", factored))
        motion = {TIME: ONE, **{symbol("state", i): symbol("slope", i) for i in range(self.state_count)}}
        self._add(
            "watch", "time state slope constants out", _row("out", [*tracks, *differentiate(tracks, motion)])
        )
        probes = [symbol("state", i) * ZERO for i in range(self.state_count)]
        self._add("nan_if_not_finite", "state", {symbol("return"): sum(probes, start=ZERO)})

    def _add_preparation(self) -> None:
        """The routines that fill `constants`, so they come last."""
        per_segment = dependents(self._constants, lambda node: node is MIDPOINT)
        held = {slot: node for node, slot in self._constants.items() if node in per_segment}
        self._add("hold", "midpoint constants", held, fixed=_FIXED_FOR_RUN)
        per_run = {slot: node for node, slot in self._constants.items() if node not in per_segment}
        initial = _row("state", lower_powers([*self._initial, *[ZERO] * len(self._integrands)]))
        self.routines["begin"] = Routine("begin", ("start", "input", "constants", "state"), per_run | initial)

    def _add(
        self,
        name: str,
        arguments: str,
        assignments: dict[Node, Node],
        fixed: tuple[str, ...] = (*_FIXED_FOR_RUN, "midpoint"),
    ) -> None:
        """Adds a routine, moving what it computes from `fixed` symbols alone into `constants`."""
        values = lower_powers(list(assignments.values()))
        live = dependents(values, lambda node: node.kind not in (None, *fixed))
        for node in walk(values, lambda node: node.args if node in live else ()):
            if node not in live and not node.is_number:
                self._constants.setdefault(node, symbol("constants", len(self._constants)))
        slots = {node: slot for node, slot in self._constants.items() if node not in live}
        staged = dict(zip(assignments, substitute(values, slots), strict=True))
        self.routines[name] = Routine(name, tuple(arguments.split()), staged)
