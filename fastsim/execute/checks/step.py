"""Checks a sweep's fixed step on a subset of its runs, and finds a step that keeps within the tolerance."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsim.compiler.statistics import Floats
from fastsim.errors import InputError
from fastsim.execute.checks.richardson import run_errors
from fastsim.execute.checks.sample import choose_runs, inputs_of
from fastsim.formatting import plural
from fastsim.solver.kernel import load_kernel
from fastsim.sweep.plan import Plan
from fastsim.sweep.spacing import Positions
from fastsim.sweep.timing import shortest_step

if TYPE_CHECKING:
    import xarray

_ONE_RUN_IN = 100  # a checked run costs a little over three, so this is under 4 % of a sweep
_FEWEST_RUNS, _MOST_RUNS = 64, 4096
_MOST_SECONDS = 20  # on a typical core, for a check or a search
_WORST_RUNS = 16  # those that a search tries its steps on first
_RUNS_PER_THREAD = 64
_MARGIN = 0.5  # a chosen step aims this far inside the tolerance, for the sake of the unchecked runs
_PATIENCE = 128  # a run that still fails at a step this many times shorter fails by itself
_GREATEST_CUT = 16  # of a step, in one round of a search
_ROUND_DIGITS = (8, 5, 4, 2.5, 2, 1.25, 1)


@dataclass(frozen=True)
class Estimate:
    error: float  # NaN if every run that was checked fails
    runs: int
    worst_result: str
    better_step: float | None = None

    def attributes(self) -> dict[str, Any]:
        names = {
            "estimate": self.error,
            "runs": self.runs,
            "worst": self.worst_result,
            "advice": self.better_step,
        }
        known = {f"step_error_{name}": value for name, value in names.items() if value is not None}
        return {} if math.isnan(self.error) else known

    @classmethod
    def stored(cls, attributes: Mapping[str, Any]) -> "Estimate | None":
        values: list[Any] = [
            attributes.get(f"step_error_{name}") for name in ("estimate", "runs", "worst", "advice")
        ]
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


class StepCheck:
    def __init__(self, plan: Plan, workers: int) -> None:
        self._plan, self._workers = plan, workers
        affordable = max(_WORST_RUNS, int(_MOST_SECONDS / (3 * plan.typical_seconds_per_run)))
        self._runs = choose_runs(
            plan, min(max(plan.runs // _ONE_RUN_IN, _FEWEST_RUNS), _MOST_RUNS, affordable)
        )
        schedule = plan.schedule
        quickest = schedule.step * min(3 * _WORST_RUNS * plan.typical_seconds_per_run / _MOST_SECONDS, 1 / 4)
        self._shortest = max(shortest_step(schedule.start, schedule.stop), quickest)

    def estimate(self) -> Estimate:
        return self._estimate(self._runs, len(self._runs))

    def estimate_from(self, step_error: "xarray.DataArray") -> Estimate:
        """When every run has been checked, the worst one stands for them all."""
        worst = np.unravel_index(int(step_error.fillna(-1).data.argmax()), self._plan.grid)
        return self._estimate(np.array([worst], dtype=np.int64), self._plan.runs)

    def choose_step(self) -> float:
        plan = self._plan
        step = self._search(*self._first_look(self._runs))
        if step is None:
            raise InputError(
                f'solver: step = "auto" finds no step at which {plan.spec.solver.method} keeps within '
                f'{plan.schedule.rtol:g}. Try method = "dop853", raise the tolerance, or give a step.'
            )
        return step

    def _estimate(self, runs: Positions, count: int) -> Estimate:
        runs, errors = self._first_look(runs)
        if not len(runs):
            return Estimate(math.nan, count, "")
        error, worst = float(errors.max()), self._plan.outputs[errors.max(axis=0).argmax()].name
        return Estimate(
            error, count, worst, self._search(runs, errors) if error > self._plan.schedule.rtol else None
        )

    def _first_look(self, runs: Positions) -> tuple[Positions, Floats]:
        """The runs and their errors at the plan's step, without those that fail at a far shorter one too."""
        errors = self._errors(runs, self._plan.schedule.step)
        if (failed := np.flatnonzero(np.isnan(errors[:, 0]))[:_WORST_RUNS]).size:
            retried = self._errors(runs[failed], max(self._plan.schedule.step / _PATIENCE, self._shortest))
            errors[failed[np.isfinite(retried[:, 0])]] = 1
        kept = np.isfinite(errors[:, 0])
        return runs[kept], errors[kept]

    def _search(self, runs: Positions, by_result: Floats) -> float | None:
        """The longest round step, from the plan's down, that was seen to suit `runs`."""
        plan, schedule = self._plan, self._plan.schedule
        step, errors, goal = schedule.step, by_result.max(axis=1), _MARGIN * schedule.rtol

        def errors_at(some: Positions, step: float) -> Floats:
            found: Floats = self._errors(some, step).max(axis=1)
            return np.nan_to_num(found, nan=float(step > schedule.step / _PATIENCE))

        while (error := errors.max(initial=0)) > goal:
            suspects = runs[np.argsort(-errors, kind="stable")[:_WORST_RUNS]]
            while error > goal:
                cut = (
                    2
                    if error >= 1
                    else min(max((error / goal) ** (1 / plan.method.order), 1.1), _GREATEST_CUT)
                )
                if (step := _round_down(step / cut)) < self._shortest:
                    return None
                error = errors_at(suspects, step).max()
            errors = errors_at(runs, step)
        return step

    def _errors(self, runs: Positions, step: float) -> Floats:
        """In threads, even for one worker, so that Ctrl-C need not wait for a kernel."""
        plan, cancel = self._plan, np.zeros(1, np.uint8)
        load_kernel(plan.program)
        parts = np.array_split(runs, min(self._workers, -(-len(runs) // _RUNS_PER_THREAD)))
        with ThreadPoolExecutor(len(parts)) as pool:
            try:
                found = pool.map(
                    lambda part: run_errors(plan, step, len(part), inputs_of(plan, part), cancel), parts
                )
                return np.concatenate(list(found))
            finally:
                cancel[0] = 1


def _round_down(step: float) -> float:
    power = math.floor(math.log10(step))
    return next(value for digits in (*_ROUND_DIGITS, 0.8) if (value := float(f"{digits}e{power}")) <= step)
