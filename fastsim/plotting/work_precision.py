"""The work-precision chart of a comparison: speed against error, with a curve for each solver."""

import numpy as np
import xarray
from matplotlib.figure import Figure

from fastsim.plotting import canvas

_STYLES = [("-", "o"), (":", "^"), ("--", "s")]  # of each form of solver
_COLOURS = [colour for colour in canvas.COLOURS if colour != "#F0E442"]  # yellow is too faint for a line


def work_precision(table: xarray.Dataset) -> Figure:
    figure, (panel,) = canvas.make_panels(1, 6, 4.4)
    forms = list(dict.fromkeys(table["form"].values))
    methods = [name.split()[-1] for name in table["solver"].values]
    colours = {
        name: _COLOURS[i % len(_COLOURS)] for i, name in enumerate(dict.fromkeys(map(str.lower, methods)))
    }
    entries = {}
    for position, method in enumerate(methods):
        curve = table.isel(solver=position)
        errors, rates = curve["error"].values, curve["runs_per_second"].values
        if (shown := errors < 1).any():  # a larger error leaves no digit
            dashes, marker = _STYLES[forms.index(curve["form"].item()) % len(_STYLES)]
            errors = np.maximum(errors[shown], np.finfo(float).eps)  # so that an exact result has a place
            (entries[curve["solver"].item()],) = panel.plot(
                errors, rates[shown], marker + dashes, color=colours[method.lower()], markersize=4
            )
    panel.axvline(table.attrs["matched_error"], color="grey", linewidth=0.8, zorder=0)
    panel.set(xscale="log", yscale="log", xlabel="largest relative error", ylabel="runs per second, one core")
    panel.set_title(canvas.plain(f"{table.attrs['model']}: speed against accuracy"), fontsize="medium")
    panel.invert_xaxis()
    panel.grid(alpha=0.25)
    canvas.add_legends(figure, [entries])
    return figure
