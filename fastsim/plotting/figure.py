"""Chooses the picture that suits a selection."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar

import matplotlib
import xarray
from matplotlib.figure import Figure

from fastsim.errors import InputError
from fastsim.plotting import canvas, charts, curves
from fastsim.plotting.panels import Panels
from fastsim.plotting.reduced import as_bands
from fastsim.plotting.work_precision import work_precision
from fastsim.results import selection, sensitivity
from fastsim.results.selection import Choices, axes_with, flag_meanings, is_numeric
from fastsim.sweep.reducers.reduction import STATISTIC
from fastsim.validation import Section, one_of, validate

# The results that are no sweep's, by a variable that only they have.
_CHARTS = {"ST_high": charts.sobol, "curve": charts.fit_against_data, "runs_per_second": work_precision}


class _Options(Section):
    examples: ClassVar = {"contour": '{"R0": 1}'}

    kind: Annotated[str, one_of("lines", "bands", "map", "tornado", "sobol")] | None = None
    x: str | None = None
    y: str | None = None
    panels: str | None = None
    contour: dict[str, float] | None = None


def plot(
    result: xarray.Dataset,
    variables: str | Sequence[str] | None = None,
    *,
    select: Choices | None = None,
    minus: Choices | None = None,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
    panels: str | None = None,
    contour: Mapping[str, float] | None = None,
) -> Figure:
    """A matplotlib figure of a sweep's result, or of what `fit`, `sobol_indices` or `compare` gave.

    result: the dataset. Only what is shown is read. Only a sweep's result takes further arguments.
    variables: a name or several. Default: all that have a time, or else all.
    select: by coordinate, a value, a list, or a slice that includes both ends.
    minus: by coordinate, the value whose runs are subtracted, run by run, as in {"policy": "baseline"}.
    kind: "lines", "bands", "map", "tornado" or "sobol". By default it follows from the dimensions.
    x, y: the coordinates across and, in a map, up.
    panels: a dimension that gets a panel for each value.
    contour: by variable, a level to draw on a map, as in {"R0": 1}.

    >>> import fastsim
    >>> result = fastsim.Sweep("workout", axes={"beta": [0.05, 0.1]}).run()
    >>> fastsim.plot(result, "O", select={"time": slice(0, 50)}).savefig("obese.png")
    """
    options = {"minus": minus, "x": x, "y": y, "panels": panels, "contour": contour}
    validate(_Options, {"kind": kind, "x": x, "y": y, "panels": panels, "contour": contour})
    with matplotlib.rc_context({"text.usetex": False}):
        if isinstance(result, xarray.Dataset) and "status" not in result:
            for mark, chart in _CHARTS.items():
                if mark in result:
                    _refuse({"variables": variables, "select": select, "kind": kind} | options, "this result")
                    return chart(result)
        names = [variables] if isinstance(variables, str) else list(variables or _default_variables(result))
        guides = selection.choose(result, list(contour or {}), select) if contour else None
        part = selection.choose(result, names, select, minus)
        asked, kind = kind, kind or ("map" if y or contour else _natural_kind(part, names, x, panels))
        fixed = (dim for dim in result.dims if dim in part.coords and dim not in part.dims)
        notes = [canvas.place(part[dim]) for dim in fixed]
        if selection.is_reduced(result):
            selection.warn_of_left_out(result, select)
        has_statistics = selection.is_reduced(result) and all(STATISTIC in part[name].dims for name in names)
        if has_statistics and STATISTIC not in (x, y, panels) and kind not in ("tornado", "sobol"):
            if (asked == "bands" or (asked is None and kind == "lines")) and (bands := as_bands(part, names)):
                figure = Panels(bands[0], names, panels).curves(x, has_bands=True, is_summarised=True)
                figure.suptitle(canvas.plain("; ".join([*notes, bands[1]])), fontsize="medium")
                return figure
            if asked == "bands" and not axes_with(part, "sample"):
                raise InputError(
                    "Bands need two quantiles, or mean and std, or min and max. Draw lines instead."
                )
            panels = panels or (None if asked == "lines" else STATISTIC)  # statistics differ in their units
        if kind in ("tornado", "sobol"):
            _refuse(options | {"minus": None}, f"the kind '{kind}'")
            if len(names) > 1:
                raise InputError(f"The kind '{kind}' shows one variable. Name one of {', '.join(names)}.")
            if kind == "sobol":
                figure = charts.sobol(sensitivity.sobol_indices(part, names[0]))
            else:
                figure = charts.tornado(sensitivity.one_at_a_time_effects(part, names[0]))
        elif kind == "map":
            figure = Panels(part, names, panels, is_difference=bool(minus)).maps(x, y, guides, contour or {})
        else:
            _refuse({"y": y, "contour": contour}, f"the kind '{kind}'")
            figure = Panels(part, names, panels).curves(x, has_bands=kind == "bands")
            notes += [curves.BANDS_NOTE] if kind == "bands" else []
        figure.suptitle(canvas.plain("; ".join(notes)), fontsize="medium")
        return figure


def _refuse(options: Mapping[str, object], what: str) -> None:
    if given := [name for name, value in options.items() if value]:
        raise InputError(f"'{given[0]}' does not apply to {what}. Leave it out.")


def _default_variables(result: xarray.Dataset) -> list[str]:
    names = selection.variable_names(result)
    if selection.is_reduced(result):
        names = [name for name in names if result[name].dtype.kind == "f"]  # not the counts of runs
    return [name for name in names if "time" in result[name].dims] or names


def _natural_kind(part: xarray.Dataset, names: list[str], x: str | None, panels: str | None) -> str:
    dims = [dim for dim in part.dims if dim != panels]
    if any(flag_meanings(part[name]) for name in names):
        return "map"
    long_tables = [dim for dim in selection.unlabelled_tables(part) if part.sizes[dim] > canvas.MAX_LINES]
    samples = {*axes_with(part, "sample"), *long_tables}
    if samples - {panels, *(part[x].dims if x in part.coords else [x])}:
        return "bands"
    if "time" in dims or samples:
        return "lines"
    if axes_with(part, "one_at_a_time"):
        return "tornado"
    grids = [dim for dim in dims if is_numeric(part[dim]) and dim not in axes_with(part, "table")]
    return "map" if sum(part.sizes[dim] > 1 for dim in grids) > 1 else "lines"
