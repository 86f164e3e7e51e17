"""Pictures of answers: tornado bars, Sobol indices, and a fit against its data."""

import numpy as np
import xarray
from matplotlib.figure import Figure

from fastsim.errors import InputError, warn
from fastsim.plotting import canvas
from fastsim.plotting.curves import draw_curves

_MAX_BARS = 20
_OFFSETS = (-0.2, 0.2)  # of the two bars in a parameter's row


def _bars(ranked: xarray.Dataset) -> tuple[Figure, xarray.Dataset]:
    """A figure with a row for each of the first parameters, and those."""
    shown = ranked.isel(parameter=slice(_MAX_BARS))
    names = [canvas.plain(name) for name in shown["parameter"].values]
    width = 5.2 + canvas.INCHES_PER_LETTER * max(map(len, names))
    figure, (panel,) = canvas.make_panels(1, width, 1.6 + 0.3 * len(names))
    panel.set_yticks(range(len(names)), names)
    panel.set_ylim(len(names) - 0.5, -0.5)
    panel.axvline(0, color="black", linewidth=0.8)
    if len(names) < ranked.sizes["parameter"]:
        panel.set_ylabel(f"the first {len(names)} of {ranked.sizes['parameter']} parameters")
    return figure, shown


def tornado(ranking: xarray.Dataset) -> Figure:
    figure, shown = _bars(ranking)
    panel, rows, entries = figure.axes[0], np.arange(shown.sizes["parameter"]), {}
    for side, sign, shift, colour in zip(("lowered", "raised"), "-+", _OFFSETS, canvas.COLOURS, strict=False):
        name = f"{sign}{100 * ranking.attrs['change']:g}%"
        entries[name] = panel.barh(rows + shift, shown[side].fillna(0), 0.4, color=colour)
        for row in rows[np.isnan(shown[side].values)]:
            panel.text(0, row + shift, f" no value at {name}", va="center", fontsize="x-small")
    baseline = ranking["baseline"]
    text = f"change in {ranking.attrs['variable']} from {float(baseline):.4g}"
    panel.set_xlabel(canvas.with_unit(text, baseline.attrs.get("units", "")))
    canvas.add_legends(figure, [entries])
    return figure


def sobol(indices: xarray.Dataset) -> Figure:
    """Bars, or curves if the indices run over one more dimension."""
    others = [str(dim) for dim in indices["ST"].dims if dim != "parameter"]
    if len(others) > 1:
        raise InputError(f"The indices vary along {' and '.join(others)}. Select one value of all but one.")
    variable = indices.attrs.get("variable")
    if indices["ST"].isnull().all():
        warn(f"{variable} does not vary over the sample, so it has no indices.")
    if others:
        figure, panels = canvas.make_panels(2)
        pairs = zip(panels, (indices["S1"], indices["ST"]), strict=True)
        canvas.add_legends(figure, [draw_curves(panel, [index], others[0], []) for panel, index in pairs])
        return figure
    figure, shown = _bars(indices.sortby(-indices["ST"]))
    panel, rows, entries = figure.axes[0], np.arange(shown.sizes["parameter"]), {}
    meanings = {"S1": "S1: alone", "ST": "ST: with interactions"}
    for index, shift, colour in zip(meanings, _OFFSETS, canvas.COLOURS, strict=False):
        margin = (shown[f"{index}_high"] - shown[index]).values
        entries[meanings[index]] = panel.barh(rows + shift, shown[index], 0.4, xerr=margin, color=colour)
    panel.set_xlabel(canvas.plain(f"share of the variance of {variable}, with 95 % interval"))
    canvas.add_legends(figure, [entries])
    return figure


def fit_against_data(fit: xarray.Dataset) -> Figure:
    figure, panels = canvas.make_panels(fit.sizes["series"])
    clock = fit[fit.attrs["clock"]]
    for number, panel in enumerate(panels):
        series = fit.isel(series=number)
        (curve,) = panel.plot(clock, series["curve"], color=canvas.COLOURS[0])
        (points,) = panel.plot(series["observed_at"], series["observed"], "o", color=canvas.COLOURS[3])
        panel.set_xlabel(canvas.label(clock))
        panel.set_ylabel(canvas.with_unit(series["series"].item(), series["series_units"].item()))
        panel.grid(alpha=0.25)
    canvas.add_legends(figure, [{"fitted": curve, "observed": points}])
    return figure
