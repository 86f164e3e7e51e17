"""The results of a region of a plan's runs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim.kernel.kernel import load_kernel
from fastsim.sweep.blocks import Region, region_shape
from fastsim.sweep.plan import Plan

CancelFlag = NDArray[np.uint8]


def compute(plan: Plan, region: Region, cancel: CancelFlag | None = None) -> dict[str, NDArray[Any]]:
    """Each result of the runs in `region`, with the status last."""
    shape = region_shape(region)
    shapes = [(result.sizes.get("time", 1), len(result.outputs)) for result in plan.outputs]
    kernel = load_kernel(plan.program)
    arrays = kernel(plan.schedule, int(np.prod(shape)), plan.base, plan.swept_inputs(region), shapes, cancel)
    with np.errstate(over="ignore"):  # what float32 cannot hold becomes infinite
        return {
            result.name: array.reshape((*shape, *result.sizes.values())).astype(result.dtype, copy=False)
            for result, array in zip(plan.results, arrays, strict=True)
        }
