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


def stored_tables(storage: Storage, sweep: str) -> list[RunsTable]:
    """The tables of a stored sweep, checked against `sweep`, the store's record."""
    axes = json.loads(sweep)["axes"]
    return [_table(storage, name, axis["table"]) for name, axis in axes.items() if "table" in axis]


def _table(storage: Storage, axis: str, summary: dict[str, Any]) -> RunsTable:
    size = summary["rows"]
    columns = {name: _coordinate(storage, coordinate_name(name), size, "<f8") for name in summary["columns"]}
    dtype = "O" if "labels" in summary else "<i8" if "numbers" in summary else None
    table = RunsTable(columns, _coordinate(storage, axis, size, dtype) if dtype else None)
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
            parts.append(chunks.decode(chunk, dtype))
        except ValueError:
            raise _lost(storage, f"{key} was changed") from None
    return np.concatenate(parts)[:size]


def _lost(storage: Storage, cause: str) -> StoreError:
    return StoreError(
        f"{cause} in {storage}, so it no longer has the sweep's table. "
        "Restore that from a copy, or run the sweep file again with --overwrite."
    )
