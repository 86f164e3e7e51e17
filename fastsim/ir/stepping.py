"""What `time` means in a stepped model: one that names its step, and is written in terms of it."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

from fastsim.ir import ops
from fastsim.ir.graph import INPUT, START, TIME, Node, apply, dependents, substitute, walk, where
from fastsim.ir.system import System

_ROUNDING = 1e-8  # of a step: a time this close to a grid point is on it
_DECIMALS = 1e6  # the ticks in a unit, for a start or a step such as 0.3


def with_lasting_instants(system: System) -> System:
    """The system in which a condition such as `time == 5` holds for the whole step that starts then."""
    step = INPUT(system.timing.step_input)
    step_start = _grid_time(apply(ops.FLOOR, (TIME - START) / step + _ROUNDING), step)

    def rewrite(roots: Sequence[Node]) -> list[Node]:
        timed = dependents(roots, lambda node: node is TIME)
        instants = [
            node
            for node in walk(roots)
            if node.op in (ops.EQ, ops.NE) and node in timed and node.args[0] is not node.args[1]
        ]
        return substitute(roots, dict(zip(instants, substitute(instants, {TIME: step_start}), strict=True)))

    return _rewritten(system, rewrite)


@functools.lru_cache(maxsize=16)
def as_run_by(system: System, method: str) -> System:
    """The system that `method` integrates.

    Under Euler's method a stepped model is a difference equation. It has no switches to cut its steps short.
    """
    if method != "euler" or system.timing.step_input is None:
        return system
    step = INPUT(system.timing.step_input)
    steps = (apply(ops.OPAQUE, TIME) - START) / step
    count = apply(ops.ROUND, steps)
    time = where(abs(steps - count) < _ROUNDING, _grid_time(count, step), TIME)
    return _rewritten(system, lambda roots: substitute(roots, {TIME: time}))


def _grid_time(count: Node, step: Node) -> Node:
    """The time as a person would type it: 3 / 10 is 0.3, but 3 * 0.1 is not. So it is counted in whole ticks."""
    per_unit = where(_is_whole(1 / step), apply(ops.ROUND, 1 / step), 1)
    per_unit *= where(_is_whole(START * per_unit) & _is_whole(step * per_unit), 1, _DECIMALS)
    first, each = (where(_is_whole(x), apply(ops.ROUND, x), x) for x in (START * per_unit, step * per_unit))
    return (first + count * each) / per_unit


def _is_whole(x: Node) -> Node:
    return abs(x - apply(ops.ROUND, x)) <= 1e-14 * abs(x)


def _rewritten(system: System, rewrite: Callable[[Sequence[Node]], list[Node]]) -> System:
    """The system with its equations rewritten. Transfers keep the true time, since steps must end on them."""
    roots = [*(state.rate for state in system.states), *(flow.rate for flow in system.flows)]
    roots += [node for variable in system.variables.values() for node in variable.nodes]
    new = dict(zip(roots, rewrite(roots), strict=True))
    return replace(
        system,
        states=[replace(state, rate=new[state.rate]) for state in system.states],
        flows=[replace(flow, rate=new[flow.rate]) for flow in system.flows],
        variables={
            name: replace(variable, nodes=tuple(new[node] for node in variable.nodes))
            for name, variable in system.variables.items()
        },
    )
