"""A result that is gathered in memory."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastsim.store.attributes import root_attributes
from fastsim.sweep.blocks import Region
from fastsim.sweep.plan import Plan

if TYPE_CHECKING:
    import xarray


class MemoryResult:
    def __init__(self, plan: Plan, findings: dict[str, Any]) -> None:
        self._plan, self._findings = plan, findings
        self._arrays = {
            result.name: np.empty((*plan.grid, *result.sizes.values()), result.dtype)
            for result in plan.results
        }

    def write(self, region: Region, values: dict[str, NDArray[Any]]) -> None:
        for name, array in values.items():
            self._arrays[name][region] = array

    def to_dataset(self) -> "xarray.Dataset":
        import xarray

        plan = self._plan
        axes = [axis.name for axis in plan.axes]
        return xarray.Dataset(
            {
                each.name: ([*axes, *each.sizes], self._arrays[each.name], each.attributes)
                for each in plan.results
            },
            {
                each.name: (each.dimension, each.values(np.arange(each.size)), each.attributes)
                for each in plan.coordinates
            },
            root_attributes(plan) | self._findings,
        )
