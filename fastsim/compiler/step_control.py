"""Judges a step, as graphs: its error, the length of the next, stiffness, and whether states are in range."""

import functools
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence

from fastsim.compiler.elementary import fma, rough_exp2, rough_log2
from fastsim.compiler.methods import Method
from fastsim.ir.graph import TIME, ZERO, Node, apply, number, row, symbol, walk, where
from fastsim.ir.system import State, System

RTOL, ATOL, FINE_ATOL = symbol("rtol"), symbol("atol"), symbol("fine_atol")
_LENGTH = symbol("length")

_SAFETY = 0.85
_GAIN = 0.7  # below 1, steps follow the error more calmly and fewer are rejected
_LEAST_TEMPERING = 4e-4
_TIME_RESOLUTION = 64 * sys.float_info.epsilon
_GLOBAL_OVER_LOCAL_ERROR = 100


def _greatest(values: Iterable[Node]) -> Node:
    return functools.reduce(functools.partial(apply, "greater"), values)


def _sum_of_squares(values: Iterable[Node]) -> Node:
    return functools.reduce(lambda total, x: x * x if total is ZERO else fma(x, x, total), values, ZERO)


def can_die_out(system: System, index: int) -> bool:
    """Whether a state is an amount, whose tiny values mean something, rather than a difference that is noise."""
    state = system.states[index]
    vanishing = {symbol("state", index), ZERO}
    for node in walk([state.rate]):
        is_zero = [arg in vanishing for arg in node.args]
        needed = {"mul": any(is_zero), "div": any(is_zero[:1]), "where": all(is_zero[1:])}
        if needed.get(node.op, node.op in ("add", "sub", "neg") and all(is_zero)):
            vanishing.add(node)
    return not state.is_clamped and (
        state.rate in vanishing or state.bounds.low == 0 or index in system.infected
    )


def squared_error(system: System, method: Method, *, is_tiny_step: bool) -> Node:
    """Of a step, in units of the tolerance: the mean over the states."""
    count = len(system.states)
    total = ZERO
    for i in range(count):
        size = apply("greater", abs(symbol("state", i)), abs(symbol("new", i)))
        tolerance = fma(size, RTOL, FINE_ATOL if can_die_out(system, i) else ATOL)
        if is_tiny_step:
            # An empty state has no size to be relative to, and no step places a jump in its rate more finely
            # than time is resolved. The same allowance for other states would let steps cross a singularity.
            jump = where(abs(symbol("state", i)) < ATOL, abs(symbol("slope_new", i) - symbol("slope", i)), 0)
            tolerance = fma(jump, _TIME_RESOLUTION * abs(TIME), tolerance)
        estimate = symbol("error", i)
        error = estimate / tolerance
        crude = symbol("new", i) - symbol("state", i) - symbol("error", count + i)
        weight = error * _tempering(estimate, crude) if len(method.errors) > 1 else error
        total = fma(error, weight, total)
    return total * (1 / count)


def _tempering(fine: Node, crude: Node) -> Node:
    """Hairer's factor, which turns DOP853's squared fifth-order estimate into one for its eighth order.

    He applies it to norms, where one state's crude error can hide another's real one. Applied to each state,
    and bounded, it takes a quarter fewer steps for the same worst error over a sweep.
    """
    share = fine * fine / fma(0.01 * crude, crude, fine * fine)
    return apply("greater", share, _LEAST_TEMPERING)


def growth(squared: Node, method: Method) -> Node:
    """The factor on a step's length that would bring it just inside the tolerance. NaN counts as huge."""
    bounded = apply("greater", apply("lesser", squared, 1e100), 1e-100)
    return rough_exp2(fma(rough_log2(bounded), -0.5 * _GAIN / method.order, math.log2(_SAFETY)))


def first_step(count: int, method: Method) -> Node:
    """A part of the time in which the states change by their own size; 0 or NaN if there is no telling."""
    size, speed = (_greatest(map(abs, row(kind, count))) for kind in ("state", "slope"))
    return RTOL ** (1 / method.order) * size / speed


def is_stability_limited(count: int, method: Method) -> Node:
    """The last stage and the step's end are two states at one time, which reveals the fastest eigenvalue."""
    slopes = _sum_of_squares(map(Node.__sub__, row("slope_new", count), row("slope", count)))
    states = _sum_of_squares(map(Node.__sub__, row("new", count), row("state", count)))
    return _LENGTH * _LENGTH * slopes > (method.stability_limit / 2) ** 2 * states


def excess(states: Sequence[State], method: Method) -> Node:
    """Positive if any state is further outside its range than the solver's error explains."""
    sides: dict[tuple[str, Node], list[Node]] = defaultdict(list)
    for index, state in enumerate(states):
        limits = {"lesser": state.bounds.low, "greater": state.bounds.high}
        limits = {op: limit for op, limit in limits.items() if math.isfinite(limit)}
        scale = number(max(map(abs, limits.values()), default=0))
        if len(limits) == 1:
            scale = apply("greater", abs(state.initial), scale)
        margin = RTOL * where(scale > 0, scale, 1)
        margin = _GLOBAL_OVER_LOCAL_ERROR * (margin + ATOL) if method.is_adaptive else margin
        for op, limit in limits.items():
            sides[op, limit - margin if op == "lesser" else limit + margin].append(symbol("state", index))
    overshoots = []
    for (op, edge), members in sides.items():
        furthest = functools.reduce(functools.partial(apply, op), members)
        overshoots.append(edge - furthest if op == "lesser" else furthest - edge)
    return _greatest([*overshoots, symbol("excess")])
