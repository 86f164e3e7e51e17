"""Refuses fixed-step runs that would never end, because every jump of `floor` or `mod` takes a step."""

import numpy as np

from fastsim.compiler.switches import MIDPOINT
from fastsim.errors import InputError
from fastsim.execute.checks.sample import choose_runs, inputs_of
from fastsim.ir.graph import START, evaluate, symbol
from fastsim.sweep.plan import Plan

_MOST_JUMPS = 10**8
_RUNS, _TIMES = 64, 17  # that are looked at


def check_jumps(plan: Plan) -> None:
    """An adaptive run needs no check, since it ends at max_steps."""
    if plan.method.is_adaptive or not (frequencies := plan.program.jump_frequencies):
        return
    start, stop = plan.schedule.start, plan.schedule.stop
    inputs = {**dict(enumerate(plan.base)), **inputs_of(plan, choose_runs(plan, _RUNS))}
    at = {symbol("input", index): value for index, value in inputs.items()}
    at |= {START: start, MIDPOINT: np.linspace(start, stop, _TIMES)[:, np.newaxis]}
    for frequency in map(np.atleast_2d, evaluate(frequencies, at)):
        # A divisor of 0 makes no jumps, but a NaN, which the run's status reports.
        count = np.where(np.isfinite(frequency), frequency, 0).mean(axis=0).max() * (stop - start)
        if count >= _MOST_JUMPS:
            raise InputError(
                f"A floor, ceil, round or mod of time jumps about {count:.0e} times in a run, and each jump "
                "takes a step. Lengthen its period, or if it only rounds off time's last digits, remove it."
            )
