"""Warns of conditions in a model's rates that a solver would miss without a sign."""

import functools

from fastsim.ir.graph import COMPARISONS, TIME, WAVES, WHOLE_VALUED, Node, dependents
from fastsim.ir.instants import is_instant
from fastsim.ir.system import System
from fastsim.model.model import Model, as_run_by
from fastsim.sweep.plan import Plan
from fastsim.sweep.timing import default_max_step

_THRESHOLDS = {*COMPARISONS, *WHOLE_VALUED, "min", "max", "stair"}


def cautions(plan: Plan) -> list[str]:
    instant, wave = _states_at_risk(as_run_by(plan.model, plan.spec.solver.method))
    messages = []
    if instant:
        messages.append(
            f"The rate of {instant} tests whether time equals a value. That holds for an instant only, and has "
            "no effect. Write a window, such as 5 <= time < 6, or a transfer: at time = 5: A -> B = amount."
        )
    if wave and plan.method.is_adaptive and plan.schedule.max_step >= default_max_step(plan.spec.time):
        messages.append(
            f"The rate of {wave} has a threshold on a wave, like sin(time) > 0.99, and {plan.spec.solver.method} "
            "can step over the time for which it holds. Set solver.max_step below that time, or write the "
            "window with mod, as in mod(time, 7) < 2."
        )
    return messages


@functools.lru_cache(maxsize=16)
def _states_at_risk(model: Model) -> tuple[str | None, str | None]:
    """The first whose rate tests for an instant, and the first with a threshold on a wave of time alone."""
    system = model._system
    rates = [state.rate for state in system.states]
    of_time = dependents(rates, lambda node: node is TIME)
    of_time -= dependents(rates, lambda node: node.kind == "state")
    waves = of_time & dependents(rates, lambda node: node.op in WAVES and node in of_time)
    return (
        _first_to_use(system, set(filter(is_instant, of_time))),
        _first_to_use(system, {node for node in waves if node.op in _THRESHOLDS}),
    )


def _first_to_use(system: System, nodes: set[Node]) -> str | None:
    users = dependents((state.rate for state in system.states), nodes.__contains__) if nodes else set()
    return next((state.name for state in system.states if state.rate in users), None)
