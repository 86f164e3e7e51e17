"""Judges a step, as graphs: its error, the length of the next, stiffness, and whether states are in range."""

import functools
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence

from fastsim.compiler.elementary import fma, rough_exp2, rough_log2
from fastsim.compiler.methods import Method
from fastsim.compiler.routine import RETURN, Routine
from fastsim.compiler.symbols import (
    ATOL,
    ATOL_NONNEGATIVE,
    DYDT,
    DYDT_NEW,
    ERRORS,
    K_LAST,
    LENGTH,
    RTOL,
    SQUARED_ERROR,
    VIOLATION,
    Y_NEW,
    Y_STAGE,
)
from fastsim.ir import ops
from fastsim.ir.graph import STATE, TIME, ZERO, Node, apply, number, where
from fastsim.ir.ops import Op
from fastsim.ir.structure import can_die_out
from fastsim.ir.system import State, System

_SAFETY = 0.85
_GAIN = 0.7  # below 1, steps follow the error more calmly and fewer are rejected
_MIN_BLEND = 4e-4
_TIME_RESOLUTION = 64 * sys.float_info.epsilon
_GLOBAL_OVER_LOCAL_ERROR = 100


def _greatest(values: Iterable[Node]) -> Node:
    return functools.reduce(functools.partial(apply, ops.MAX_FAST), values)


def _sum_of_squares(values: Iterable[Node]) -> Node:
    return functools.reduce(lambda total, x: x * x if total is ZERO else fma(x, x, total), values, ZERO)


def routines(system: System, method: Method) -> dict[str, Routine]:
    """The routines that steer an adaptive method, by name."""
    graphs = {
        "squared_error": _squared_error(system, method, is_tiny_step=False),
        "tiny_step_error": _squared_error(system, method, is_tiny_step=True),
        "step_factor": _step_factor(method),
        "first_step": _first_step(len(system.states), method),
        "is_stability_limited": _is_stability_limited(len(system.states), method),
    }
    return {name: Routine(name, {RETURN: graph}) for name, graph in graphs.items()}


def _squared_error(system: System, method: Method, *, is_tiny_step: bool) -> Node:
    """A step's squared error in units of the tolerance, as the mean over the states."""
    count = len(system.states)
    total = ZERO
    for i in range(count):
        size = apply(ops.MAX_FAST, abs(STATE(i)), abs(Y_NEW(i)))
        tolerance = fma(size, RTOL, ATOL_NONNEGATIVE if can_die_out(system, i) else ATOL)
        if is_tiny_step:
            # An empty state has no size to be relative to, and no step places a jump in its rate more finely
            # than time is resolved. The same allowance for other states would let steps cross a singularity.
            jump = where(abs(STATE(i)) < ATOL, abs(DYDT_NEW(i) - DYDT(i)), 0)
            tolerance = fma(jump, _TIME_RESOLUTION * abs(TIME), tolerance)
        estimate = ERRORS(i)
        error = estimate / tolerance
        third_order = Y_NEW(i) - STATE(i) - ERRORS(count + i)
        weight = error * _error_blend(estimate, third_order) if len(method.errors) > 1 else error
        total = fma(error, weight, total)
    return total * (1 / count)


def _error_blend(fifth_order: Node, third_order: Node) -> Node:
    """Hairer's factor, which turns DOP853's squared fifth-order estimate into one for its eighth order.

    He applies it to norms, where one state's third-order error can hide another's real one. Applied to each state,
    and bounded, it takes a quarter fewer steps for the same worst error over a sweep.
    """
    share = fifth_order * fifth_order / fma(0.01 * third_order, third_order, fifth_order * fifth_order)
    return apply(ops.MAX_FAST, share, _MIN_BLEND)


def _step_factor(method: Method) -> Node:
    """The factor on a step's length that would bring it just inside the tolerance. NaN counts as huge."""
    bounded = apply(ops.MAX_FAST, apply(ops.MIN_FAST, SQUARED_ERROR, 1e100), 1e-100)
    return rough_exp2(fma(rough_log2(bounded), -0.5 * _GAIN / method.order, math.log2(_SAFETY)))


def _first_step(count: int, method: Method) -> Node:
    """The first step: a part of the time in which the states change by their size; 0 or NaN if unknown."""
    size, speed = (_greatest(map(abs, family.row(count))) for family in (STATE, DYDT))
    return RTOL ** (1 / method.order) * size / speed


def _is_stability_limited(count: int, method: Method) -> Node:
    """Whether the fastest eigenvalue limits the step. The last stage and the end, two states at one time, show it."""
    slopes = _sum_of_squares(map(Node.__sub__, DYDT_NEW.row(count), K_LAST.row(count)))
    states = _sum_of_squares(map(Node.__sub__, Y_NEW.row(count), Y_STAGE.row(count)))
    return LENGTH * LENGTH * slopes > (method.stability_limit / 2) ** 2 * states


def bounds_violation(states: Sequence[State], method: Method) -> Node:
    """Positive if any state is further outside its range than the solver's error explains."""
    sides: dict[tuple[Op, Node], list[Node]] = defaultdict(list)
    for index, state in enumerate(states):
        limits = {ops.MIN_FAST: state.bounds.low, ops.MAX_FAST: state.bounds.high}
        limits = {op: limit for op, limit in limits.items() if math.isfinite(limit)}
        scale = number(max(map(abs, limits.values()), default=0))
        if len(limits) == 1:
            scale = apply(ops.MAX_FAST, abs(state.initial), scale)
        margin = RTOL * where(scale > 0, scale, 1)
        margin = _GLOBAL_OVER_LOCAL_ERROR * (margin + ATOL) if method.is_adaptive else margin
        for op, limit in limits.items():
            sides[op, limit - margin if op is ops.MIN_FAST else limit + margin].append(STATE(index))
    overshoots = []
    for (op, edge), members in sides.items():
        furthest = functools.reduce(functools.partial(apply, op), members)
        overshoots.append(edge - furthest if op is ops.MIN_FAST else furthest - edge)
    return _greatest([*overshoots, VIOLATION])
