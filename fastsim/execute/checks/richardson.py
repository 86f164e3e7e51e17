"""The error of fixed-step runs, from running them again at half the step (Richardson's estimate).

An error is relative to the largest size that its variable has in that run. One of time is relative to the
length of the run. It stops at 1, which means that no digit can be trusted.
"""

import functools
from collections.abc import Sequence

import numpy as np

from fastsim.arrays import Floats
from fastsim.compiler.statistics import EXTREME_AT, Output, Statistic
from fastsim.ir import ops
from fastsim.ir.graph import varying
from fastsim.solver.batch import Batch, Schedule
from fastsim.solver.integrator import Integrator, Solution
from fastsim.sweep.check_outputs import extreme_of
from fastsim.sweep.plan import Plan

_PROBE_TIMES = 13  # at which a variable is looked at to learn its size; a prime avoids common periods
_IRRATIONAL_RATIO = 2 * 5**0.5 - 4  # of the steps: about a half, but in step with no period
_STEPS_BETWEEN_PEAKS = 10  # times further apart than this belong to different peaks
_MAX_BYTES = 2**25  # of trajectories held at once


def run_errors(plan: Plan, batch: Batch, coarse: Solution | None = None) -> Floats:
    """The error of each run in each of the plan's outputs; NaN where a run fails at both steps.

    `coarse` is the batch's solution, if that is at hand.
    """
    integrator, schedule = plan.integrator, batch.schedule
    ratio = _IRRATIONAL_RATIO if _has_waves(integrator) else 0.5
    save_at = np.union1d(schedule.save_at, _probe_times(schedule))
    halved = batch.rescheduled(step=ratio * schedule.step, offset_grid=1.0, save_at=save_at)
    bytes_per_run = 8 * sum(map(len, integrator.outputs.values())) * len(save_at)
    parts = []
    for runs in batch.pieces(max(1, _MAX_BYTES // bytes_per_run)):
        at_step = coarse.take(runs) if coarse else integrator(batch.take(runs), plan.output_names)
        at_half = integrator(halved.take(runs))
        comparison = _Comparison(plan, halved.schedule, at_step, at_half)
        with np.errstate(all="ignore"):
            errors = np.array([comparison.error(each.outputs) for each in plan.outputs])
        errors = np.minimum(errors / (1 - ratio**plan.method.order), 1)
        parts.append(np.choose(at_step.has_values.astype(int) + at_half.has_values, [np.nan, 1, errors]).T)
    return np.concatenate(parts)


@functools.lru_cache(maxsize=16)
def _has_waves(integrator: Integrator) -> bool:
    """Whether anything is periodic. A round step and its half could both meet it at its zeros alone."""
    roots = [state.rate for state in integrator.system.states]
    roots += [output.node for group in integrator.outputs.values() for output in group]
    return any(node.op in ops.WAVES or node.op is ops.MOD for node in varying(roots))


def _probe_times(schedule: Schedule) -> Floats:
    """Times on the step grid, where looking is cheapest."""
    steps = np.floor(np.linspace(0, (schedule.stop - schedule.start) / schedule.step, _PROBE_TIMES + 1)[:-1])
    return np.append(schedule.start + steps * schedule.step, schedule.stop)


def _by_output(integrator: Integrator, solution: Solution) -> dict[Output, Floats]:
    named = ((integrator.outputs.get(name, ()), values) for name, values in solution.values.items())
    return {output: values[..., i] for group, values in named for i, output in enumerate(group)}


class _Comparison:
    def __init__(self, plan: Plan, halved: Schedule, coarse: Solution, fine: Solution) -> None:
        self.coarse, self.fine = _by_output(plan.integrator, coarse), _by_output(plan.integrator, fine)
        self.noise, self.step, self.tolerance = plan.check_outputs.noise, halved.step, halved.rtol
        self.span = halved.stop - halved.start
        self.saved = np.searchsorted(halved.save_at, plan.schedule.save_at)

    def error(self, outputs: Sequence[Output]) -> Floats:
        """Each run's largest error in any of these outputs."""
        errors = [self._error(output, self.coarse[output]) for output in outputs]
        worst: Floats = np.max([np.fmax.reduce(error, axis=1, initial=0) for error in errors], axis=0)
        return worst

    def _error(self, output: Output, coarse: Floats) -> Floats:
        """The error for each run and time; NaN where there is nothing to compare."""
        if output.statistic is Statistic.CONSTANT:
            return np.zeros_like(coarse)
        series = self.fine[Output(output.node, Statistic.SERIES)]
        size = np.max(np.abs(series), axis=1, keepdims=True, initial=0, where=np.isfinite(series))
        fine = series[:, self.saved] if output.statistic is Statistic.SERIES else self.fine[output]
        difference, noise = np.abs(coarse - fine), self.fine[self.noise[output.node]]
        disagrees = np.isfinite(coarse) != np.isfinite(fine)
        if output.statistic is Statistic.FIRST_CROSSING:
            error = difference / self.span
            # A level that is only just reached, at one step and not at the other, is no fault of the step.
            disagrees &= np.abs(series - output.level).min(axis=1, keepdims=True) > self.tolerance * size
        elif output.statistic in EXTREME_AT:
            # The time of a plateau, or the choice between equal peaks, is up to rounding at any step.
            extreme = self.fine[extreme_of(output)]
            margin = self.tolerance * size + noise
            is_flat = np.abs(series[:, -1:] - extreme) <= margin
            is_tie = np.abs(self.coarse[extreme_of(output)] - extreme) <= margin
            is_other_peak = is_tie & (difference > _STEPS_BETWEEN_PEAKS * self.step)
            error = np.where(is_flat | is_other_peak, 0, difference / self.span)
        else:
            length = self.span if output.statistic is Statistic.INTEGRAL else 1
            error = np.maximum(difference - noise * length, 0) / np.maximum(size * length, np.abs(fine))
        return np.where(disagrees, 1, error)
