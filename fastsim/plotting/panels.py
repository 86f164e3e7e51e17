"""Shares out a selection's dimensions among panels, axes, colours and bands."""

from collections.abc import Mapping
from dataclasses import dataclass

import psutil
import xarray
from matplotlib.figure import Figure

from fastsim.errors import InputError, suggest, warn
from fastsim.formatting import format_bytes
from fastsim.plotting import canvas, curves, maps
from fastsim.results import selection
from fastsim.results.selection import axes_with, flag_meanings, has_values, is_numeric
from fastsim.sweep.reducers.reduction import STATISTIC

_COPIES = 4  # of a selection that drawing it holds at once


@dataclass
class Panels:
    """The panels that show the variables `names` of `part`, with one for each value of the dimension `by`."""

    part: xarray.Dataset
    names: list[str]
    by: str | None
    is_difference: bool = False  # a map's colours are then centred on 0

    @property
    def dims(self) -> list[str]:
        """The dimensions within a panel, in the sweep's order."""
        every = dict.fromkeys(str(dim) for name in self.names for dim in self.part[name].dims)
        if self.by is not None and self.by not in every:
            raise InputError(f"There is no dimension '{self.by}' for panels. {suggest(self.by, every)}")
        return [dim for dim in every if dim != self.by]

    def dim_of(self, coordinate: str) -> str:
        known = [str(name) for name in (*self.dims, *self.part.coords) if self.part[name].ndim == 1]
        known = [name for name in dict.fromkeys(known) if self.part[name].dims[0] in self.dims]
        if coordinate not in known:
            advice = suggest(coordinate, known)
            raise InputError(f"There is no coordinate '{coordinate}' to draw along. {advice}")
        dim = str(self.part[coordinate].dims[0])
        if lacking := [name for name in self.names if dim not in self.part[name].dims]:
            raise InputError(f"{lacking[0]} does not vary along {dim}. Plot it on its own.")
        return dim

    def load(self) -> xarray.Dataset:
        """The values, with those of failed runs as NaN."""
        if _COPIES * (size := self.part.nbytes) > psutil.virtual_memory().available:
            raise InputError(f"The selection is {format_bytes(size)}, too much to draw. Select less.")
        part = self.part.compute()
        if self.names == ["status"]:  # a map of the failures themselves
            return part
        selection.warn_of_failures(part["status"])
        return selection.without_failures(part, [name for name in self.names if name != "status"])

    def pieces(self, part: xarray.Dataset) -> list[tuple[str, xarray.Dataset]]:
        """Each panel's title and share of `part`."""
        if self.by is None:
            return [("", part)]
        titles = [canvas.plain(canvas.place(label)) for label in self.part[self.by]]
        return [(title, part.isel({self.by: i}, missing_dims="ignore")) for i, title in enumerate(titles)]

    def scale(self, coordinate: str | None) -> str:
        is_log = coordinate in axes_with(self.part, "logspace") and (self.part[coordinate] > 0).all()
        return "log" if is_log else "linear"

    def curves(self, x: str | None, *, has_bands: bool, is_summarised: bool = False) -> Figure:
        """Lines, or bands over samples. If `is_summarised`, the bands' edges are given along `statistic`."""
        if coded := [name for name in self.names if flag_meanings(self.part[name])]:
            raise InputError(f"{coded[0]} holds codes, not amounts. Draw it as a map.")
        drawn = [*axes_with(self.part, "sample"), *selection.unlabelled_tables(self.part)]
        tables = [dim for dim in self.dims if dim in axes_with(self.part, "table")]
        samples = [STATISTIC] if is_summarised else [dim for dim in self.dims if dim in drawn] or tables
        free = [dim for dim in self.dims if dim not in samples or not has_bands]
        numeric = [dim for dim in free if is_numeric(self.part[dim])]
        numeric.sort(key=lambda dim: self.part.sizes[dim] == 1)  # one value makes no curve
        x = x or ("time" if "time" in free else next(iter(numeric or free), None))
        along = x and self.dim_of(x)
        pooled = [dim for dim in samples or numeric if dim not in (along, "time")] if has_bands else []
        if has_bands and not pooled:
            raise InputError(
                "Bands need a sample, a table or an axis of numbers to run over. Use the kind 'lines'."
            )
        # Variables share a panel only if they share a unit, and nothing else needs the colours.
        units = {self.part[name].attrs.get("units") for name in self.names}
        is_shared = len(units) == 1 and set(self.dims) <= {along, *pooled}
        groups = [self.names] if is_shared else [[name] for name in self.names]
        figure, panels = canvas.make_panels(len(groups) * (self.part.sizes[self.by] if self.by else 1))
        part = self.load()
        for name in self.names if pooled and not is_summarised else []:
            if gaps := int((part[name].isnull() & has_values(part["status"])).sum()):
                warn(f"The bands leave out {gaps:,} values of {name} that are NaN in runs that ended well.")
        cells = [(group, *piece) for group in groups for piece in self.pieces(part)]
        entries, is_scatter = [], along in (*drawn, *tables)  # neighbouring rows have nothing in common
        for panel, (group, title, piece) in zip(panels, cells, strict=True):
            if self.scale(x) == "log":
                panel.set_xscale("log")
            variables = [piece[name] for name in group]
            entries.append(curves.draw_curves(panel, variables, x, pooled, is_scatter, is_summarised))
            panel.set_title(title)
        canvas.add_legends(figure, entries)
        return figure

    def maps(
        self, x: str | None, y: str | None, contoured: xarray.Dataset | None, levels: Mapping[str, float]
    ) -> Figure:
        if len(self.dims) != 2:
            advice = "Select one value of the others" if len(self.dims) > 2 else "Select less, or draw lines"
            found = ", ".join(self.dims) or "none"
            raise InputError(f"A map needs two dimensions, but here are {found}. {advice}.")
        named = [self.dim_of(each) for each in (x, y) if each]
        if len(set(named)) < len(named):
            raise InputError(f"x and y both run along {named[0]}. Change one.")
        unnamed = iter(dim for dim in self.dims if dim not in named)
        x, y = x or next(unnamed), y or next(unnamed)
        for each in (x, y):
            self.dim_of(each)
        count = len(self.names) * (self.part.sizes[self.by] if self.by else 1)
        figure, panels = canvas.make_panels(count, 4.8, 4.2)
        part, entries = self.load(), []
        guides = xarray.Dataset() if contoured is None else contoured.where(has_values(contoured["status"]))
        guides = guides.compute().assign({name: part[name] for name in levels if name in self.names})
        shares = list(zip(self.pieces(part), self.pieces(guides), strict=True))
        cells = [(name, title, piece, guide) for name in self.names for (title, piece), (_, guide) in shares]
        for panel, (name, title, piece, guide) in zip(panels, cells, strict=True):
            panel.set(xscale=self.scale(x), yscale=self.scale(y))
            entries.append(maps.draw_map(panel, piece[name], part[name], x, y, self.is_difference))
            for number, (other, level) in enumerate(levels.items()):
                entries[-1] |= maps.draw_contour(panel, guide[other], level, x, y, number)
            panel.set_title(title or (canvas.plain(name) if flag_meanings(part[name]) else ""))
        canvas.add_legends(figure, entries)
        return figure
