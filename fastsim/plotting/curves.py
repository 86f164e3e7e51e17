"""Lines and quantile bands."""

import itertools
import math
import warnings
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes

from fastsim.errors import InputError
from fastsim.plotting import canvas
from fastsim.results.selection import is_numeric

_QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]
BANDS_NOTE = "median, with the middle 50 % and 90 % of runs"
_MAX_MARKERS = 15
_MAX_VECTOR_POINTS = 20_000  # more would make a huge SVG or PDF


def draw_curves(
    panel: Axes,
    variables: list[xarray.DataArray],
    x: str | None,
    pooled: list[str],
    is_scatter: bool = False,
    is_summarised: bool = False,
) -> dict[str, Any]:
    """Draws a curve for each variable and place off `x`, with bands over `pooled`. Returns the legend's entries.

    If `is_summarised`, `pooled` runs over five edges: outer and inner low, the middle, inner and outer high.
    """
    along = variables[0][x] if x else xarray.DataArray(np.array([""], dtype=object), dims="_none")
    curves = []
    for variable in variables:
        others = [dim for dim in variable.dims if dim not in (*along.dims, *pooled)]
        if (count := len(variables) * math.prod(variable.sizes[dim] for dim in others)) > canvas.MAX_LINES:
            raise InputError(
                f"That would be {count:,} curves, along {', '.join(map(str, others)) or 'the variables'}. "
                f"Select at most {canvas.MAX_LINES}, or use panels or the kind 'bands'."
            )
        variable = variable.assign_coords({dim: variable[dim] for dim in others})
        for places in itertools.product(*(range(variable.sizes[dim]) for dim in others)):
            curve = variable.isel(dict(zip(others, places, strict=True)))
            words = [canvas.title(variable)] if len(variables) > 1 else []
            words += [canvas.place(curve[dim]) for dim in others]
            curves.append((", ".join(words), curve.transpose(..., *along.dims, missing_dims="ignore")))

    is_continuous, entries = is_numeric(along), {}
    order = np.argsort(along.values) if is_continuous else np.arange(along.size)
    for number, (name, curve) in enumerate(curves):
        style = canvas.line_style(number)
        at = along.values[order] if is_continuous else order + 0.6 * ((number + 0.5) / len(curves) - 0.5)
        values = curve.values.reshape(-1, along.size)[:, order]
        if pooled:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where all are NaN
                quantiles = values if is_summarised else np.nanquantile(values, _QUANTILES, axis=0)
            for low, high, opacity in [(0, 4, 0.15), (1, 3, 0.3)]:
                band: dict[str, Any] = {"color": style["color"], "alpha": opacity}
                if is_continuous:
                    panel.fill_between(at, quantiles[low], quantiles[high], linewidth=0, **band)
                else:
                    panel.vlines(at, quantiles[low], quantiles[high], linewidth=12, **band)
            values = quantiles[2:3]
        if not is_continuous:
            style |= {"linestyle": "none", "marker": "os^"[number // len(canvas.COLOURS)]}
        elif is_scatter:
            style |= {"linestyle": "none", "marker": "."}
        elif along.size <= _MAX_MARKERS:
            style["marker"] = "."
        (entries[name],) = panel.plot(at, values[0], rasterized=along.size > _MAX_VECTOR_POINTS, **style)

    if not is_continuous:
        panel.set_xticks(*canvas.ticks(along), rotation=30, ha="right")
        panel.set_xlim(-0.5, along.size - 0.5)
    panel.set_xlabel(canvas.label(along) if x else "")
    shared = canvas.with_unit("value", variables[0].attrs.get("units", ""))
    panel.set_ylabel(canvas.label(variables[0]) if len(variables) == 1 else shared)
    panel.grid(alpha=0.25)
    return entries
