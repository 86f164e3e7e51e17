"""The results of a region of a plan's runs."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim.execute.checks.richardson import CancelFlag, checked_groups, run_errors
from fastsim.solver.batch import Runs
from fastsim.solver.kernel import load_kernel
from fastsim.sweep.analyses import Analysis
from fastsim.sweep.blocks import Region, region_shape
from fastsim.sweep.outputs import STATUS, STEP_ERROR
from fastsim.sweep.plan import Plan

__all__ = ["CancelFlag", "compute"]

Values = dict[str, NDArray[Any]]

# An analysis takes a block in batches, because it holds a few Jacobians for each run.
_BATCH_NUMBERS, _LARGEST_BATCH = 2**19, 2**14


def compute(plan: Plan, region: Region, cancel: CancelFlag | None = None) -> Values:
    """Each result of the runs in `region`, with the status last."""
    shape, swept = region_shape(region), plan.swept_inputs(region)
    runs, groups = math.prod(shape), checked_groups(plan)
    arrays = load_kernel(plan.program)(plan.schedule, runs, plan.base, swept, groups, cancel)
    values = {result.name: array for result, array in zip(plan.outputs, arrays, strict=False)}
    values[STATUS.name] = arrays[-1]
    if STEP_ERROR in plan.results:
        errors = run_errors(plan, plan.schedule.step, runs, swept, cancel, arrays)
        values[STEP_ERROR.name] = errors.max(axis=1)
    block = Runs(runs, plan.base, swept, plan.schedule.start, plan.schedule.stop, cancel)
    for analysis in plan.analyses:
        values |= _analyse(plan, analysis, block, values)
    with np.errstate(over="ignore"):  # what float32 cannot hold becomes infinite
        return {
            result.name: values[result.name]
            .reshape((*shape, *result.sizes.values()))
            .astype(result.dtype, copy=False)
            for result in plan.results
        }


def _analyse(plan: Plan, analysis: Analysis, runs: Runs, values: Values) -> Values:
    size = min(_BATCH_NUMBERS // len(plan.system.states) ** 2 + 1, _LARGEST_BATCH)
    with np.errstate(all="ignore"):  # a run that has no answer carries NaN
        parts = [
            analysis(
                runs.take(batch),
                {each.name: values[each.name][batch] for each in analysis.needs},
                plan.schedule,
            )
            for batch in runs.batches(size)
        ]
    return {
        result.name: np.concatenate(arrays) for result, *arrays in zip(analysis.results, *parts, strict=True)
    }
