"""Event functions: the values that the solver follows within each step, and the outputs that come from them.

An extremum is the highest value of its function, which for a minimum is the negated variable. A crossing is the
first time that its function reaches zero, and so is the running out of a clamped stock.

With fixed steps, integrals are further states. An adaptive method's steps must not depend on the outputs, so it
follows their integrands beside the event functions instead.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from fastsim.compiler.statistics import EXTREME_AT, INTEGRALS, TIME_OF, Output, Statistic
from fastsim.compiler.status import Status
from fastsim.compiler.symbols import BEST, STATUS, SUMS, WHEN
from fastsim.ir import ops
from fastsim.ir.graph import NAN, START, STATE, TIME, Node, apply, is_nan, substitute, where
from fastsim.ir.system import System


class Span(NamedTuple):
    """Some places in a row. Unlike a range, it can be a constant of compiled code."""

    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


class EventRows(NamedTuple):
    """Where each kind of event function is in the row that holds them all."""

    extrema: Span
    crossings: Span
    stocks: Span
    integrands: Span

    @property
    def size(self) -> int:
        return self.integrands.stop


class EventFunctions:
    """The distinct event functions that some outputs need."""

    def __init__(self, system: System, outputs: Sequence[Output], *, is_adaptive: bool) -> None:
        def distinct(*statistics: Statistic) -> list[Node]:
            return list(dict.fromkeys(self._function(o) for o in outputs if o.statistic in statistics))

        self._system = system
        self.extrema = distinct(*TIME_OF, *EXTREME_AT)
        self.crossings = distinct(Statistic.FIRST_CROSSING)
        self.stocks = [STATE(i) for i, state in enumerate(system.states) if state.is_clamped]
        self.integrands = distinct(*INTEGRALS) if is_adaptive else []
        self.further_rates = [] if is_adaptive else distinct(*INTEGRALS)
        sizes = map(len, [self.extrema, self.crossings, self.stocks, self.integrands])
        edges = itertools.pairwise(itertools.accumulate(sizes, initial=0))
        self.rows = EventRows(*itertools.starmap(Span, edges))

    def _function(self, output: Output) -> Node:
        if output.statistic is Statistic.FIRST_CROSSING:
            (at_start,) = substitute([output.node], self._system.at_start)
            return where(at_start < output.level, 1, -1) * (output.node - output.level)
        return -output.node if output.statistic in (Statistic.MIN, Statistic.TIME_OF_MIN) else output.node

    def result(self, output: Output) -> Node:
        """The value of an output that is no series, at the end of a run. A summary is NaN if the run failed."""
        function = self._function(output)
        match output.statistic:
            case Statistic.CONSTANT:
                return function
            case Statistic.FINAL:
                value = function
            case Statistic.INTEGRAL:
                value = self._integral(function)
            case Statistic.MEAN:
                value = self._integral(function) / (TIME - START)
            case Statistic.FIRST_CROSSING:
                value = WHEN(self.rows.crossings.start + self.crossings.index(function))
            case Statistic.MAX:
                value = BEST(self.extrema.index(function))
            case Statistic.MIN:
                value = -BEST(self.extrema.index(function))
            case Statistic.TIME_OF_MIN | Statistic.TIME_OF_MAX:
                place = self.extrema.index(function)
                value = where(is_nan(BEST(place)), NAN, WHEN(place))
        has_ended = apply(ops.EQ, STATUS, Status.OK) | apply(ops.EQ, STATUS, Status.OUT_OF_RANGE)
        return where(has_ended, value, NAN)

    def _integral(self, integrand: Node) -> Node:
        if self.integrands:
            return SUMS(self.integrands.index(integrand))
        return STATE(len(self._system.states) + self.further_rates.index(integrand))
