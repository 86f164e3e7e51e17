"""Checks a sweep's fixed step on a subset of its runs, and finds a step that keeps within the tolerance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from fastsim.arrays import CancelFlag, Floats, Indices
from fastsim.errors import InputError
from fastsim.execute.checks.equations import check_jumps
from fastsim.execute.checks.richardson import run_errors
from fastsim.execute.checks.sample import sample_batch
from fastsim.execute.threads import run_on_threads
from fastsim.formatting import plural
from fastsim.solver.batch import Batch
from fastsim.sweep.plan import Plan
from fastsim.sweep.schema import validate
from fastsim.sweep.timing import shortest_step

_ONE_RUN_IN = 100  # a checked run costs a little over three, so this is under 4 % of a sweep
_MIN_RUNS, _MAX_RUNS = 64, 4096
_MAX_SECONDS = 20  # on a typical core, for a check or a search
_WORST_RUNS = 16  # those that a search tries its steps on first
_RUNS_PER_THREAD = 64
_MARGIN = 0.5  # a chosen step aims this far inside the tolerance, for the sake of the unchecked runs
_PATIENCE = 128  # a run that still fails at a step this many times shorter fails by itself
_MAX_CUT = 16  # of a step, in one round of a search
_ROUND_DIGITS = (8, 5, 4, 2.5, 2, 1.25, 1)
_ATTRIBUTES = [f"step_error_{name}" for name in ("estimate", "runs", "worst", "advice")]


@dataclass(frozen=True)
class Estimate:
    """The largest relative error among some checked runs."""

    error: float  # NaN if every run that was checked fails
    runs: int
    worst_result: str
    better_step: float | None = None

    def attributes(self) -> dict[str, Any]:
        known = {
            name: value for name, value in zip(_ATTRIBUTES, astuple(self), strict=True) if value is not None
        }
        return {} if math.isnan(self.error) else known

    @classmethod
    def stored(cls, attributes: Mapping[str, Any]) -> "Estimate | None":
        values: list[Any] = list(map(attributes.get, _ATTRIBUTES))
        return None if values[0] is None else cls(*values)

    def summary(self) -> str:
        size = "unknown, since they all fail" if math.isnan(self.error) else f"about {self.error:.1e}"
        return f"{size} (relative; the largest in {plural(self.runs, 'run')} checked at half the step)"

    def warnings(self, plan: Plan) -> list[str]:
        if not self.error > plan.schedule.rtol:
            return []
        size = (
            "leaves no digit to trust"
            if self.error >= 1
            else f"gives a relative error of about {self.error:.1e}"
        )
        advice = 'No step that was tried is short enough: try method = "dop853", or raise the tolerance.'
        if self.better_step is not None:
            advice = f"Use step = {self.better_step:g}."
        return [
            f"The step of {plan.schedule.step:g} {size} in {self.worst_result}, "
            f"and the tolerance is {plan.schedule.rtol:g}. {advice}"
        ]


def with_chosen_step(plan: Plan, workers: int, ranges: Mapping[str, Sequence[float]] | None = None) -> Plan:
    """The plan, with a number in place of step = "auto". It suits the plan's runs, or else these ranges."""
    box = {"sample": "sobol", "n": _MIN_RUNS, "ranges": ranges}
    trial = plan.changed(axes=validate({"axes": {"_trial": box}}).axes) if ranges else plan
    check_jumps(trial)
    if plan.spec.solver.step != "auto":
        return plan
    return plan.with_step(StepCheck(trial, workers).choose_step())


class StepCheck:
    """The error of a plan's fixed step on some runs, by default a sample of the plan's own."""

    def __init__(self, plan: Plan, workers: int, batch: Batch | None = None) -> None:
        self._plan, self._workers = plan, workers
        seconds, schedule = 3 * plan.typical_seconds_per_run, plan.schedule
        affordable = max(_WORST_RUNS, int(_MAX_SECONDS / seconds))
        count = min(max(plan.runs // _ONE_RUN_IN, _MIN_RUNS), _MAX_RUNS, affordable)
        self._batch = batch or sample_batch(plan, count)
        quickest = schedule.step * min(_WORST_RUNS * seconds / _MAX_SECONDS, 1 / 4)
        self._shortest = max(shortest_step(schedule.start, schedule.stop), quickest)

    def estimate(self) -> Estimate:
        runs, errors = self._first_look()
        if not len(runs):
            return Estimate(math.nan, self._batch.runs, "")
        error, worst = float(errors.max()), self._plan.outputs[errors.max(axis=0).argmax()].name
        advice = self._search(runs, errors) if error > self._plan.schedule.rtol else None
        return Estimate(error, self._batch.runs, worst, advice)

    def choose_step(self) -> float:
        plan = self._plan
        step = self._search(*self._first_look())
        if step is None:
            raise InputError(
                f'solver: step = "auto" finds no step at which {plan.spec.solver.method} keeps within '
                f'{plan.schedule.rtol:g}. Try method = "dop853", raise the tolerance, or give a step.'
            )
        return step

    def _first_look(self) -> tuple[Indices, Floats]:
        """The runs and their errors at the plan's step, without those that fail at a far shorter one too."""
        runs = np.arange(self._batch.runs)
        errors = self._errors(runs, self._plan.schedule.step)
        if (failed := np.flatnonzero(np.isnan(errors[:, 0]))[:_WORST_RUNS]).size:
            retried = self._errors(runs[failed], max(self._plan.schedule.step / _PATIENCE, self._shortest))
            errors[failed[np.isfinite(retried[:, 0])]] = 1
        kept = np.isfinite(errors[:, 0])
        return runs[kept], errors[kept]

    def _search(self, runs: Indices, by_result: Floats) -> float | None:
        """The longest round step, from the plan's down, that was seen to suit `runs`."""
        plan, schedule = self._plan, self._plan.schedule
        step, errors, goal = schedule.step, by_result.max(axis=1), _MARGIN * schedule.rtol

        def errors_at(some: Indices, step: float) -> Floats:
            found: Floats = self._errors(some, step).max(axis=1)
            return np.nan_to_num(found, nan=float(step > schedule.step / _PATIENCE))

        while (error := errors.max(initial=0)) > goal:
            suspects = runs[np.argsort(-errors, kind="stable")[:_WORST_RUNS]]
            while error > goal:
                ideal = (error / goal) ** (1 / plan.method.order)
                cut = 2 if error >= 1 else min(max(ideal, 1.1), _MAX_CUT)
                if (step := _round_down(step / cut)) < self._shortest:
                    return None
                error = errors_at(suspects, step).max()
            errors = errors_at(runs, step)
        return step

    def _errors(self, runs: Indices, step: float) -> Floats:
        self._plan.integrator.compile()
        parts = np.array_split(runs, min(self._workers, -(-len(runs) // _RUNS_PER_THREAD)))
        errors = {}

        def work(part: int, cancel: CancelFlag) -> None:
            batch = self._batch.take(parts[part]).rescheduled(step=step)
            errors[part] = run_errors(self._plan, batch._replace(cancel=cancel))

        run_on_threads(work, range(len(parts)), len(parts))
        return np.concatenate([errors[part] for part in range(len(parts))])


def _round_down(step: float) -> float:
    power = math.floor(math.log10(step))
    return next(value for digits in (*_ROUND_DIGITS, 0.8) if (value := float(f"{digits}e{power}")) <= step)
