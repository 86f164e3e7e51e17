"""The part of a result that a plot, an export or an index is about."""

import functools
import json
import math
import numbers
import operator
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas
import xarray
from numpy.typing import NDArray

from fastsim.compiler.statistics import SUMMARIES
from fastsim.compiler.status import HAVE_VALUES, Status
from fastsim.errors import InputError, suggest, warn
from fastsim.formatting import format_number
from fastsim.sweep.outputs import STATUS
from fastsim.sweep.reducers.reduction import FAILED_RUNS, STATISTIC

Choices = Mapping[str, Any]  # by coordinate: a value, a list of them, a slice, or the text of any of these

_MAX_SUGGESTIONS = 10_000  # labels among which the nearest is sought
_ROUNDING = 1e-12  # relative; more than np.linspace or np.arange leaves


def axes_with(result: xarray.Dataset, key: str) -> dict[str, dict[str, Any]]:
    """The result's axes that have `key` in the sweep, with all that the sweep says of each."""
    axes = json.loads(result.attrs.get("sweep", "{}")).get("axes", {})
    return {name: axis for name, axis in axes.items() if key in axis and name in result.dims}


def unlabelled_tables(result: xarray.Dataset) -> list[str]:
    """The table axes whose rows have no names, as a posterior's have none."""
    return [name for name, axis in axes_with(result, "table").items() if "labels" not in axis["table"]]


def is_reduced(result: xarray.Dataset) -> bool:
    """Whether the result holds statistics across runs, in place of the runs."""
    return bool(_reduction_keys(result))


def _reduction_keys(result: xarray.Dataset) -> dict[str, Any]:
    output = json.loads(result.attrs.get("sweep", "{}")).get("output", {})
    keys: dict[str, Any] = json.loads(result.attrs.get("reduce", "{}")) or output.get("reduce", {})
    return keys


def is_numeric(values: xarray.DataArray) -> bool:
    return values.dtype.kind in "fiu"


def flag_meanings(variable: xarray.DataArray) -> dict[int, str]:
    """What each code stands for. It is empty unless the variable holds CF flags."""
    codes, meanings = variable.attrs.get("flag_values", []), variable.attrs.get("flag_meanings", "")
    return dict(zip(map(int, np.atleast_1d(codes)), meanings.split(), strict=True))


def as_text(label: Any) -> str:
    return format_number(float(label)) if isinstance(label, numbers.Real) else str(label)


def has_values(status: xarray.DataArray) -> xarray.DataArray:
    return status.isin(HAVE_VALUES)


def without_failures(part: xarray.Dataset, names: Iterable[Hashable]) -> xarray.Dataset:
    """`part`, with these variables NaN in the runs that have no values."""
    is_kept = has_values(part["status"])
    return part.assign({name: part[name].where(is_kept).assign_attrs(part[name].attrs) for name in names})


def with_positions(part: xarray.Dataset, dims: Iterable[Hashable]) -> xarray.Dataset:
    """`part`, with positions as the coordinate of those `dims` that have none, as a sample has none."""
    bare = (dim for dim in dims if dim in part.dims and dim not in part.coords)
    return part.assign_coords({dim: pandas.RangeIndex(part.sizes[dim]) for dim in bare})


def variable_names(result: xarray.Dataset) -> list[str]:
    """The result's variables, in the sweep's order and without those about the runs themselves."""
    check_is_result(result)
    names = dict.fromkeys([*result.attrs.get("variables", "").split(), *map(str, result.data_vars)])
    return [name for name in names if name in result.data_vars and name not in ("status", "step_error")]


def _advice_on_lacking(result: xarray.Dataset, name: str) -> str:
    """Advice on a name that is no variable. If it could have been saved, the nearest name would mislead."""
    if name in result.coords:
        return "It is a coordinate. Select by it, and name a variable."
    if "=" in name:
        return "Put --select before each NAME=VALUE."
    if "," in name:
        return "Give each name by itself, without commas."
    if "." in name:
        return "A file to write goes after its option, such as -o."
    if name not in result.attrs.get("variables", "").split():
        known = result.attrs.get("model_variables", "").split()
        if name in known:
            return f'To save it, add "{name}" to output.variables and run the sweep again.'
        for statistic in (each.value for each in SUMMARIES):
            if (variable := name.removesuffix(f"_{statistic}")) in known:
                entry = "{ first_crossing = LEVEL }" if statistic == "first_crossing" else f'"{statistic}"'
                return f"To save it, add {entry} to output.summaries.{variable} and run the sweep again."
    return suggest(name, sorted(map(str, result)))


def check_is_result(result: object) -> None:
    if isinstance(result, xarray.DataArray):
        raise InputError(
            f"This is one variable. Pass its dataset, and name '{result.name}' among the variables."
        )
    if not isinstance(result, xarray.Dataset) or not (
        "status" in result or "fastsim_version" in result.attrs
    ):
        raise InputError("This is not a sweep's dataset. Pass what Sweep.run or open_results gave.")


