"""What a store says of itself: whose it is, and which of its blocks are done."""

import contextlib
import json
import os
import shlex
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self, TypeVar

from fastsim.errors import InputError, StoreError
from fastsim.store.attributes import FORMAT, SEPARATORS, record_checksum
from fastsim.store.folder import Folder
from fastsim.store.storage import Location, Storage, storage_at
from fastsim.store.tables import stored_tables
from fastsim.sweep.blocks import Blocks
from fastsim.sweep.plan import Plan, from_record

METADATA = "zarr.json"
RECORDS = "_run"  # a group, because Zarr warns about any other folder at the root
LAYOUT = f"{RECORDS}/{METADATA}"
MARKERS = f"{RECORDS}/done"
WRITERS = f"{RECORDS}/writers"

_READERS = 16  # a disk or a network is the limit, not the cores
_READS_AT_ONCE = 1024
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError)

Item = TypeVar("Item")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Layout:
    """Written after all metadata and coordinates, and before any block."""

    results: dict[str, int]  # the number of dimensions of each
    checksums: dict[str, int]  # of every file before it, by key, except the root's metadata

    @property
    def attributes(self) -> dict[str, Any]:
        own = zlib.crc32(json.dumps([self.results, self.checksums], sort_keys=True).encode())
        return {"results": self.results, "checksums": self.checksums, "checksum": own}


@dataclass(frozen=True)
class Marker:
    """Written after a block's chunks. Nothing else says that a block is done."""

    statuses: Counter[int]
    checksums: dict[str, int]  # of each result's chunk


@dataclass(frozen=True)
class Progress:
    blocks: Blocks
    done: frozenset[int]
    statuses: Counter[int]

    @property
    def is_finished(self) -> bool:
        return len(self.done) == self.blocks.count


@dataclass(frozen=True)
class Store:
    storage: Storage

    @classmethod
    def at(cls, location: Location) -> Self:
        return cls(storage_at(location))

    @classmethod
    def existing(cls, location: Location) -> Self:
        store = cls.at(location)
        with store.reading():
            if store.root() is None:
                is_there = store.storage.is_file() or store.storage.names()
                problem = "is not a fastsim store" if is_there else "is empty or does not exist"
                raise InputError(f"{store} {problem}. {_where_to_look(store.storage)}")
        return store

    def __str__(self) -> str:
        return str(self.storage)

    def command(self, verb: str) -> str:
        return f"fastsim {verb} {shlex.quote(str(self))}"

    @property
    def how_to_resume(self) -> str:
        return f"Finished blocks are kept. To go on: {self.command('run')}"

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"Cannot read {self}: {error.strerror or error}. Mend that, and try again."
            ) from None

    def root(self) -> dict[str, Any] | None:
        """The root's metadata, or None if this is no fastsim store."""
        is_ours = self.layout() is not None  # read first, because it is written last
        try:
            root: dict[str, Any] = json.loads(self.storage.read(METADATA) or b"")
            attributes = root["attributes"]
            if attributes["fastsim_format"] > FORMAT:
                raise StoreError(
                    f"{self} was written by fastsim {attributes['fastsim_version']}. Upgrade to it."
                )
            is_ours = True
            if attributes["record_checksum"] == record_checksum(attributes):
                return root
        except _MALFORMED:
            pass
        if is_ours:
            raise DamagedRecordError(
                f"The record of the sweep in {self}/{METADATA} is damaged. "
                "Restore that file from a copy, or run the sweep file again with --overwrite."
            )
        return None

    def attributes(self) -> dict[str, Any]:
        if (root := self.root()) is None:
            raise StoreError(f"{self} was removed while it was in use. Run the sweep file again.")
        return dict(root["attributes"])

    def plan(self) -> Plan:
        attributes = self.attributes()
        tables = stored_tables(self.storage, attributes["sweep"])
        return from_record(attributes["model_files"], attributes["sweep"], *tables)

    def blocks(self) -> Blocks:
        attributes = self.attributes()
        return Blocks(tuple(attributes["grid_shape"]), tuple(attributes["block_shape"]))

    def separator(self) -> str:
        return SEPARATORS[self.attributes()["fastsim_format"]]

    def layout(self) -> Layout | None:
        try:
            attributes = json.loads(self.storage.read(LAYOUT) or b"")["attributes"]
            layout = Layout(attributes["results"], attributes["checksums"])
            return layout if layout.attributes["checksum"] == attributes["checksum"] else None
        except _MALFORMED:
            return None

    def marked_blocks(self) -> frozenset[int]:
        numbered = (int(name) for name in self.storage.names(MARKERS) if name.isdecimal())
        return frozenset(filter(self.blocks().count.__gt__, numbered))

    def marker(self, block: int) -> Marker | None:
        try:
            marker = json.loads(self.storage.read(f"{MARKERS}/{block}") or b"")
            statuses = {int(status): count for status, count in _numbers(marker["statuses"]).items()}
            return Marker(Counter(statuses), _numbers(marker["checksums"]))
        except _MALFORMED:
            return None

    def progress(self) -> Progress:
        """A block whose marker cannot be read is not done."""
        done, statuses = set(), Counter[int]()
        for block, marker in read_each(self.marker, self.marked_blocks()):
            if marker is not None:
                done.add(block)
                statuses += marker.statuses
        return Progress(self.blocks(), frozenset(done), statuses)


class DamagedRecordError(StoreError):
    """It is a fastsim store, but what it is of can no longer be told."""


def read_each(read: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[tuple[Item, Answer]]:
    remaining = iter(items)
    with ThreadPoolExecutor(_READERS) as pool:
        while batch := list(islice(remaining, _READS_AT_ONCE)):
            yield from zip(batch, pool.map(read, batch), strict=True)


def _where_to_look(storage: Storage) -> str:
    """A store is named after its sweep file by default, so the two get mixed up."""
    if isinstance(storage, Folder):
        default = f"{storage.path.stem}.zarr"
        if os.path.isfile(f"{default}/{LAYOUT}"):  # noqa: PTH113 (Path.is_file raises for a long name)
            return f"Did you mean '{default}'?"
        if storage.path.suffix == ".toml" and storage.is_file():
            return "Give the store that `fastsim run` writes from it."
    return "Give the path that the sweep was written to."


def _numbers(table: dict[str, Any]) -> dict[str, int]:
    return {name: int(number) for name, number in table.items()}
