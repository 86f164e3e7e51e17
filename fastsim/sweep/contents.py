"""What a result consists of, in memory or in a store."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastsim.sweep.labels import Coordinate, fixed_width
from fastsim.sweep.outputs import Result

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Contents:
    """The variables and coordinates of a result. Every variable runs over the `axes`, then its own dimensions."""

    axes: dict[str, int]  # the size of each
    results: list[Result]
    coordinates: list[Coordinate]
    tables: list[Coordinate] = field(default_factory=list)  # along reduced axes; a store keeps them to resume

    @property
    def names(self) -> list[str]:
        return [*(each.name for each in self.results), *(each.name for each in self.coordinates)]

    @property
    def unlabelled(self) -> dict[str, int]:
        """The axes without a coordinate of their own, such as samples. Their runs go by position."""
        labelled = {each.name for each in self.coordinates}
        return {name: size for name, size in self.axes.items() if name not in labelled}

    @property
    def result_bytes(self) -> int:
        each_place = sum(each.values_per_run * np.dtype(each.dtype).itemsize for each in self.results)
        return math.prod(self.axes.values()) * each_place

    def sizes(self, result: Result) -> dict[str, int]:
        return self.axes | result.sizes

    def to_dataset(self, arrays: Mapping[str, NDArray[Any]], attributes: dict[str, Any]) -> "xarray.Dataset":
        """The dataset with these values of the results."""
        import pandas
        import xarray

        variables = {}
        for result in self.results:
            sizes = self.sizes(result)
            values = arrays[result.name].reshape(list(sizes.values())).astype(result.dtype, copy=False)
            variables[result.name] = (list(sizes), values, result.attributes)
        coordinates = {
            c.name: (c.dimension, fixed_width(c.values(np.arange(c.size))), c.attributes)
            for c in self.coordinates
        }
        positions: dict[str, Any] = {name: pandas.RangeIndex(size) for name, size in self.unlabelled.items()}
        return xarray.Dataset(variables, positions | coordinates, attributes)