def with_status(result: xarray.Dataset) -> xarray.Dataset:
    """`result`, in which every run counts as ok if the user has dropped `status`. One that is masked is pending."""
    if "status" in result and result["status"].dtype.kind == "f":  # as Dataset.where leaves it
        codes = result["status"].fillna(Status.PENDING.value).astype(STATUS.dtype)
        return result.assign(status=codes.assign_attrs(STATUS.attributes))
    if "status" in result:
        return result
    axes = json.loads(result.attrs.get("sweep", "{}")).get("axes", {})
    sizes = {name: result.sizes[name] for name in axes if name in result.dims}
    return result.assign(status=xarray.Variable((), np.int8(Status.OK), STATUS.attributes).set_dims(sizes))


def choose(
    result: xarray.Dataset, names: Sequence[str], select: Choices | None = None, minus: Choices | None = None
) -> xarray.Dataset:
    """The named variables and `status`, at `select`, less their values at `minus` run by run."""
    check_is_result(result)
    result = with_status(result)
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"A variable is given by its name in quotes, not as {name!r:.60}.")
        if name not in result.data_vars:
            raise InputError(f"The result has no variable '{name}'. {_advice_on_lacking(result, name)}")
    places, origin = _places(result, select or {}), _places(result, minus or {})
    # A part of a sample must keep the positions that it had.
    part = with_positions(result[list(dict.fromkeys([*names, "status"]))], places)
    chosen = _with_sound_status(part.isel(places, missing_dims="ignore"))
    chosen.attrs = result.attrs | ({"select": _in_words(select)} if select else {})
    if baseline := _reduction_keys(result).get("minus"):
        chosen.attrs["minus"] = _in_words(baseline)
    if not origin:
        return chosen
    for dim, place in origin.items():
        if not isinstance(place, int):
            raise InputError(f"minus takes one value of {dim}, not several. Name the one to subtract.")
    if (
        is_reduced(result)
        and STATISTIC in chosen.coords
        and not chosen[STATISTIC].isin(["mean", "sum"]).all()
    ):
        raise InputError(
            "A difference of statistics is not the statistic of the runs' differences, but for a mean or a sum. "
            "Select one of those, or give minus to the reduction."
        )
    reference = _with_sound_status(part.isel(places | origin, missing_dims="ignore", drop=True))
    what = chosen.attrs["minus"] = _in_words(minus or {})
    for name in names:
        if flag_meanings(part[name]):
            raise InputError(f"{name} holds codes, which cannot be subtracted. Name other variables.")
        if lacking := [dim for dim in origin if dim not in part[name].dims]:
            raise InputError(f"{name} does not vary along {lacking[0]}. Name only variables that do.")
        difference = chosen[name].variable - reference[name].variable
        meaning = part[name].attrs.get("long_name", name)
        difference.attrs = part[name].attrs | {"long_name": f"{meaning}, minus that at {what}"}
        chosen[name] = difference
    own, other = chosen["status"], xarray.DataArray(reference["status"].variable)
    # A difference is only as good as the worse of its two runs.
    chosen["status"] = own.where(~has_values(own) | (other == int(Status.OK)), other)
    chosen["status"].attrs = own.attrs
    return chosen


def _in_words(choices: Choices) -> str:
    return ", ".join(f"{name} = {as_text(value)}" for name, value in choices.items())


def _with_sound_status(part: xarray.Dataset) -> xarray.Dataset:
    """`part`, with a status that follows from the values if arithmetic has spoilt it, as in `new - old`.

    That shows in a run that has values, though its status is pending or no status at all.
    """
    status = part["status"]
    is_odd = ~status.isin([each for each in Status if each is not Status.PENDING])
    amounts = [each for name, each in part.items() if each.dtype.kind == "f" and name != "status"]
    if not amounts or not is_odd.any():
        return part
    found = (each.notnull().any([dim for dim in each.dims if dim not in status.dims]) for each in amounts)
    has_any = functools.reduce(operator.or_, found).compute()
    if not (is_odd & has_any).any():
        return part
    codes = xarray.where(has_any, Status.OK.value, Status.PENDING.value).astype(STATUS.dtype)
    return part.assign(status=(status.dims, codes.variable.set_dims(status.sizes).data, STATUS.attributes))


def warn_of_failures(status: xarray.DataArray) -> None:
    if failed := int((~has_values(status)).sum()):
        advice = (
            " If arithmetic on the dataset has changed status, drop that." if failed == status.size else ""
        )
        warn(f"Left out {failed:,} of {status.size:,} runs, which failed or are not done.{advice}")
    for message in range_warnings(status):
        warn(message)


def range_warnings(status: xarray.DataArray) -> list[str]:
    strayed = int((status == int(Status.OUT_OF_RANGE)).sum())
    message = f"Kept {strayed:,} of {status.size:,} runs in which a state left its declared range."
    return [message] if strayed else []


