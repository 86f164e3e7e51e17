"""What the statistics of one output need to know of some runs. Two summaries merge into that of all their runs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastsim.arrays import Floats
from fastsim.sweep.reducers.sketch import Sketch
from fastsim.sweep.reducers.spec import Statistic

_COUNT, _WEIGHT, _SUM, _MEAN, _SQUARES, _MIN, _MAX, _SHARES = range(8)
_COMPARISONS = {"above": np.greater, "below": np.less}
_VALUES_IN_CACHE = 2**15


class Summary(NamedTuple):
    """A cell is one element of the output at one place on the axes that are kept."""

    moments: (
        Floats  # (moment, cell); the squares are about the mean, and each share adds the weight of its runs
    )
    sketch: Sketch | None

    @classmethod
    def of(
        cls, rows: Floats, weights: Floats | None, statistics: Sequence[Statistic], size: int
    ) -> "Summary":
        """The summary of `rows`, which are (cell, run), NaN where a run is left out, and may be sorted in place.

        `weights` are positive and by run. `size` is that of the sketch, and 0 for none.
        """
        step = max(1, _VALUES_IN_CACHE // rows.shape[1])
        strips = (rows[first : first + step] for first in range(0, len(rows), step))
        moments = np.hstack([_moments(strip, weights, statistics) for strip in strips])
        return cls(moments, Sketch.of(rows, weights, size) if size else None)

    @property
    def runs(self) -> Floats:
        return np.asarray(self.moments[_COUNT])

    def merged(self, other: "Summary", size: int) -> "Summary":
        """The summary of both, by the update of Chan, Golub and LeVeque for the mean and the squares."""
        a, b = self.moments, other.moments
        both = a + b
        shift, share = b[_MEAN] - a[_MEAN], np.nan_to_num(b[_WEIGHT] / both[_WEIGHT])
        both[_MEAN] = a[_MEAN] + shift * share
        both[_SQUARES] += shift * a[_WEIGHT] * share * shift
        both[_MIN], both[_MAX] = np.fmin(a[_MIN], b[_MIN]), np.fmax(a[_MAX], b[_MAX])
        return Summary(both, self.sketch and other.sketch and self.sketch.merged(other.sketch, size))

    def finish(self, statistics: Sequence[Statistic], *, is_weighted: bool) -> Floats:
        """The statistics as (statistic, cell). A cell without runs has a count of 0, and is otherwise NaN."""
        moments = self.moments
        found = {
            Statistic("mean"): np.where(np.isfinite(moments[_SUM]), moments[_MEAN], moments[_SUM]),
            Statistic("std"): np.sqrt(moments[_SQUARES] / moments[_WEIGHT]),
            Statistic("sum"): moments[_SUM],
            **dict.fromkeys([Statistic("min"), Statistic("quantiles", 0)], moments[_MIN]),
            **dict.fromkeys([Statistic("max"), Statistic("quantiles", 1)], moments[_MAX]),
            **dict(zip(_shares(statistics), moments[_SHARES:] / moments[_WEIGHT], strict=True)),
        }
        if inner := [each for each in statistics if each.kind == "quantiles" and each not in found]:
            assert self.sketch is not None
            quantiles = self.sketch.quantiles([each.level for each in inner], is_weighted=is_weighted)
            found |= zip(inner, quantiles, strict=True)
        count = self.runs
        return np.array(
            [np.where(count, found[each], np.nan) if each in found else count for each in statistics]
        )


def _shares(statistics: Sequence[Statistic]) -> list[Statistic]:
    return [each for each in statistics if each.kind in _COMPARISONS]


def _moments(rows: Floats, weights: Floats | None, statistics: Sequence[Statistic]) -> Floats:
    shares = _shares(statistics)
    moments = np.zeros((_SHARES + len(shares), len(rows)))
    low, high = np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)
    count = weight = np.full(len(rows), rows.shape[1])
    total = rows.sum(axis=1)
    if weights is not None or np.isnan(total).any():
        has_value = ~np.isnan(rows)
        rows, weights = np.where(has_value, rows, 0), has_value * (1.0 if weights is None else weights)
        count, weight, total = has_value.sum(axis=1), weights.sum(axis=1), (rows * weights).sum(axis=1)

    def weighted_sum(terms: Floats) -> Floats:
        return np.asarray((terms if weights is None else terms * weights).sum(axis=1))

    # Clipped, so that the mean of equal values is that value, and their deviation is 0.
    mean = np.where(count, np.minimum(np.maximum(total / weight, low), high), 0)
    moments[:_SHARES] = count, weight, total, mean, moments[_SQUARES], low, high
    if Statistic("std") in statistics:
        deviations = rows - mean[:, None]
        moments[_SQUARES] = weighted_sum(np.square(deviations, out=deviations))
    for row, share in enumerate(shares, _SHARES):
        moments[row] = weighted_sum(_COMPARISONS[share.kind](rows, share.level))
    return moments
