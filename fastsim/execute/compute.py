"""The results of a region of a plan's runs."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim.execute.accuracy import CancelFlag, checked_groups, run_errors
from fastsim.kernel.kernel import load_kernel
from fastsim.sweep.blocks import Region, region_shape
from fastsim.sweep.plan import Plan
from fastsim.sweep.results import STEP_ERROR

__all__ = ["CancelFlag", "compute"]


def compute(plan: Plan, region: Region, cancel: CancelFlag | None = None) -> dict[str, NDArray[Any]]:
    """Each result of the runs in `region`, with the status last."""
    shape, swept = region_shape(region), plan.swept_inputs(region)
    runs, groups = math.prod(shape), checked_groups(plan)
    computed = load_kernel(plan.program)(plan.schedule, runs, plan.base, swept, groups, cancel)
    arrays = [*computed[: len(plan.outputs)], computed[-1]]
    if STEP_ERROR in plan.results:
        arrays.insert(-1, run_errors(plan, plan.schedule.step, runs, swept, cancel, computed).max(axis=1))
    with np.errstate(over="ignore"):  # what float32 cannot hold becomes infinite
        return {
            result.name: array.reshape((*shape, *result.sizes.values())).astype(result.dtype, copy=False)
            for result, array in zip(plan.results, arrays, strict=True)
        }
