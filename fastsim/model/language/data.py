"""Arrays and lookups that a model gives as lists or as CSV files."""

import itertools
import math
from collections.abc import Mapping, Sequence

from fastsim.errors import InputError, suggest
from fastsim.files.table import Row, Table
from fastsim.model.language.dimensions import Key

Elements = Mapping[str, Sequence[str]]  # of each dimension of an array, in order


def read_points(table: Table) -> list[tuple[float, float]]:
    if len(table.body[0].cells) != 2:
        raise table.error(table.body[0], "a lookup has two columns, x and y. Remove any others.")
    x, y = (1, 0) if table.header and [cell.lower() for cell in table.header.cells] == ["y", "x"] else (0, 1)
    return [(table.number(row, x), table.number(row, y)) for row in table.body]


def read_array(table: Table, elements: Elements) -> dict[Key, float]:
    """An array's values by elements, from a row for each or from a grid whose columns are the last dimension.

    Labels may be left out, and then the order counts.
    """
    dims, shape = list(elements), [len(labels) for labels in elements.values()]
    header, body, width = table.header, table.body, len(table.body[0].cells)
    if header and width > 1 and not any(header.cells[1:]):
        header = None  # a title
    has_extra_row = len(dims) == 1 and width == 2 and len(body) == shape[0] + 1
    if header is None and has_extra_row and not _find(body[0].cells[0], elements[dims[0]]):
        header, body = body[0], body[1:]  # its column is headed by a number, such as a year
    is_long = (
        width == len(dims) + 1
        and any(_find(body[0].cells[-2], labels) for labels in elements.values())
        and len(body) > math.prod(shape[:-1]) + (len(dims) > 1)
    )
    if is_long or width == 1 or (len(dims) == 1 and width == 2 and len(body) == shape[0]):
        row_dims, columns = dims, [()]
    else:
        if header is None and len(body) == math.prod(shape[:-1]) + 1:
            header, body = body[0], body[1:]  # its labels are numbers
        if width not in (shape[-1], shape[-1] + len(dims) - 1):
            expected = f"a value for each of the {shape[-1]} elements of {dims[-1]}"
            raise table.error(body[0], f"expected {expected}.")
        row_dims, columns = dims[:-1], _columns(table, header, dims[-1], elements[dims[-1]])  # type: ignore[assignment]

    keys = list(itertools.product(*(elements[dim] for dim in row_dims)))
    if width > len(columns):
        order = _label_order(table, header, row_dims, dims)
        places = list(zip(order, row_dims, strict=True))
        found = [tuple(_label(table, row, i, dim, elements[dim]) for i, dim in places) for row in body]
        seen: set[Key] = set()
        for row, key in zip(body, found, strict=True):
            if key in seen:
                raise table.error(row, f"{', '.join(key)} has a row already. Keep one.")
            seen.add(key)
        if missing := [key for key in keys if key not in seen]:
            raise InputError(f"{table.name} has no row for {', '.join(missing[0])}. Add one.")
        keys = found
    elif len(body) != len(keys):
        array = " x ".join(dims)
        raise InputError(f"{table.name} has {len(body)} rows of numbers, but {array} needs {len(keys)}.")
    return {
        (*key, *column): table.number(row, position - len(columns))
        for key, row in zip(keys, body, strict=True)
        for position, column in enumerate(columns)
    }


def _find(cell: str, labels: Sequence[str]) -> str | None:
    alike = [label for label in labels if label.casefold() == cell.casefold()]
    return cell if cell in labels else alike[0] if len(alike) == 1 else None


def _label(table: Table, row: Row, column: int, dim: str, labels: Sequence[str]) -> str:
    cell = row.cells[column]
    if (label := _find(cell, labels)) is None:
        raise table.error(row, f"'{cell}' is not an element of {dim}. {suggest(cell, labels)}")
    return label


def _label_order(table: Table, header: Row | None, row_dims: list[str], dims: list[str]) -> list[int]:
    """The column of each dimension's labels: as the header says, if it names them all."""
    named = [_find(cell, dims) for cell in header.cells[: len(row_dims)]] if header else []
    if set(named) == set(row_dims):
        return [named.index(dim) for dim in row_dims]
    if header and any(name not in (None, dim) for name, dim in zip(named, row_dims, strict=True)):
        expected = ", ".join(row_dims)
        raise table.error(header, f"the columns of labels must be {expected}. Rearrange the table.")
    return list(range(len(row_dims)))


def _columns(table: Table, header: Row | None, dim: str, labels: Sequence[str]) -> list[tuple[str]]:
    if header is None:
        return [(label,) for label in labels]
    # R leaves out the corner.
    filled = Row(header.number, [""] * len(labels) + [cell for cell in header.cells if cell])
    columns = [(_label(table, filled, column, dim, labels),) for column in range(-len(labels), 0)]
    if len(set(columns)) < len(columns):
        raise table.error(header, f"an element of {dim} heads two columns. Give each one column.")
    return columns
