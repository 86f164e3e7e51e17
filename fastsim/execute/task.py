"""The work on one block, wherever it runs."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim.kernel.kernel import load_kernel
from fastsim.store.writer import BlockWriter
from fastsim.sweep.blocks import Blocks, Region, region_shape
from fastsim.sweep.plan import Plan

CancelFlag = NDArray[np.uint8]


@dataclass(frozen=True)
class Outcome:
    block: int
    statuses: Counter[int]
    values: dict[str, NDArray[Any]]  # empty if they went into a store


@dataclass(frozen=True)
class Task:
    """It pickles as the text of the model and the sweep, so each worker compiles for its own CPU."""

    plan: Plan
    blocks: Blocks
    writer: BlockWriter | None = None

    def __call__(self, block: int, cancel: CancelFlag | None = None) -> Outcome:
        region = self.blocks.region(block)
        values = compute(self.plan, region, cancel)
        counts = np.bincount(values["status"].ravel())
        statuses = Counter({status: int(count) for status, count in enumerate(counts) if count})
        if self.writer is None:
            return Outcome(block, statuses, values)
        self.writer.write(block, region, values, statuses)
        return Outcome(block, statuses, {})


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
