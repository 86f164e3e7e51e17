"""Bands from the statistics of a reduced result."""

import numpy as np
import xarray

from fastsim.sweep.reducers.reduction import STATISTIC


def as_bands(part: xarray.Dataset, names: list[str]) -> tuple[xarray.Dataset, str] | None:
    """`part` with the five edges of `curves.draw_curves` along `statistic`, and a note on what they are.

    They are quantiles if there are two, or else a standard deviation or the extremes. None if there is no band.
    """
    labels = [str(label) for label in part[STATISTIC].values]
    quantiles = sorted((each for each in labels if each.endswith("%")), key=lambda each: float(each[:-1]))
    centre = next((each for each in ("50%", "mean") if each in labels), None)
    ends = [each for each in quantiles if each != "50%"]
    if len(ends) < 2 or (centre == "50%" and centre in (quantiles[0], quantiles[-1])):
        ends = []
    values = part[names].reset_coords(drop=True)

    def at(label: str | None) -> xarray.Dataset:
        return values.sel({STATISTIC: label or labels[0]}, drop=True) * (1 if label else np.nan)

    if not ends and {"mean", "std"} <= set(labels):
        outer, note = (at("mean") - at("std"), at("mean") + at("std")), "mean, with one standard deviation"
        edges = [at(None), outer[0], at("mean"), outer[1], at(None)]
    elif ends := ends or (["min", "max"] if {"min", "max"} <= set(labels) else []):
        outer_ends = [ends[0], ends[-1]] if len(ends) >= 4 else [None, None]
        low, high = (
            (ends[len(ends) // 2 - 1], ends[-(len(ends) // 2)]) if len(ends) >= 4 else (ends[0], ends[-1])
        )
        edges = [at(each) for each in (outer_ends[0], low, centre, high, outer_ends[1])]
        spans = f"{low} to {high}" + (f" and {ends[0]} to {ends[-1]}" if len(ends) >= 4 else "")
        note = f"{'median' if centre == '50%' else centre}, with {spans}" if centre else spans
    else:
        return None
    stacked = xarray.concat(edges, STATISTIC)
    if any(np.isinf(stacked[name]).any() for name in names):
        note += "; not drawn where an edge is infinite"
    bands = {name: (stacked[name].dims, stacked[name].data, part[name].attrs) for name in names}
    return part.drop_dims(STATISTIC).assign(bands), note
