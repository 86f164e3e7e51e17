"""Stages a model and the outputs asked for into the straight-line routines that the solver calls.

Whatever is constant during a run, or during a segment between switches, is computed once into the row
`constants`. What no output needs is never computed.
"""

import functools
import hashlib
import operator
from collections.abc import Sequence

from fastsim.compiler import step_control
from fastsim.compiler.factoring import factor
from fastsim.compiler.lowering import lower
from fastsim.compiler.methods import Method
from fastsim.compiler.routine import RETURN, Routine
from fastsim.compiler.statistics import Output
from fastsim.compiler.status import Status
from fastsim.compiler.switches import Switches
from fastsim.ir.derivative import differentiate
from fastsim.ir.graph import (
    NAN,
    ONE,
    START,
    TIME,
    ZERO,
    Node,
    apply,
    dependents,
    is_nan,
    positive_part,
    row,
    substitute,
    symbol,
    walk,
    where,
)
from fastsim.ir.rounding import rounding_noise
from fastsim.ir.system import System

_STATUS = symbol("status")
_FIXED_FOR_RUN = ("start", "stop", "rtol", "atol", "fine_atol", "input")
_FIXED_FOR_SEGMENT = ("midpoint", "entry")


def _row(kind: str, values: Sequence[Node]) -> dict[Node, Node]:
    return {symbol(kind, index): value for index, value in enumerate(values)}


