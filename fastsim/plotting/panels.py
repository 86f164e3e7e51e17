"""Shares out a selection's dimensions among panels, axes, colours and bands."""

from collections.abc import Mapping
from dataclasses import dataclass

import psutil
import xarray
from matplotlib.figure import Figure

from fastsim.errors import InputError, suggest
from fastsim.formatting import format_bytes
from fastsim.plotting import canvas, curves, maps
from fastsim.results import selection
from fastsim.results.selection import axes_with, flag_meanings, is_numeric

_COPIES = 4  # of a selection that drawing it holds at once


@dataclass
class Layout:
    """Puts the variables `names` of `part` into panels."""

    part: xarray.Dataset
    names: list[str]
    panels: str | None

    @property
    def dims(self) -> list[str]:
        """Those within a panel, in the sweep's order."""
        every = dict.fromkeys(str(dim) for name in self.names for dim in self.part[name].dims)
        if self.panels is not None and self.panels not in every:
            raise InputError(
                f"There is no dimension '{self.panels}' for panels. {suggest(self.panels, every)}"
            )
        return [dim for dim in every if dim != self.panels]

    def dim_of(self, coordinate: str) -> str:
        known = [str(name) for name in (*self.dims, *self.part.coords) if self.part[name].ndim == 1]
        known = [name for name in dict.fromkeys(known) if self.part[name].dims[0] in self.dims]
        if coordinate not in known:
            raise InputError(
                f"There is no coordinate '{coordinate}' to draw along. {suggest(coordinate, known)}"
            )
        dim = str(self.part[coordinate].dims[0])
        if lacking := [name for name in self.names if dim not in self.part[name].dims]:
            raise InputError(f"{lacking[0]} does not vary along {dim}. Plot it on its own.")
        return dim

    def load(self) -> xarray.Dataset:
        """The values, with those of failed runs as NaN."""
        if _COPIES * self.part.nbytes > psutil.virtual_memory().available:
            raise InputError(
                f"The selection is {format_bytes(self.part.nbytes)}, too much to draw. Select less."
            )
        part = self.part.compute()
        if self.names == ["status"]:  # a map of the failures themselves
            return part
        selection.warn_of_failures(part["status"])
        for name in self.names:
            if name != "status":
                part[name] = (
                    part[name].where(selection.has_values(part["status"])).assign_attrs(part[name].attrs)
                )
        return part

    def pieces(self, part: xarray.Dataset) -> list[tuple[str, xarray.Dataset]]:
        """Each panel's title and share of `part`."""
        if self.panels is None:
            return [("", part)]
        labels = self.part[self.panels]
        return [
            (canvas.plain(canvas.place(labels[i])), part.isel({self.panels: i}, missing_dims="ignore"))
            for i in range(labels.size)
        ]

    def scale(self, coordinate: str | None) -> str:
        return (
            "log"
            if coordinate in axes_with(self.part, "logspace") and (self.part[coordinate] > 0).all()
            else "linear"
        )

    def curves(self, x: str | None, *, has_bands: bool) -> Figure:
        if coded := [name for name in self.names if flag_meanings(self.part[name])]:
            raise InputError(f"{coded[0]} holds codes, not amounts. Draw it as a map.")
        drawn = [*axes_with(self.part, "sample"), *selection.unlabelled_tables(self.part)]
        tables = [dim for dim in self.dims if dim in axes_with(self.part, "table")]
        samples = [dim for dim in self.dims if dim in drawn] or tables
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
        is_shared = len({self.part[name].attrs.get("units") for name in self.names}) == 1 and all(
            dim in (along, *pooled) for dim in self.dims
        )
        groups = [self.names] if is_shared else [[name] for name in self.names]
        figure, panels = canvas.make_panels(
            len(groups) * (self.part.sizes[self.panels] if self.panels else 1)
        )
        part = self.load()
        for name in self.names if pooled else []:
            if gaps := int((part[name].isnull() & selection.has_values(part["status"])).sum()):
                selection.warn(
                    f"The bands leave out {gaps:,} values of {name} that are NaN in runs that ended well."
                )
        cells = [(group, *piece) for group in groups for piece in self.pieces(part)]
        entries, is_scatter = [], along in (*drawn, *tables)  # neighbouring rows have nothing in common
        for panel, (group, title, piece) in zip(panels, cells, strict=True):
            if self.scale(x) == "log":
                panel.set_xscale("log")
            entries.append(
                curves.draw_curves(panel, [piece[name] for name in group], x, pooled, is_scatter=is_scatter)
            )
            panel.set_title(title)
        canvas.add_legends(figure, entries)
        return figure

    def maps(
        self,
        x: str | None,
        y: str | None,
        contoured: xarray.Dataset | None,
        levels: Mapping[str, float],
        *,
        is_difference: bool,
    ) -> Figure:
        if len(self.dims) != 2:
            advice = "Select one value of the others" if len(self.dims) > 2 else "Select less, or draw lines"
            raise InputError(
                f"A map needs two dimensions, but here are {', '.join(self.dims) or 'none'}. {advice}."
            )
        named = [self.dim_of(each) for each in (x, y) if each]
        if len(set(named)) < len(named):
            raise InputError(f"x and y both run along {named[0]}. Change one.")
        unnamed = iter(dim for dim in self.dims if dim not in named)
        x, y = x or next(unnamed), y or next(unnamed)
        for each in (x, y):
            self.dim_of(each)
        count = len(self.names) * (self.part.sizes[self.panels] if self.panels else 1)
        figure, panels = canvas.make_panels(count, 4.8, 4.2)
        part, entries = self.load(), []
        guides = (
            xarray.Dataset()
            if contoured is None
            else contoured.where(selection.has_values(contoured["status"]))
        )
        guides = guides.compute().assign({name: part[name] for name in levels if name in self.names})
        cells = [
            (name, *piece, guide)
            for name in self.names
            for piece, (_, guide) in zip(self.pieces(part), self.pieces(guides), strict=True)
        ]
        for panel, (name, title, piece, guide) in zip(panels, cells, strict=True):
            panel.set(xscale=self.scale(x), yscale=self.scale(y))
            entries.append(maps.draw_map(panel, piece[name], part[name], x, y, is_difference=is_difference))
            for number, (other, level) in enumerate(levels.items()):
                entries[-1] |= maps.draw_contour(panel, guide[other], level, x, y, number)
            panel.set_title(title or (canvas.plain(name) if flag_meanings(part[name]) else ""))
        canvas.add_legends(figure, entries)
        return figure
