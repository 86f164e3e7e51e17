"""A deterministic subset of a sweep's runs that includes the extremes of its design."""

import math

import numpy as np

from fastsim.kernel.request import Floats
from fastsim.sweep import draws
from fastsim.sweep.axis import Axis
from fastsim.sweep.plan import Plan
from fastsim.sweep.spacing import Positions

_LONGEST_SCAN = 2**18  # the extremes of a longer sample are sought among its first draws
_MOST_CORNERS = 256  # unless the subset is larger anyway


def choose_runs(plan: Plan, count: int) -> Positions:
    """About `count` runs, as rows of positions along the axes: the corners, then an even spread."""
    if plan.runs <= count:
        return _spread(list(map(np.arange, plan.grid)), plan.runs)
    corners = _spread(list(map(_extremes, plan.axes)), max(min(4 * count, _MOST_CORNERS), count // 2))
    inside = max(count - len(corners), count // 2)
    units = (column(np.arange(inside)) for column in draws.columns("lhs", len(plan.grid), inside, seed=0))
    spread = np.column_stack(
        [(unit * size).astype(np.int64) for unit, size in zip(units, plan.grid, strict=True)]
    )
    return np.unique(np.concatenate([corners, spread]), axis=0)


def inputs_of(plan: Plan, runs: Positions) -> dict[int, Floats]:
    swept: dict[int, Floats] = {}
    for axis, positions in zip(plan.axes, runs.T, strict=True):
        for setting in axis.settings:
            swept |= dict.fromkeys(setting.inputs, setting.values(positions))
    return swept


def _extremes(axis: Axis) -> Positions:
    """Where each thing that the axis sets is lowest and highest, the highest last."""
    if axis.is_ordered or not axis.settings:
        return np.unique([0, axis.size - 1])
    rows = [
        np.nan_to_num(setting.values(np.arange(min(axis.size, _LONGEST_SCAN)))) for setting in axis.settings
    ]
    return np.array(list(dict.fromkeys([*(row.argmin() for row in rows), *(row.argmax() for row in rows)])))


def _spread(choices: list[Positions], most: int) -> Positions:
    """All combinations of the choices; or if there are too many, the first, the last and a balanced sample."""
    sizes = [len(each) for each in choices]
    if math.prod(sizes) <= most:
        picks = np.indices(sizes).reshape(len(sizes), math.prod(sizes))
    else:
        units = np.array(
            [[0, *column(np.arange(most)), 1] for column in draws.columns("lhs", len(sizes), most, 0)]
        )
        picks = np.minimum((units.T * sizes).astype(np.int64), np.array(sizes) - 1).T
    chosen = [each[pick] for each, pick in zip(choices, picks, strict=True)]
    return np.array(chosen, dtype=np.int64).reshape(len(sizes), picks.shape[1]).T
