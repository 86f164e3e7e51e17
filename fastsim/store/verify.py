"""Finds the files of a store that are missing or corrupt."""

import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from fastsim.store import chunks
from fastsim.store.store import LAYOUT, MARKERS, METADATA, Layout, Record, read_each


@dataclass(frozen=True)
class Damage:
    key: str
    is_missing: bool
    block: int | None = None  # None for metadata and coordinates


def find_damage(record: Record) -> list[Damage]:
    """The files that are missing or corrupt. It reads every file but those of pending blocks."""
    layout, marked = record.store.layout(), sorted(record.marked_blocks())
    if layout is None:
        return [Damage(LAYOUT, record.store.storage.read(LAYOUT) is None)] if marked else []
    by_block = read_each(lambda block: list(_in_block(record, layout, block)), marked)
    return [*_in_layout(record, layout), *(damage for _, found in by_block for damage in found)]


def _in_layout(record: Record, layout: Layout) -> Iterator[Damage]:
    copies = record.consolidated.get("metadata", {}) if record.consolidated else None
    for key, checksum in layout.checksums.items():
        data = record.store.storage.read(key)
        name, _, rest = key.partition("/")
        if data is None or zlib.crc32(data) != checksum:
            yield Damage(key, data is None)
        elif rest == METADATA and copies is not None and copies.get(name) != json.loads(data):
            yield Damage(METADATA, is_missing=False)
            copies = None  # the root is reported once


def _in_block(record: Record, layout: Layout, block: int) -> Iterator[Damage]:
    bad_marker = Damage(f"{MARKERS}/{block}", False, block)
    if (marker := record.store.marker(block)) is None:
        yield bad_marker
        return
    for name, dimensions in layout.results.items():
        key = chunks.chunk_key(name, record.blocks, block, dimensions, record.separator)
        chunk = record.store.storage.read(key)
        # The marker's copy of the checksum shows up a sound chunk that belongs somewhere else.
        if not (chunk and chunks.is_intact(chunk) and chunks.checksum([chunk]) == marker.checksums.get(name)):
            yield Damage(key, chunk is None, block)
        elif name == "status" and chunks.count_statuses(chunks.decode(chunk, "int8")) != marker.statuses:
            yield bad_marker