class Program:
    """The solver keeps a *track* for each extremum, crossing and clamped stock: a value whose highs matter.

    A minimum is the maximum of the negated value. A crossing is the first time that the distance past the
    level reaches zero, and a stock's running out is a crossing too.

    With fixed steps, integrals are further states. An adaptive method watches their integrands after the
    tracks instead, because its steps must not depend on the outputs.
    """

    def __init__(self, system: System, outputs: Sequence[Output], method: Method) -> None:
        self.method, self.input_count, self.state_count = method, len(system.inputs), len(system.states)
        self.outputs, self._system = outputs, system
        self._constants: dict[Node, Node] = {}
        self.routines: dict[str, Routine] = {}
        self.series = [output for output in outputs if output.statistic == "series"]
        self.results = [output for output in outputs if output.statistic != "series"]

        extrema = dict.fromkeys(self._track(o) for o in outputs if o.statistic.endswith(("min", "max")))
        crossings = dict.fromkeys(self._track(o) for o in outputs if o.statistic == "first_crossing")
        self._extrema, self._crossings = list(extrema), list(crossings)
        self._stocks = [symbol("state", i) for i, state in enumerate(system.states) if state.is_clamped]
        self.assigned = tuple(i for i, state in enumerate(system.states) if state.is_assigned)
        self._integrands = list(dict.fromkeys(o.node for o in outputs if o.statistic in ("mean", "integral")))
        self.extremum_count, self.summary_count = len(extrema), len(extrema) + len(crossings)
        self.track_count = self.summary_count + len(self._stocks)
        self.sum_count = len(self._integrands) if method.is_adaptive else 0
        self.watched_count = self.track_count + self.sum_count
        self.width = self.state_count + len(self._integrands) - self.sum_count

        expressions = [node for state in system.states for node in (state.rate, state.jump)]
        expressions += [node for variable in system.variables.values() for node in variable.nodes]
        switches = Switches(expressions)
        self.jump_frequencies = switches.frequencies
        self.has_switches, self.has_stocks = switches.exist, bool(self._stocks)
        self.has_jumps = self.has_stocks or any(state.jump is not ZERO for state in system.states)
        self._add_dynamics(switches)
        self._add_watching(switches)
        self._add_outputs()
        if method.is_adaptive:
            self._add_step_control()
        self._add_preparation()

    @property
    def constant_count(self) -> int:
        return len(self._constants)

    @functools.cached_property
    def digest(self) -> str:
        settings = {name: value for name, value in vars(self).items() if isinstance(value, int | Method)}
        text = "\n".join(
            [
                repr((settings, self.assigned)),
                *(output.statistic for output in self.outputs),
                *(routine.listing() for routine in self.routines.values()),
            ]
        )
        return hashlib.sha256(text.encode()).hexdigest()

    def _track(self, output: Output) -> Node:
        if output.statistic != "first_crossing":
            return -output.node if output.statistic.endswith("min") else output.node
        initial = _row("state", [state.initial for state in self._system.states])
        (at_start,) = substitute([output.node], {TIME: START, **initial})
        return where(at_start < output.level, 1, -1) * (output.node - output.level)

    def _result(self, output: Output) -> Node:
        if output.statistic == "constant":
            return output.node
        if output.statistic == "final":
            value = output.node
        elif output.statistic in ("mean", "integral"):
            index = self._integrands.index(output.node)
            value = symbol("sums", index) if self.sum_count else symbol("state", self.state_count + index)
            value = value / (TIME - START) if output.statistic == "mean" else value
        elif output.statistic == "first_crossing":
            value = symbol("when", self.extremum_count + self._crossings.index(self._track(output)))
        else:
            best, when = (symbol(kind, self._extrema.index(self._track(output))) for kind in ("best", "when"))
            value = {"max": best, "min": -best}.get(output.statistic, where(is_nan(best), NAN, when))
        return where(apply("eq", _STATUS, Status.OK) | apply("eq", _STATUS, Status.OUT_OF_RANGE), value, NAN)

    def _add_dynamics(self, switches: Switches) -> None:
        states = self._system.states
        rates, integrands = (
            lower(switches.hold(self._floored(nodes)), keeps_searches=True)  # only a stair's is a jump
            for nodes in ([state.rate for state in states], [] if self.sum_count else self._integrands)
        )
        # A value that is handed on must equal, to the bit, what it is compared with.
        arranged = [*rates, *integrands] if self.assigned else factor(rates, integrands)
        self._add("rates", "time state constants out", _row("out", arranged))
        self._add("segment_end", "time constants", {RETURN: switches.segment_end()})

        values = row("state", self.width)
        self._add("excess", "excess state constants", {RETURN: step_control.excess(states, self.method)})
        self._add(
            "nan_if_not_finite", "state", {RETURN: sum((y * 0 for y in values[: len(states)]), start=ZERO)}
        )
        floors = {stock: positive_part(stock) for stock in self._stocks}
        self._add("clamp", "state", floors)
        jumped = [y + state.jump for y, state in zip(values, states, strict=False)]
        self._add("jump", "time state constants out", _row("out", [*jumped, *values[len(states) :]]))

    def _floored(self, nodes: list[Node]) -> list[Node]:
        """Inside the step in which it runs out, a stock can be below zero."""
        floors = {stock: positive_part(stock) for stock in self._stocks}
        return substitute(
            nodes, floors | {apply("empty", stock): apply("empty", stock) for stock in self._stocks}
        )

    def _add_watching(self, switches: Switches) -> None:
        summaries = self._floored([*self._extrema, *self._crossings])
        integrands = self._floored(self._integrands[: self.sum_count])
        empties = switches.hold([apply("empty", stock) for stock in self._stocks])
        stocks = [where(is_empty, -1, -stock) for is_empty, stock in zip(empties, self._stocks, strict=True)]
        watched = [*switches.hold(summaries), *stocks, *switches.hold(integrands)]
        motion = {TIME: ONE, **{symbol("state", i): symbol("slope", i) for i in range(self.state_count)}}
        motion |= {symbol("state", i): ZERO for i in self.assigned}
        self._add(
            "watch",
            "time state slope constants out",
            _row("out", [*watched, *differentiate(watched, motion)]),
        )
        noise = rounding_noise([*summaries, *self._stocks, *integrands], self._system)
        self._add("noise", "constants out", _row("out", noise if self.method.is_adaptive else []))
        self._add("instant", "time state constants out", _row("out", summaries))
        refilled = (
            is_empty & apply("ne", stock, 0) for is_empty, stock in zip(empties, self._stocks, strict=True)
        )
        self._add("refilled", "state constants", {RETURN: functools.reduce(operator.or_, refilled, ZERO)})

    def _add_outputs(self) -> None:
        self._add(
            "series",
            "time state constants out",
            _row("out", self._floored([output.node for output in self.series])),
        )
        results = [*map(self._result, self.results), _STATUS]
        self._add("results", "time state constants best when sums status out", _row("out", results))

    def _add_step_control(self) -> None:
        count, method = self.state_count, self.method
        for name, is_tiny_step in [("squared_error", False), ("tiny_step_error", True)]:
            error = step_control.squared_error(self._system, method, is_tiny_step=is_tiny_step)
            self._add(name, "time state new slope slope_new error constants", {RETURN: error})
        self._add("growth", "squared", {RETURN: step_control.growth(symbol("squared"), method)})
        self._add("first_step", "state slope constants", {RETURN: step_control.first_step(count, method)})
        limited = step_control.is_stability_limited(count, method)
        self._add("is_stability_limited", "length state new slope slope_new", {RETURN: limited})

    def _add_preparation(self) -> None:
        """The routines that fill `constants`, so they come last."""
        per_segment = dependents(self._constants, lambda node: node.kind in _FIXED_FOR_SEGMENT)
        held = {slot: node for node, slot in self._constants.items() if node in per_segment}
        self._add("hold", "midpoint entry constants", held, fixed=_FIXED_FOR_RUN)
        per_run = {slot: node for node, slot in self._constants.items() if node not in per_segment}
        initial = [state.initial for state in self._system.states] + [ZERO] * (self.width - self.state_count)
        arguments = (*_FIXED_FOR_RUN, "constants", "state")
        self.routines["begin"] = Routine("begin", arguments, per_run | _row("state", lower(initial)))

    def _add(
        self,
        name: str,
        arguments: str,
        assignments: dict[Node, Node],
        fixed: tuple[str, ...] = (*_FIXED_FOR_RUN, *_FIXED_FOR_SEGMENT),
    ) -> None:
        """Adds a routine, moving what it computes from `fixed` symbols alone into `constants`."""
        values = lower(list(assignments.values()))
        live = dependents(values, lambda node: node.kind not in (None, *fixed))
        # A multiply-add negates for free, so a rate that leaves one state and enters another is loaded once.
        live |= {arg for node in live if node.op == "fma" for arg in node.args if arg.op == "neg"}
        slots = {
            node: self._constants.setdefault(node, symbol("constants", len(self._constants)))
            for node in walk(values, lambda node: node.args if node in live else ())
            if node not in live and not node.is_number
        }
        staged = dict(zip(assignments, substitute(values, slots), strict=True))
        self.routines[name] = Routine(name, tuple(arguments.split()), staged)
