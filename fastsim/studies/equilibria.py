"""The equilibria of a plan's one run, as a dataset."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray

from fastsim.dynamics.multistart import census
from fastsim.errors import FastsimWarning, InputError
from fastsim.ir.graph import TIME, walk
from fastsim.model.model import Model
from fastsim.solver.batch import Runs
from fastsim.solver.kernel import load_kernel
from fastsim.sweep.analyses import EquilibriumAnalysis
from fastsim.sweep.plan import Plan
from fastsim.sweep.schema import validate

_MOST_LISTED = 64


def plan_listing(model: Model, keys: Mapping[str, Any]) -> Plan:
    system, output = model._system, {"variables": [], "analyses": ["equilibrium"]}
    solver = {} if system.timing.is_only_method else {"method": "dop853"}
    spec = validate({**keys, "solver": solver, "output": output})
    if spec.time.stop is None and system.timing.stop is None:
        if TIME in walk(node for state in system.states for node in (state.rate, state.jump)):
            raise InputError(
                f"The equations of {system.name} change with time, and so do its equilibria. "
                'Say when to freeze them, as in time={"stop": 100}.'
            )
        start = system.timing.start if spec.time.start is None else spec.time.start
        any_span = spec.time.model_copy(update={"stop": start + max(1.0, abs(start))})
        spec = spec.model_copy(update={"time": any_span})
    return Plan(model, spec)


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
