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
    """What is missing or corrupt. It reads every file but those of pending blocks."""
    store, layout, marked = record.store, record.store.layout(), sorted(record.marked_blocks())
    if layout is None:
        return [Damage(LAYOUT, store.storage.read(LAYOUT) is None)] if marked else []
    damage = list(_in_layout(record, layout))
    for _, found in read_each(lambda block: list(_in_block(record, layout, block)), marked):
        damage += found
    return damage


def _in_layout(record: Record, layout: Layout) -> Iterator[Damage]:
    store, consolidated = record.store, record.consolidated
    for key, checksum in layout.checksums.items():
        data = store.storage.read(key)
        name, _, rest = key.partition("/")
        if data is None or zlib.crc32(data) != checksum:
            yield Damage(key, data is None)
        elif (
            rest == METADATA
            and consolidated
            and consolidated.get("metadata", {}).get(name) != json.loads(data)
        ):
            yield Damage(METADATA, is_missing=False)
            consolidated = None


def _in_block(record: Record, layout: Layout, block: int) -> Iterator[Damage]:
    store, marker = record.store, record.store.marker(block)
    bad_marker = Damage(f"{MARKERS}/{block}", False, block)
    if marker is None:
        yield bad_marker
        return
    for name, dimensions in layout.results.items():
        key = chunks.chunk_key(name, record.blocks, block, dimensions, record.separator)
        chunk = store.storage.read(key)
        # The marker's copy of the checksum shows up a sound chunk that belongs somewhere else.
        if not (chunk and chunks.is_intact(chunk) and chunks.checksum([chunk]) == marker.checksums.get(name)):
            yield Damage(key, chunk is None, block)
        elif name == "status" and chunks.count_statuses(chunks.decode(chunk, "int8")) != marker.statuses:
            yield bad_marker
