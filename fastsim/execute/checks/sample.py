"""A deterministic subset of a sweep's runs that includes the extremes of its design."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from fastsim.solver.batch import Batch
from fastsim.sweep.axes import sampling
from fastsim.sweep.axes.axis import Axis
from fastsim.sweep.plan import Plan
from fastsim.sweep.spacing import Positions

_LONGEST_SCAN = 2**18  # the extremes of a longer sample are sought among its first draws
_MAX_CORNERS = 256  # unless the subset is larger anyway


def choose_runs(plan: Plan, count: int) -> Positions:
    """About `count` runs, as rows of positions along the axes: the corners, and some from anywhere."""
    if plan.runs <= count:
        return _combinations(list(map(np.arange, plan.grid)), count)
    corners = _combinations(list(map(_extremes, plan.axes)), max(min(4 * count, _MAX_CORNERS), count // 2))
    inside = _scattered(plan.grid, max(count - len(corners), count // 2))
    return np.array(sorted({*map(tuple, np.concatenate([corners, inside]).tolist())}))


def sample_batch(plan: Plan, count: int) -> Batch:
    return plan.batch(list(choose_runs(plan, count).T))


def _extremes(axis: Axis) -> Positions:
    """Where each thing that the axis sets is lowest and highest, the highest last."""
    if axis.is_ordered or not axis.settings:
        return np.unique([0, axis.size - 1])
    scanned = np.arange(axis.size if axis.is_listed else min(axis.size, _LONGEST_SCAN))
    rows = [np.nan_to_num(setting.values(scanned)) for setting in axis.settings]
    return np.array(list(dict.fromkeys([*(row.argmin() for row in rows), *(row.argmax() for row in rows)])))


def _scattered(sizes: Sequence[int], count: int) -> Positions:
    units = np.column_stack(
        [column(np.arange(count)) for column in sampling.columns("random", len(sizes), count, 0)]
    )
    return (units * sizes).astype(np.int64)


def _combinations(choices: list[Positions], most: int) -> Positions:
    """All combinations of the choices; or if there are too many, the first, the last and a sample."""
    sizes = [len(each) for each in choices]
    if math.prod(sizes) <= most:
        return np.array(list(itertools.product(*choices)), dtype=np.int64)
    picks = np.vstack([np.zeros(len(sizes), np.int64), np.array(sizes) - 1, _scattered(sizes, most)])
    return np.column_stack([each[pick] for each, pick in zip(choices, picks.T, strict=True)])
