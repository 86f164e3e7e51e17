"""Which parameters matter: Sobol indices from a Saltelli sample, and one-at-a-time effects."""

import json
from statistics import NormalDist

import numpy as np
import xarray

from fastsim.errors import InputError, warn
from fastsim.results import selection
from fastsim.results.selection import Choices, as_text, axes_with, choose, has_values, warn_of_failures

_STANDARD_ERRORS = NormalDist().inv_cdf(0.975)  # either side, in a 95 % interval
_ERRORS_OF_NOISE = 3  # a spread of fewer estimated errors is no variation
_MAX_RELATIVE_NOISE = 1e-5
_ROUNDING = {"float32": 1e-7, "float64": 1e-13}  # a relative spread below this is no variation
_MIN_DRAWS = 32  # for a normal interval to mean anything


def _saltelli_axes(result: xarray.Dataset) -> list[str]:
    return [name for name, axis in axes_with(result, "sample").items() if axis["sample"] == "saltelli"]


def sobol_indices(result: xarray.Dataset, name: str) -> xarray.Dataset:
    """The shares of the variance of `name` that each parameter of the result's `saltelli` axis explains.

    result: a sweep's dataset, with one such axis whole and no failed run.
    name: one of its variables, such as "O" or "O_max".

    `S1` is the share of a parameter alone and `ST` includes its interactions. `S1_low`, `S1_high`, `ST_low` and
    `ST_high` bound 95 % intervals. They run over `parameter` and the variable's other dimensions, and are NaN
    where it varies by no more than the solver's error.

    The estimators are (b) and (f) in table 2 of Saltelli et al. (2010).

    >>> import fastsim
    >>> draws = {"sample": "saltelli", "n": 64, "ranges": {"beta": [0.05, 0.1], "gamma": [0.05, 0.2]}}
    >>> result = fastsim.Sweep("workout", axes={"draw": draws}).run()
    >>> fastsim.sobol_indices(result.isel(time=-1), "O").ST.parameter.values.tolist()
    ['beta', 'gamma']
    """
    part = choose(result, [name])
    axis, parameters = _design(part)
    if failed := int((~has_values(part["status"])).sum()):
        raise InputError(
            f"{failed:,} of {part['status'].size:,} runs failed or are not done, and leaving them out would "
            "bias the indices. Narrow the ranges or shorten the step, and run the sweep again."
        )
    warn_of_failures(part["status"])
    values = _amounts(part, name)
    groups = len(parameters) + 2
    if (draws := part.sizes[axis] // groups) < _MIN_DRAWS:
        warn(f"With n = {draws}, neither the indices nor their intervals can be trusted. Use 1024 or more.")
    rest = values.isel({axis: 0}, drop=True).drop_vars("parameter", errors="ignore")
    a, b, *mixed = (values.variable.isel({axis: slice(i, None, groups)}).astype(float) for i in range(groups))
    change = xarray.Variable.concat([each - a for each in mixed], "parameter")
    mean = (a + b).mean(axis) / 2
    spread = ((a - mean) ** 2 + (b - mean) ** 2) / 2
    variance = spread.mean(axis)
    variance = variance.where(variance > _noise(part, name, mean) ** 2)

    indices = xarray.Dataset(coords={"parameter": np.array(parameters, dtype=object), **rest.coords})
    for index, order, terms in [("S1", "first-order", change * (b - mean)), ("ST", "total", change**2 / 2)]:
        share = terms.mean(axis) / variance
        # The delta method for a ratio of means, as if the draws were independent.
        margin = _STANDARD_ERRORS * (((terms - share * spread) ** 2).mean(axis) / draws) ** 0.5 / variance
        for suffix, value, phrase in [
            ("", share, ""),
            ("_low", share - margin, "lower 95 % limit of the "),
            ("_high", share + margin, "upper 95 % limit of the "),
        ]:
            value.attrs = {"long_name": f"{phrase}{order} Sobol index of {name}", "units": "1"}
            indices[index + suffix] = value
    indices["missing"] = (~np.isfinite(values.variable)).sum()
    with np.errstate(invalid="ignore"):
        indices = indices.compute()  # all at once, so that a store is read once
    if missing := int(indices["missing"]):
        raise InputError(
            f"{name} is NaN or infinite in {missing:,} places, as when a level is never crossed. "
            "Sobol indices need a value from every run: choose another variable, or narrow the ranges."
        )
    return indices.drop_vars("missing").assign_attrs(variable=name)


def _noise(part: xarray.Dataset, name: str, mean: xarray.Variable) -> xarray.Variable:
    """The spread that rounding, or the solver's estimated error, gives a variable that does not vary."""
    error = _ERRORS_OF_NOISE * json.loads(part.attrs.get("step_error_absolute", "{}")).get(name, 0)
    # The estimate is the largest of all times and elements, and says nothing of the far smaller ones.
    error = (_MAX_RELATIVE_NOISE * abs(mean)).clip(max=error) if mean.ndim or "time" in part.coords else error
    bits = json.loads(part.attrs.get("sweep", "{}")).get("output", {}).get("keep_bits", np.inf)
    rounding = max(_ROUNDING.get(part[name].dtype.name, 0), 2.0 ** (1 - bits))
    noise: xarray.Variable = (rounding * abs(mean)).clip(min=error)
    return noise


def _amounts(part: xarray.Dataset, name: str) -> xarray.DataArray:
    if selection.flag_meanings(part[name]):
        raise InputError(f"{name} holds codes, not amounts, so it has no sensitivity. Name another variable.")
    if "parameter" in part.dims:
        raise InputError("The result has a dimension 'parameter' already. Select one value of it.")
    return part[name]


def _design(part: xarray.Dataset) -> tuple[str, list[str]]:
    """The Saltelli axis and its parameters."""
    if len(found := _saltelli_axes(part)) != 1:
        advice = "Select one run of the others" if found else "Run the sweep with one"
        raise InputError(
            f'Sobol indices need one axis with sample = "saltelli", and this result has {len(found)}. {advice}.'
        )
    design = axes_with(part, "sample")[found[0]]
    parameters = list(design["ranges"])
    groups, first = len(parameters) + 2, parameters[0].replace(" ", "")
    if part.sizes[found[0]] % groups == 0 and first in part.coords:
        drawn = part[first].values.reshape(-1, groups)
        is_grouped = (drawn[:, 2] == drawn[:, 1]).all() and (drawn[:, 3:] == drawn[:, :1]).all()
        if is_grouped and len(drawn) == design["n"]:
            return found[0], parameters
    raise InputError(f"The runs along {found[0]} were cut or reordered. Pass that axis whole, as it was run.")


def one_at_a_time_effects(result: xarray.Dataset, name: str) -> xarray.Dataset:
    """One-at-a-time effects: `baseline`, and how far each parameter `lowered` and `raised` moves `name` from it."""
    part = choose(result, [name])
    if not (found := axes_with(part, "one_at_a_time")):
        raise InputError("A ranking needs an axis with one_at_a_time, and this result has none. Add one.")
    ((axis, design),) = found.items()
    if others := [str(dim) for dim in _amounts(part, name).dims if dim != axis]:
        raise InputError(f"A ranking needs one number a run. Select one value of {' and of '.join(others)}.")
    part = part.compute()
    values = part[name].where(has_values(part["status"])).values.astype(float)
    factors, labels = part["factor"].values, part["parameter"].values
    if not np.isfinite(values[factors == 1]).any():
        raise InputError(
            f"The baseline has no value of {name} to compare with: it failed, is NaN or was not selected. "
            "Keep it in the selection, or choose another variable."
        )
    warn_of_failures(part["status"])
    baseline, parameters = values[factors == 1][0], list(dict.fromkeys(labels[factors != 1]))
    ranking = xarray.Dataset(coords={"parameter": np.array(parameters, dtype=object)})
    ranking["baseline"] = ((), baseline, part[name].attrs)
    ranking.attrs = {"variable": name, "change": design["one_at_a_time"]}
    for side, rows in [("lowered", factors < 1), ("raised", factors > 1)]:
        changes = dict(zip(labels[rows], values[rows] - baseline, strict=True))
        ranking[side] = ("parameter", [changes.get(each, np.nan) for each in parameters])
    # The widest comes first, and a change that leaves no value at all is the most drastic.
    widths = np.nan_to_num(np.maximum(abs(ranking["lowered"]), abs(ranking["raised"])), nan=np.inf)
    return ranking.isel(parameter=np.argsort(-widths, kind="stable"))


def ranking(result: xarray.Dataset, name: str | None, select: Choices) -> tuple[xarray.Dataset, str]:
    """Sobol indices or one-at-a-time effects, as the design allows, largest first; and their subject in words."""
    name = name or selection.variable_names(result)[0]
    part = choose(result, [name], select)
    if not (axes := _saltelli_axes(part) or list(axes_with(part, "one_at_a_time"))):
        raise InputError(
            'Sensitivity needs an axis with sample = "saltelli" or one_at_a_time, and this result has none. '
            "Run the sweep with one."
        )
    part = part.isel(time=-1) if "time" in part.dims else part
    if others := [str(dim) for dim in part[name].dims if dim != axes[0]]:
        example = f"{others[0]}={as_text(part[others[0]].values[0])}"
        raise InputError(f"{name} also varies along {', '.join(others)}. Select one value, as in {example}.")
    fixed = (dim for dim in result.dims if dim in part.coords and dim not in axes)
    places = [f"{dim} = {as_text(part[dim].values[()])}" for dim in fixed]
    subject = f"{name} at {', '.join(places)}" if places else name
    if not _saltelli_axes(part):
        return one_at_a_time_effects(part, name), subject
    if (indices := sobol_indices(part, name))["ST"].isnull().all():
        raise InputError(f"{subject} does not vary over the sample. Choose another variable or time.")
    return indices.sortby(-indices["ST"]), subject
