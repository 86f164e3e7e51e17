"""The axis that has a run for each row of a table."""

import contextlib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim.arrays import Floats
from fastsim.errors import InputError, error_context
from fastsim.files.table import Columns, open_columns
from fastsim.files.table.cells import NUMBER
from fastsim.ir.settings import check_value, find_inputs
from fastsim.ir.system import Input, System
from fastsim.sweep.axes.axis import Axis, Setting, by_array, listed, setting_coordinates
from fastsim.sweep.axes.headings import match_columns
from fastsim.sweep.axes.table_values import RunsTable
from fastsim.sweep.schema import AxisSpec, SweepSpec

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,14}")  # as it prints, so 007 stays text
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")  # digits that a number would lose
_TOTAL = re.compile(r"(grand )?(total[es]?|totaal|sum(me|ma|a)?|somme|gesamt):?", re.IGNORECASE)


def read_tables(spec: SweepSpec, system: System, folder: Path) -> SweepSpec:
    """The sweep with each table's values in place of its source. Paths start from `folder`."""
    tables = []
    for name, axis in spec.table_axes.items():
        with error_context(f"axes.{name}"):
            tables.append(_read(axis, system, folder))
    return spec.with_tables(tables)


def table_axis(name: str, table: RunsTable, system: System) -> Axis:
    """An axis of rows. Without labels it has no coordinate of its own, like a sample."""
    settings = [
        Setting(target, find_inputs(system, target), values.__getitem__)
        for target, values in table.columns.items()
    ]
    coordinates = setting_coordinates(name, table.size, system, settings)
    if table.labels is not None:
        if name in table.columns:
            raise InputError(f"its labels and its values of {name} cannot share that name. Rename the axis.")
        coordinates.insert(0, listed(name, name, table.labels))
    coordinates += (listed(column, name, values) for column, values in table.kept.items())
    return Axis(name=name, size=table.size, settings=settings, coordinates=coordinates, is_listed=True)


def _read(spec: AxisSpec, system: System, folder: Path) -> RunsTable:
    names = [*(spec.columns.values() if spec.columns else system.settable), *filter(None, [spec.label])]
    names += spec.keep or []
    table = open_columns(spec.table, folder, names, sheet=spec.sheet, array_dims=system.dimensions)
    label = None if spec.label is None else table.find(spec.label)
    kept = {name: table.find(name) for name in spec.keep or []}
    sources = match_columns(table, system, spec.columns, {label, *kept.values()})
    if both := [name for name, column in kept.items() if column in sources.values() and not spec.columns]:
        raise table.error(
            f"'{both[0]}' sets the model, so it is a coordinate already. Take it out of keep. "
            "Or, if it should set nothing, name the columns that do in 'columns'."
        )
    table.check_as_runs(sorted(set(sources.values())))
    if not table.size:
        raise table.error("there is no row below the header. Add a row for each run.")
    numbers = {column: table.numbers(column) for column in sorted(set(sources.values()))}
    _refuse_total(table, numbers.values())
    for index, column in sorted(sources.items(), key=lambda source: source[1]):
        _check(table, column, numbers[column], system.inputs[index])
    named = by_array(system, {index: numbers[column] for index, column in sources.items()})
    labels = _own_labels(table, set(sources.values())) if label is None else _labels(table, label)
    columns = {name: values for name, (_, values) in named.items()}
    return RunsTable(columns, labels, {name: _kept(table, column) for name, column in kept.items()})


def _kept(table: Columns, column: int) -> NDArray[Any]:
    """A column as whole numbers, as numbers with NaN in the gaps, or else as text."""
    texts = table.texts(column)
    if all(map(_WHOLE_NUMBER.fullmatch, texts)):
        return np.array(list(map(int, texts)), dtype=np.int64)
    distinct = set(texts) - {""}
    if any(map(NUMBER.fullmatch, distinct)) and not any(map(_CODE.fullmatch, distinct)):
        if all(map(NUMBER.fullmatch, distinct)):
            return table.numbers(column)
        with contextlib.suppress(InputError):  # words that are no gaps, as in "1, 2, 3+"
            return table.numbers(column)
    return np.array(list(map(str, texts)), dtype=object)


def _check(table: Columns, column: int, values: Floats, target: Input) -> None:
    is_sound = np.isfinite(values) & (target.bounds.low <= values) & (values <= target.bounds.high)
    if is_sound.all():
        return
    row = int(is_sound.argmin())
    if np.isnan(values[row]):
        raise table.error(
            f"it has no value under '{table.headings[column]}'. Give it one, or remove the row.", row
        )
    with error_context(table.place(row)):
        check_value(target, float(values[row]))


def _refuse_total(table: Columns, columns: Iterable[Floats]) -> None:
    """Refuses a last row that adds up the others, since it is no run."""
    with np.errstate(all="ignore"):
        if table.size < 3 or not any(each[-1] and np.isclose(each[-1], each[:-1].sum()) for each in columns):
            return
    for column in range(len(table.headings)):
        with contextlib.suppress(InputError):  # the column is not in use, and need not be sound
            if _TOTAL.fullmatch(word := table.texts(column)[-1]):
                break
    else:
        return
    raise table.error(
        f"'{word}' adds up the rows above it. Remove it, or rename it to run it.", table.size - 1
    )


def _labels(table: Columns, column: int) -> NDArray[Any]:
    texts, heading = table.texts(column), table.headings[column]
    if "" in texts:
        raise table.error(f"it has no label under '{heading}'. Give it one.", texts.index(""))
    if len(set(texts)) < len(texts):
        first_rows: dict[str, int] = {}
        row = next(row for row, text in enumerate(texts) if first_rows.setdefault(text, row) != row)
        raise table.error(f"an earlier row has the label '{texts[row]}' too. Make them differ.", row)
    if all(map(_WHOLE_NUMBER.fullmatch, texts)):
        return np.array(list(map(int, texts)), dtype=np.int64)
    return np.array(list(map(str, texts)), dtype=object)


def _own_labels(table: Columns, used: set[int]) -> NDArray[Any] | None:
    """The labels in a DataFrame's index or a Dataset's coordinate, if it can serve."""
    if len(table.index) != 1 or table.index[0] in used or not table.index_has_labels:
        return None
    try:
        return _labels(table, table.index[0])
    except InputError:
        return None