def warn_of_left_out(reduced: xarray.Dataset, select: Choices | None) -> None:
    """Warns of the runs that the selected statistics of a reduced result do not describe."""
    failed = reduced.get(FAILED_RUNS, xarray.DataArray(0))
    if count := int(failed.isel(_places(reduced, select or {}), missing_dims="ignore").sum()):
        warn(f"These statistics leave out {count:,} runs, which failed.")


def _places(result: xarray.Dataset, choices: Choices) -> dict[str, int | NDArray[np.intp] | slice]:
    """Positions by dimension. One value removes its dimension, and a list or a range keeps it."""
    if not isinstance(choices, Mapping):
        raise InputError(f"A selection is a dictionary, as in {{'beta': 0.1}}, not {choices!r:.60}.")
    known = [str(name) for name in dict.fromkeys([*result.dims, *result.coords]) if result[name].ndim == 1]
    places: dict[str, int | NDArray[np.intp] | slice] = {}
    for name, wanted in choices.items():
        if name not in known:
            raise InputError(f"The result has no coordinate '{name}' to select by. {suggest(name, known)}")
        coordinate = result[name].compute()
        if (dim := str(coordinate.dims[0])) in places:
            raise InputError(f"{dim} is selected twice, the second time by {name}. Keep one.")
        wanted = _parsed(coordinate, wanted) if isinstance(wanted, str) else wanted
        if isinstance(wanted, slice):
            found = _between(coordinate, wanted)
        elif np.size(wanted):
            matches = (_equal(coordinate, each) for each in np.atleast_1d(np.array(wanted, dtype=object)))
            found = np.array(list(dict.fromkeys(np.concatenate(list(matches)))))
        else:
            raise InputError(f"The selection of {name} is empty. Give at least one value.")
        if len(found) == 1 and not isinstance(wanted, slice) and not np.ndim(wanted):
            places[dim] = int(found[0])
        else:
            places[dim] = slice(found[0], found[-1] + 1) if (np.diff(found) == 1).all() else found
    return places


def _parsed(coordinate: xarray.DataArray, text: str) -> Any:
    if not is_numeric(coordinate):
        return text if text in coordinate.values.tolist() or "," not in text else text.split(",")
    try:
        if ":" in text:
            low, high = (float(end) if end.strip() else None for end in text.split(":"))
            return slice(low, high)
        return [float(each) for each in text.split(",")] if "," in text else float(text)
    except ValueError:
        advice = "Write 0.1, a list 0.1,0.2 or a range 0.1:0.5."
        if "=" in text:
            advice = "Repeat the option for each NAME=VALUE."
        raise InputError(f"{coordinate.name} takes numbers, not '{text}'. {advice}") from None


def _snapped(values: NDArray[Any], wanted: Any) -> Any:
    """The value that is `wanted` but for rounding, as np.linspace's 0.30000000000000004 is 0.3, or else `wanted`."""
    finite = values[np.isfinite(values)]
    if values.dtype.kind != "f" or not finite.size or not math.isfinite(wanted):
        return wanted
    nearest = finite[np.abs(finite - wanted).argmin()]
    # Along an axis that crosses 0, the values near it carry the rounding of the ends.
    size = max(abs(wanted), min(-finite.min(), finite.max()))
    return nearest if abs(nearest - wanted) <= _ROUNDING * size else wanted


def _between(coordinate: xarray.DataArray, span: slice) -> NDArray[np.intp]:
    has_numbers = all(end is None or np.asarray(end).dtype.kind in "fiu" for end in (span.start, span.stop))
    if not (is_numeric(coordinate) and has_numbers) or span.step is not None:
        raise InputError(f"A range of {coordinate.name} needs numbers and no step. List the values instead.")
    values = coordinate.values
    low = -np.inf if span.start is None else _snapped(values, span.start)
    high = np.inf if span.stop is None else _snapped(values, span.stop)
    if not len(found := np.flatnonzero((low <= values) & (values <= high))):
        advice = f"Choose between {values.min():g} and {values.max():g}."
        raise InputError(f"{coordinate.name} has no value from {low:g} to {high:g}. {advice}")
    return found


def _equal(coordinate: xarray.DataArray, wanted: Any) -> NDArray[np.intp]:
    values = coordinate.values
    if not is_numeric(coordinate):
        label = str(wanted) if str(wanted) in values.tolist() else str(wanted).strip()
        if len(found := np.flatnonzero(values == label)):
            return found
        advice = suggest(label, map(str, values[:_MAX_SUGGESTIONS]))
        raise InputError(f"{coordinate.name} has no '{label}'. {advice}")
    if not isinstance(wanted, numbers.Real):
        raise InputError(f"{coordinate.name} takes numbers, not {wanted!r}. Give one of its values.")
    if len(found := np.flatnonzero(values == _snapped(values, wanted))):
        return found
    nearest = as_text(values[np.nan_to_num(np.abs(values - wanted), nan=np.inf).argmin()])
    raise InputError(f"{coordinate.name} has no value {as_text(wanted)}. The nearest is {nearest}.")
