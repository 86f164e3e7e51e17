"""What a model predicts for the observed series, and how that changes with the free parameters."""

import contextlib

import numpy as np

from fastsim.arrays import Floats
from fastsim.dynamics.forward_sensitivity import Sensitivities
from fastsim.errors import InputError
from fastsim.ir.graph import INPUT
from fastsim.solver.batch import Batch
from fastsim.solver.integrator import Solution
from fastsim.sweep.plan import Plan
from fastsim.sweep.varied import Varied


class Predictor:
    """A plan's outputs at the observed `times`, for any values of the free parameters. A failed run is NaN."""

    def __init__(self, plan: Plan, free: Varied, times: Floats) -> None:
        self._plan, self._free = plan, free
        save_at, self._places = np.unique(times, return_inverse=True)
        stop = save_at[-1] if save_at[-1] > plan.schedule.start else plan.schedule.stop
        self._run = plan.batch([]).rescheduled(stop=float(stop), save_at=save_at)
        self._sensitivities: Sensitivities | None = None
        with contextlib.suppress(InputError):  # the equations jump with a state
            inputs = list(map(INPUT, sorted(free.columns)))  # any order of them shares a kernel
            outputs = {result.name: result.outputs for result in plan.outputs}
            self._sensitivities = Sensitivities(plan.system, outputs, plan.method, inputs)

    def values(self, points: Floats) -> Floats:
        """The predictions, as (point, time, series)."""
        return self._stacked(self._plan.integrator(self._batch(points), self._plan.output_names))

    def derivatives(self, point: Floats) -> Floats:
        """The predictions' exact derivatives, as (free parameter, time, series); NaN where there are none."""
        count = len(point)
        if self._sensitivities is None:
            return np.full((count, len(self._places), len(self._plan.outputs)), np.nan)
        rates = {INPUT(index): column for index, column in self._free.swept(np.eye(count)).items()}
        return self._stacked(self._sensitivities.along(self._batch(np.tile(point, (count, 1))), rates))

    def _batch(self, points: Floats) -> Batch:
        return self._run._replace(runs=len(points), swept=self._free.swept(points.T))

    def _stacked(self, solution: Solution) -> Floats:
        shape = (len(solution.status), len(self._run.schedule.save_at))
        series = [np.broadcast_to(solution.values[each.name][..., 0], shape) for each in self._plan.outputs]
        return np.where(solution.has_values[:, None, None], np.stack(series, -1)[:, self._places], np.nan)
