"""The equilibria of a plan's one run, as a dataset."""

import warnings

import numpy as np
import xarray

from fastsim.equilibria.census import census
from fastsim.equilibria.runs import Runs
from fastsim.errors import FastsimWarning, InputError
from fastsim.kernel.kernel import load_kernel
from fastsim.sweep.analyses import EquilibriumAnalysis
from fastsim.sweep.plan import Plan

_MOST_LISTED = 64


def list_equilibria(plan: Plan) -> xarray.Dataset:
    (analysis,) = plan.analyses
    assert isinstance(analysis, EquilibriumAnalysis)
    run = Runs(1, plan.base, {}, plan.schedule.start, plan.schedule.stop)
    initial = final = run.evaluate(analysis.initial)
    if analysis.frozen.has_jumps:  # which may change a conserved total
        final = load_kernel(plan.program)(plan.schedule, 1, plan.base, {}, [analysis.frozen.size])[0][:, 0]
    if not np.isfinite(final).all():
        raise InputError("The run's states are not finite. Use simulate to see where that begins.")
    with np.errstate(all="ignore"):
        found = census(analysis.frozen, run, initial, final)
    if len(found.states) > _MOST_LISTED:
        warnings.warn(
            f"{len(found.states):,} equilibria were found, so they probably form a continuum. Only "
            f'{_MOST_LISTED} are listed. For the one that the run reaches, use analyses = ["equilibrium"].',
            FastsimWarning,
            stacklevel=3,
        )
    chosen = np.linspace(0, len(found.states) - 1, min(len(found.states), _MOST_LISTED)).round().astype(int)
    return xarray.Dataset(
        {
            each.name: (
                ["equilibrium", *each.sizes],
                array[chosen].reshape(len(chosen), *each.sizes.values()).astype(each.dtype),
                each.attributes,
            )
            for each, array in zip(analysis.results, analysis.describe(found), strict=True)
        },
        {
            each.name: (each.dimension, each.values(np.arange(each.size)), each.attributes)
            for each in plan.coordinates
        },
    )
