"""Finds the files of a store that are missing or corrupt."""

import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from fastsim.store import chunks
from fastsim.store.store import LAYOUT, MARKERS, METADATA, Layout, Store, read_each
from fastsim.sweep.blocks import Blocks


@dataclass(frozen=True)
class Damage:
    key: str
    is_missing: bool
    block: int | None = None  # None for metadata and coordinates


def find_damage(store: Store) -> list[Damage]:
    """Reads every file but those of pending blocks."""
    layout, blocks, marked = store.layout(), store.blocks(), sorted(store.marked_blocks())
    if layout is None:
        return [Damage(LAYOUT, store.storage.read(LAYOUT) is None)] if marked else []
    damage = list(_in_layout(store, layout))
    separator = store.separator()
    for _, found in read_each(lambda block: list(_in_block(store, layout, blocks, separator, block)), marked):
        damage += found
    return damage


def _in_layout(store: Store, layout: Layout) -> Iterator[Damage]:
    consolidated = (store.root() or {}).get("consolidated_metadata")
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


def _in_block(store: Store, layout: Layout, blocks: Blocks, separator: str, block: int) -> Iterator[Damage]:
    marker = store.marker(block)
    bad_marker = Damage(f"{MARKERS}/{block}", False, block)
    if marker is None:
        yield bad_marker
        return
    for name, dimensions in layout.results.items():
        key = chunks.chunk_key(name, blocks, block, dimensions, separator)
        chunk = store.storage.read(key)
        # The marker's copy of the checksum shows up a sound chunk that belongs somewhere else.
        if not (chunk and chunks.is_intact(chunk) and chunks.checksum([chunk]) == marker.checksums.get(name)):
            yield Damage(key, chunk is None, block)
        elif name == "status" and chunks.count_statuses(chunks.decode(chunk, "int8")) != marker.statuses:
            yield bad_marker
