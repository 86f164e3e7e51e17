"""What a model predicts for the observed series, and how that changes with the free parameters."""

import contextlib
import dataclasses

import numpy as np

from fastsim.compiler.statistics import Floats
from fastsim.dynamics.forward_sensitivity import Sensitivities
from fastsim.errors import InputError
from fastsim.ir.graph import symbol
from fastsim.solver.batch import Runs
from fastsim.solver.kernel import load_kernel
from fastsim.studies.fitting.spec import Free
from fastsim.sweep.plan import Plan


class Predictor:
    """Its runs stop at the last of `times`."""

    def __init__(self, plan: Plan, free: list[Free], times: Floats) -> None:
        self._plan, self._free = plan, free
        save_at, self._places = np.unique(times, return_inverse=True)
        stop = save_at[-1] if save_at[-1] > plan.schedule.start else plan.schedule.stop
        self._schedule = dataclasses.replace(plan.schedule, stop=float(stop), save_at=save_at)
        self._sensitivities: Sensitivities | None = None
        with contextlib.suppress(InputError):  # the equations jump with a state
            inputs = [symbol("input", index) for each in free for index in each.inputs]
            groups = [result.outputs for result in plan.outputs]
            self._sensitivities = Sensitivities(plan.system, groups, plan.method, inputs)

    def values(self, points: Floats) -> Floats:
        """As (point, time, series)."""
        plan, kernel = self._plan, load_kernel(self._plan.program)
        series = kernel(self._schedule, len(points), plan.base, self._swept(points), [1] * len(plan.outputs))
        return self._stacked(series[:-1])

    def slopes(self, point: Floats) -> Floats:
        """As (free parameter, time, series), from the sensitivity equations; NaN where those do not hold."""
        count, schedule = len(self._free), self._schedule
        if self._sensitivities is None:
            return np.full((count, len(self._places), len(self._plan.outputs)), np.nan)
        runs = Runs(
            count, self._plan.base, self._swept(np.tile(point, (count, 1))), schedule.start, schedule.stop
        )
        rates = {symbol("input", index): column for index, column in self._swept(np.eye(count)).items()}
        return self._stacked(self._sensitivities.along(runs, schedule, rates))

    def _swept(self, points: Floats) -> dict[int, Floats]:
        return {
            index: column for each, column in zip(self._free, points.T, strict=True) for index in each.inputs
        }

    def _stacked(self, series: list[Floats]) -> Floats:
        shape = (len(series[0]), len(self._schedule.save_at))
        return np.stack([np.broadcast_to(each[..., 0], shape) for each in series], -1)[:, self._places]
