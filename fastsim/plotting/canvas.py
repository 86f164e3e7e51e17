"""What all plots share: colours, panels, and labels that stay text."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastsim.errors import InputError
from fastsim.results.selection import as_text, is_numeric

# Okabe and Ito's palette, which stays distinct in the common kinds of colour blindness.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#000000", "#F0E442"]
_DASHES = ["-", "--", ":"]
MAX_LINES = len(COLOURS) * len(_DASHES)
_MAX_PANELS = 24
_MAX_TICKS, _SPARSE_TICKS = 40, 10
_LABEL_WIDTH = 40
_MAX_ENTRIES_INSIDE = 8  # of a legend; more would hide the curves
_TITLE_INCHES = 0.3
INCHES_PER_LETTER = 0.075


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """The picture for a notebook, which shows a plain Figure as a line of text until pyplot has drawn one."""
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def plain(text: object) -> str:
    """The text with its dollar signs escaped, or Matplotlib would read a formula between them."""
    return str(text).replace("$", r"\$")


def with_unit(text: str, unit: str) -> str:
    text = text if unit in ("", "1", "unspecified") else f"{text} ({unit})"
    words = (word.replace("_", " ") if len(word) > _LABEL_WIDTH else word for word in text.split())
    return plain(textwrap.fill(" ".join(words), _LABEL_WIDTH))


def title(values: xarray.DataArray) -> str:
    """A variable's name and what it is."""
    name = str(values.name)
    meaning = str(values.attrs.get("long_name", name))
    return meaning if name == meaning or name in meaning.replace(",", " ").split() else f"{name}: {meaning}"


def label(values: xarray.DataArray) -> str:
    return with_unit(title(values), values.attrs.get("units", ""))


def place(coordinate: xarray.DataArray) -> str:
    """One value of a coordinate. A number needs its name, and a label speaks for itself."""
    value = as_text(coordinate.values[()])
    return f"{coordinate.name} = {value}" if is_numeric(coordinate) else value


def ticks(labels: xarray.DataArray) -> tuple[range, list[str]]:
    """Places and texts for named positions: all of them, or as many as can be read."""
    step = 1 if labels.size <= _MAX_TICKS else math.ceil(labels.size / _SPARSE_TICKS)
    return range(0, labels.size, step), list(map(plain, labels.values[::step]))


def line_style(number: int) -> dict[str, Any]:
    lap, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[lap % len(_DASHES)]}


def make_panels(count: int, width: float = 5.2, height: float = 3.6) -> tuple[Figure, list[Axes]]:
    if count > _MAX_PANELS:
        raise InputError(f"That would be {count:,} panels. Select at most {_MAX_PANELS}.")
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = _Figure(figsize=(width * columns + 1, height * rows + 0.4), layout="constrained")
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def add_legends(figure: Figure, entries: Sequence[dict[str, Any]]) -> None:
    """Adds one legend beside the figure if all panels' `entries` (artists by label) agree, or else one in each."""
    first, width = entries[0], figure.get_figwidth()
    if all(list(each) == list(first) for each in entries):
        if any(first):
            room = figure.get_figheight() - 2 * _TITLE_INCHES
            figure.set_figwidth(width + _fitted_legend(figure, first, room, loc="outside right center"))
        return
    widest = 0.0
    for panel, each in zip(figure.axes, entries, strict=False):
        rows, columns = panel.get_gridspec().get_geometry()  # type: ignore[union-attr]
        if len(each) > _MAX_ENTRIES_INSIDE:
            beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "fontsize": "small"}
            room = figure.get_figheight() / rows - 4 * _TITLE_INCHES
            widest = max(widest, columns * _fitted_legend(panel, each, room, **beside))
        elif any(each):
            panel.legend(each.values(), map(plain, each), fontsize="small")
    figure.set_figwidth(width + widest)


def _fitted_legend(owner: Figure | Axes, entries: dict[str, Any], height: float, **style: Any) -> float:
    """Adds a legend in the fewest columns that keep it within `height`, and returns its width. Both are inches."""
    for columns in range(1, len(entries) + 1):
        legend = owner.legend(entries.values(), map(plain, entries), ncols=columns, frameon=False, **style)
        box = legend.get_window_extent()
        if box.height <= height * legend.figure.dpi or columns == len(entries):
            break
        legend.remove()
    return box.width / legend.figure.dpi
