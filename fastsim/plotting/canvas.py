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
MOST_LINES = len(COLOURS) * len(_DASHES)
_MOST_PANELS = 24
_MOST_TICKS, _SPARSE_TICKS = 40, 10
_LABEL_WIDTH = 40
INCHES_PER_LETTER = 0.075


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain Figure as a line of text, until pyplot has drawn one."""
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def plain(text: object) -> str:
    """Matplotlib would read what stands between dollar signs as a formula."""
    return str(text).replace("$", r"\$")


def with_unit(text: str, unit: str) -> str:
    text = text if unit in ("", "1", "unspecified") else f"{text} ({unit})"
    words = (word.replace("_", " ") if len(word) > _LABEL_WIDTH else word for word in text.split())
    return plain(textwrap.fill(" ".join(words), _LABEL_WIDTH))


def title(values: xarray.DataArray) -> str:
    """Its name and what it is."""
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
    places = range(
        0, labels.size, 1 if labels.size <= _MOST_TICKS else math.ceil(labels.size / _SPARSE_TICKS)
    )
    return places, list(map(plain, labels.values[:: places.step]))


def line_style(number: int) -> dict[str, Any]:
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": _DASHES[number // len(COLOURS) % len(_DASHES)],
    }


def make_panels(count: int, width: float = 5.2, height: float = 3.6) -> tuple[Figure, list[Axes]]:
    if count > _MOST_PANELS:
        raise InputError(f"That would be {count:,} panels. Select at most {_MOST_PANELS}.")
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = _Figure(figsize=(width * columns + 1, height * rows + 0.4), layout="constrained")
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def add_legends(figure: Figure, entries: Sequence[dict[str, Any]]) -> None:
    """From each panel's artists by label: one beside the figure if they all agree, or else one in each."""
    if all(list(each) == list(entries[0]) for each in entries):
        if any(entries[0]):
            figure.set_figwidth(figure.get_figwidth() + INCHES_PER_LETTER * max(map(len, entries[0])))
            figure.legend(
                entries[0].values(), map(plain, entries[0]), loc="outside right center", frameon=False
            )
        return
    for panel, each in zip(figure.axes, entries, strict=False):
        if any(each):
            panel.legend(each.values(), map(plain, each), fontsize="small")
