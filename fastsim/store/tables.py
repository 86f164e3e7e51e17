"""Reads the values of a sweep's `table` axes back from the store's coordinates."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim.errors import StoreError
from fastsim.store import chunks
from fastsim.store.storage import Storage
from fastsim.sweep.axes.axis import coordinate_name
from fastsim.sweep.axes.table_values import RunsTable
from fastsim.sweep.labels import MAX_FIXED_WIDTH_LABELS

TABLES = "_run/tables/"  # for the columns of an axis that is reduced, and so has no coordinates


def stored_tables(storage: Storage, sweep: str, format_number: int) -> list[RunsTable]:
    """The tables of a stored sweep, checked against `sweep`, the store's record."""
    keys = json.loads(sweep)
    reduced = keys.get("output", {}).get("reduce", {}).get("over", [])
    tables = {name: axis["table"] for name, axis in keys["axes"].items() if "table" in axis}
    return [
        _table(storage, TABLES if name in reduced else "", name, each, format_number)
        for name, each in tables.items()
    ]


def _table(
    storage: Storage, folder: str, axis: str, summary: dict[str, Any], format_number: int
) -> RunsTable:
    has_fixed_width = format_number >= 3 and not folder and summary["rows"] <= MAX_FIXED_WIDTH_LABELS

    def read(name: str, dtype: str) -> NDArray[Any]:
        return _coordinate(
            storage, folder + name, summary["rows"], "U" if dtype == "O" and has_fixed_width else dtype
        )

    columns = {name: read(coordinate_name(name), "<f8") for name in summary["columns"]}
    kept = {name: read(name, np.dtype(dtype).char) for name, (dtype, _) in summary.get("keep", {}).items()}
    dtype = "O" if "labels" in summary else "<i8" if "numbers" in summary else None
    table = RunsTable(columns, read(axis, dtype) if dtype else None, kept)
    if table.summary != summary:
        raise _lost(storage, f"A coordinate along {axis} was changed")
    return table


def _coordinate(storage: Storage, name: str, size: int, dtype: str) -> NDArray[Any]:
    """A coordinate's values, read without its metadata so that damage to those can be repaired."""
    parts: list[NDArray[Any]] = []
    while sum(map(len, parts)) < size:
        key = f"{name}/c/{len(parts)}"
        if not (chunk := storage.read(key)) or not chunks.is_intact(chunk):
            raise _lost(storage, f"{key} is missing or corrupt")
        try:
            parts.append(_labels(chunk, size) if dtype == "U" else chunks.decode(chunk, dtype))
        except ValueError:
            raise _lost(storage, f"{key} was changed") from None
    return np.concatenate(parts)[:size]


def _labels(chunk: bytes, size: int) -> NDArray[Any]:
    letters = chunks.decode(chunk, "<u4").reshape(size, -1)
    return letters.view(f"<U{letters.shape[1]}").ravel().astype(object)


def _lost(storage: Storage, cause: str) -> StoreError:
    return StoreError(
        f"{cause} in {storage}, so it no longer has the sweep's table. "
        "Restore that from a copy, or run the sweep file again with --overwrite."
    )
