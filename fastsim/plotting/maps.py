"""Heat maps of amounts, and maps of codes such as regimes."""

from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from fastsim.arrays import Floats
from fastsim.errors import InputError, warn
from fastsim.plotting import canvas
from fastsim.results.selection import as_text, flag_meanings, is_numeric

_NO_VALUE = "#BBBBBB"
_MAX_MARKED = 5  # so few cells are so wide that a scale would suggest values that were never run
# Paul Tol's muted colours follow, for maps with many codes. Black is kept for contours.
_CODE_COLOURS = [
    *(colour for colour in canvas.COLOURS if colour != "#000000"),
    *["#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#DDCC77", "#CC6677", "#88CCEE"],
]


def draw_map(
    panel: Axes, values: xarray.DataArray, whole: xarray.DataArray, x: str, y: str, is_difference: bool
) -> dict[str, Any]:
    """Draws a map, coloured by `whole`, the variable in all panels. Returns the legend's entries."""
    across, up, grid = _grid(values, x, y)
    across, up = _edges(across, panel.get_xscale()), _edges(up, panel.get_yscale())
    finite = whole.values[np.isfinite(whole.values)]
    entries: dict[str, Any] = {}
    panel.set_facecolor(_NO_VALUE)
    if meanings := flag_meanings(whole):
        if len(codes := np.unique(finite)) > len(_CODE_COLOURS):
            problem = f"{whole.name} takes {len(codes)} values, too many to tell apart"
            raise InputError(f"{problem}. Select a part.")
        ranks = np.where(np.isnan(grid), np.nan, np.searchsorted(codes, grid))
        norm = Normalize(-0.5, len(_CODE_COLOURS) - 0.5)
        panel.pcolormesh(across, up, ranks, cmap=ListedColormap(_CODE_COLOURS), norm=norm, rasterized=True)
        for code, colour in zip(codes, _CODE_COLOURS, strict=False):
            entries[meanings.get(int(code), as_text(code))] = Patch(color=colour)
    else:
        low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
        norm = CenteredNorm(halfrange=max(-low, high) or 1) if is_difference else Normalize(low, high)
        colours = "RdBu_r" if is_difference else "viridis"
        mesh = panel.pcolormesh(across, up, grid, cmap=colours, norm=norm, rasterized=True)
        panel.figure.colorbar(mesh, ax=panel, label=canvas.label(whole))
    if finite.size < whole.size:
        entries["no value"] = Patch(color=_NO_VALUE)
    for axis, name in [(panel.xaxis, x), (panel.yaxis, y)]:
        axis.set_label_text(canvas.label(values[name]))
        if not is_numeric(values[name]):
            axis.set_ticks(*canvas.ticks(values[name]))
        elif values[name].size <= _MAX_MARKED:
            axis.set_ticks(values[name].values, [f"{each:.6g}" for each in values[name].values])
            axis.set_ticks([], minor=True)
    return entries


def draw_contour(
    panel: Axes, values: xarray.DataArray, level: float, x: str, y: str, number: int
) -> dict[str, Any]:
    """Draws the line where `values` is at `level`. Returns its entry in the legend."""
    name = f"{values.name} = {as_text(level)}"
    if values.ndim != 2 or not {x, y} <= {*values.coords, *values.dims}:
        raise InputError(f"{values.name} does not vary along just {x} and {y}. Select one value of the rest.")
    across, up, grid = _grid(values, x, y)
    dashes = ["solid", "dashed", "dotted", "dashdot"][number % 4]
    if min(grid.shape) > 1 and (grid < level).any() and (grid > level).any():
        finite = np.ma.masked_invalid(grid)
        lines = panel.contour(across, up, finite, [level], colors="black", linestyles=dashes)
        lines.set_path_effects([withStroke(linewidth=3, foreground="white")])  # to show on dark colours too
    else:
        warn(f"There is no contour {name} in a panel, because {values.name} does not cross that level there.")
    return {name: Line2D([], [], color="black", linestyle=dashes)}  # type: ignore[arg-type]


def _edges(centres: Floats, scale: str) -> Floats:
    """The edges of the cells, halfway between their centres as the axis shows them."""
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    centres = centres.astype(float)
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.abs(centres) / 2 + (centres == 0)
    between = centres[:-1] + halves[: len(centres) - 1]
    return np.concatenate([centres[:1] - halves[0], between, centres[-1:] + halves[-1]])


def _grid(values: xarray.DataArray, x: str, y: str) -> tuple[Floats, Floats, Floats]:
    for name in (x, y):
        values = values.sortby(values[name]) if is_numeric(values[name]) else values
    across, up = (
        values[name].values if is_numeric(values[name]) else np.arange(values[name].size, dtype=float)
        for name in (x, y)
    )
    return across, up, values.transpose(*values[y].dims, *values[x].dims).values.astype(float)
