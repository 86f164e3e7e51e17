"""The error of fixed-step runs, from running them again at half the step (Richardson's estimate).

An error is relative to the largest size that its variable has in that run. One of time is relative to the
length of the run. It stops at 1, which means that no digit can be trusted.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from fastsim.compiler.statistics import Floats, Output, Schedule
from fastsim.compiler.status import Status
from fastsim.ir.graph import WAVES, varying
from fastsim.model import Model
from fastsim.solver.kernel import load_kernel
from fastsim.sweep.check_outputs import extreme_of
from fastsim.sweep.plan import Plan

CancelFlag = NDArray[np.uint8]

_GLIMPSES = 13  # times at which a variable is looked at to learn its size; a prime avoids common periods
_OFF_BEAT = 2 * 5**0.5 - 4  # about a half, but in step with no period
_STEPS_BETWEEN_PEAKS = 10  # times further apart than this belong to different peaks
_MOST_BYTES = 2**25  # of trajectories held at once


def run_errors(
    plan: Plan,
    step: float,
    runs: int,
    swept: Mapping[int, Floats],
    cancel: CancelFlag | None = None,
    at_step: Sequence[Floats] | None = None,
) -> Floats:
    """The error of each run in each of the plan's outputs; NaN where a run fails at both steps.

    `at_step` is what the kernel gave for these runs at `step`, if that is at hand.
    """
    kernel, schedule = load_kernel(plan.program), dataclasses.replace(plan.schedule, step=step)
    ratio = _OFF_BEAT if _has_waves(tuple(plan.program.outputs), plan.model) else 0.5
    save_at = np.union1d(schedule.save_at, _glimpses(schedule))
    halved = dataclasses.replace(schedule, step=ratio * step, splits=1.0, save_at=save_at)
    groups, outputs = checked_groups(plan), plan.program.outputs
    batch = max(1, _MOST_BYTES // (8 * len(outputs) * len(halved.save_at)))
    parts = []
    for first in range(0, runs, batch):
        part, count = slice(first, first + batch), min(batch, runs - first)
        inputs = {index: column[part] for index, column in swept.items()}
        coarse = (
            [array[part] for array in at_step]
            if at_step
            else kernel(schedule, count, plan.base, inputs, groups, cancel)
        )
        *fine, status = kernel(halved, count, plan.base, inputs, [1] * len(outputs), cancel)
        fine_values = {output: array[..., 0] for output, array in zip(outputs, fine, strict=True)}
        extremes = zip(plan.witnesses.extremes, coarse[len(plan.outputs) :], strict=False)
        comparison = _Comparison(
            plan, halved, fine_values, {output: array[..., 0] for output, array in extremes}
        )
        with np.errstate(all="ignore"):
            errors = np.array(
                [
                    comparison.error(each.outputs, array)
                    for each, array in zip(plan.outputs, coarse, strict=False)
                ]
            )
        failures = (coarse[-1].ravel() == Status.NOT_FINITE).astype(int) + (
            status.ravel() == Status.NOT_FINITE
        )
        errors = np.minimum(errors / (1 - ratio**plan.method.order), 1)
        parts.append(np.choose(failures, [errors, 1, np.nan]).T)
    return np.concatenate(parts)


def checked_groups(plan: Plan) -> list[int]:
    """What to ask of the kernel at a step that is to be checked: the plan's outputs come first."""
    return [*(len(result.outputs) for result in plan.outputs), *[1] * len(plan.witnesses.extremes)]


@functools.lru_cache(maxsize=16)
def _has_waves(outputs: tuple[Output, ...], model: Model) -> bool:
    """A round step and its half can both meet a periodic forcing at its zeros alone."""
    roots = [*(state.rate for state in model._system.states), *(output.node for output in outputs)]
    return any(node.op in (*WAVES, "mod") for node in varying(roots))


def _glimpses(schedule: Schedule) -> Floats:
    """Times on the step grid, where looking is cheapest."""
    steps = np.floor(np.linspace(0, (schedule.stop - schedule.start) / schedule.step, _GLIMPSES + 1)[:-1])
    return np.append(schedule.start + steps * schedule.step, schedule.stop)


class _Comparison:
    def __init__(
        self, plan: Plan, halved: Schedule, fine: dict[Output, Floats], coarse_extremes: dict[Output, Floats]
    ) -> None:
        self.coarse_extremes, self.witnesses, self.step = coarse_extremes, plan.witnesses, halved.step
        self.fine, self.tolerance = fine, halved.rtol
        self.span = halved.stop - halved.start
        self.saved = np.searchsorted(halved.save_at, plan.schedule.save_at)

    def error(self, outputs: Sequence[Output], coarse: Floats) -> Floats:
        errors = [self._error(output, coarse[..., element]) for element, output in enumerate(outputs)]
        worst: Floats = np.max([np.fmax.reduce(error, axis=1, initial=0) for error in errors], axis=0)
        return worst

    def _error(self, output: Output, coarse: Floats) -> Floats:
        """For each run and time; NaN where there is nothing to compare."""
        if output.statistic == "constant":
            return np.zeros_like(coarse)
        series = self.fine[Output(output.node, "series")]
        size = np.max(np.abs(series), axis=1, keepdims=True, initial=0, where=np.isfinite(series))
        fine = series[:, self.saved] if output.statistic == "series" else self.fine[output]
        difference, noise = np.abs(coarse - fine), self.fine[self.witnesses.noise[output.node]]
        disagrees = np.isfinite(coarse) != np.isfinite(fine)
        if output.statistic == "first_crossing":
            error = difference / self.span
            # A level that is only just reached, at one step and not at the other, is no fault of the step.
            disagrees &= np.abs(series - output.level).min(axis=1, keepdims=True) > self.tolerance * size
        elif output.statistic.startswith("time_of"):
            # The time of a plateau, or the choice between equal peaks, is up to rounding at any step.
            extreme = self.fine[extreme_of(output)]
            margin = self.tolerance * size + noise
            is_flat = np.abs(series[:, -1:] - extreme) <= margin
            is_tie = np.abs(self.coarse_extremes[extreme_of(output)] - extreme) <= margin
            error = np.where(
                is_flat | (is_tie & (difference > _STEPS_BETWEEN_PEAKS * self.step)),
                0,
                difference / self.span,
            )
        else:
            length = self.span if output.statistic == "integral" else 1
            error = np.maximum(difference - noise * length, 0) / np.maximum(size * length, np.abs(fine))
        return np.where(disagrees, 1, error)
