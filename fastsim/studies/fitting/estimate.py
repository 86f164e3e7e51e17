"""Estimates a model's parameters from observed series."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from dask.system import CPU_COUNT

from fastsim.api.keys import ModelSource
from fastsim.arrays import Floats
from fastsim.errors import InputError, blaming
from fastsim.execute.checks.step import with_chosen_step
from fastsim.execute.execution import Execution
from fastsim.files.text import user_path
from fastsim.files.toml import read_toml
from fastsim.formatting import plural
from fastsim.results.selection import warn
from fastsim.studies.fitting import least_squares, spec
from fastsim.studies.fitting.prediction import Predictor
from fastsim.sweep.loading import named_model
from fastsim.sweep.plan import Plan
from fastsim.sweep.schema import validate
from fastsim.sweep.varied import Varied


def fit(model: ModelSource, **keys: Any) -> xarray.Dataset:
    """Bounded least squares: a global search in batches, then a local polish.

    `model` is the path of a fit file (.toml), or a model followed by that file's keys: `fit`, `case`, `set`,
    `time` and `solver`. The result has `estimate`, `standard_error` and `at_bound` over `parameter`; `observed`,
    `fitted` and `residual` over `observation` and `series`; and each series' `curve` over `time`.
    """
    if not isinstance(model, str | os.PathLike) or Path(model).suffix.lower() != ".toml":
        return _fit({"model": model, **keys}, Path())
    if keys:
        raise InputError(f"A fit file takes no keywords. Put '{next(iter(keys))}' in the file.")
    path = user_path(model)
    keys = read_toml(path)
    with blaming(str(path)):
        return _fit(keys, path.parent)


def _fit(keys: dict[str, Any], folder: Path) -> xarray.Dataset:
    table = spec.check_table(keys.pop("fit", None))
    if unused := [key for key in ("axes", "output") if keys.get(key)]:
        raise InputError(f"a fit has no '{unused[0]}': it varies fit.free and gives fit.observe. Remove it.")
    model, outputs = spec.with_observed(named_model(keys, folder), table.observe)
    del keys["model"]
    plan = Plan(model, validate(keys | {"output": {"variables": outputs}}))
    free, names = Varied(plan, list(table.free), "fit.free"), list(table.free)
    with blaming("fit.free"):
        free.check_ranges(table.free)
    clock = spec.find_clock(plan.system, table.time)
    data = spec.read_observations(table, folder)
    times = spec.model_times(plan.system, clock, data.clock, plan.schedule.start, plan.schedule.stop)
    if (count := np.count_nonzero(counts := data.weights > 0)) <= len(names):
        raise InputError(
            f"{plural(int(count), 'observation')} cannot fit {plural(len(names), 'parameter')}. "
            "Add data, or free fewer."
        )
    # One step for all trials, because a step that changed between them would make the cost jump.
    plan = with_chosen_step(plan, CPU_COUNT, table.free)

    def weighted(values: Floats) -> Floats:
        return np.asarray(values[:, counts] * np.sqrt(data.weights[counts]))

    predictor = Predictor(plan, free, times)
    low, high = np.array(list(table.free.values())).T
    solution = least_squares.solve(
        lambda points: weighted(predictor.values(points) - data.values),
        low,
        high,
        lambda point: weighted(predictor.slopes(point)).T,
    )
    if not solution.has_converged:
        warn("The fit stopped before it converged. Narrow the ranges, or free fewer parameters.")
    if unknown := [
        name for name, error in zip(names, solution.standard_errors, strict=True) if error == np.inf
    ]:
        warn(
            f"The data do not determine {', '.join(unknown)}: other values fit as well. Free fewer parameters."
        )

    # As an ordinary run, so that its step is checked and any failure is reported.
    best = Execution(plan.changed(set=plan.spec.set | dict(zip(names, solution.point.tolist(), strict=True))))
    run = best.into_memory()
    for message in best.warnings():
        warn(message)
    if "time" not in run.dims:
        raise InputError(
            "nothing in fit.observe changes with time. Observe a state, or something made of one."
        )
    fitted = predictor.values(solution.point[None])[0]
    by_row, units = ("observation", "series"), [run[name].attrs.get("units", "") for name in outputs]
    return xarray.Dataset(
        {
            "estimate": ("parameter", solution.point),
            "standard_error": ("parameter", solution.standard_errors),
            "at_bound": ("parameter", solution.at_bound),
            "observed": (by_row, data.values),
            "fitted": (by_row, fitted),
            "residual": (by_row, data.values - fitted, {"long_name": "observed minus fitted"}),
            "curve": (("time", "series"), run[outputs].to_dataarray().values.T),
        },
        {
            "parameter": np.array(names, dtype=object),
            "series": np.array(list(table.observe), dtype=object),
            "series_units": ("series", np.array(units, dtype=object)),
            "observed_at": ("observation", data.clock, run[clock].attrs),
            **run.coords,
        },
        {"model": model.name, "clock": clock},
    )
