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

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Layout:
    """The list of a store's files. It is written after all metadata and coordinates, and before any block."""

    results: dict[str, int]  # the number of dimensions of each
    checksums: dict[str, int]  # of every file before it, by key, except the root's metadata

    @property
    def attributes(self) -> dict[str, Any]:
        own = zlib.crc32(json.dumps([self.results, self.checksums], sort_keys=True).encode())
        return {"results": self.results, "checksums": self.checksums, "checksum": own}


@dataclass(frozen=True)
class Marker:
    """The only sign that a block is done. It is written after the block's chunks."""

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
    """A place for a sweep's result, which may still be vacant."""

    storage: Storage

    @classmethod
    def at(cls, location: Location) -> Self:
        return cls(storage_at(location))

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
            reason = error.strerror or error
            raise StoreError(f"Cannot read {self}: {reason}. Mend that, and try again.") from None

    def find_record(self) -> "Record | None":
        """The root metadata, or None if this is no fastsim store."""
        # The layout is written after the root, so with it the root is read again: it may be new.
        return self._read_record() or (self._read_record(is_ours=True) if self.layout() else None)

    def _read_record(self, *, is_ours: bool = False) -> "Record | None":
        with contextlib.suppress(*_MALFORMED):
            root = json.loads(self.storage.read(METADATA) or b"")
            attributes = root["attributes"]
            if attributes["fastsim_format"] > FORMAT:
                version = attributes["fastsim_version"]
                raise StoreError(f"{self} was written by fastsim {version}. Upgrade to it.")
            is_ours = True
            if attributes["record_checksum"] == record_checksum(attributes):
                return Record(self, attributes, root.get("consolidated_metadata"))
        if is_ours:
            raise DamagedRecordError(
                f"The record of the sweep in {self}/{METADATA} is damaged. "
                "Restore that file from a copy, or run the sweep file again with --overwrite."
            )
        return None

    def record(self) -> "Record":
        """The root metadata. A place that holds no store is refused."""
        with self.reading():
            if record := self.find_record():
                return record
            is_there = self.storage.is_file() or self.storage.names()
            problem = "is not a fastsim store" if is_there else "is empty or does not exist"
            raise InputError(f"{self} {problem}. {_where_to_look(self.storage)}")

    def layout(self) -> Layout | None:
        try:
            attributes = json.loads(self.storage.read(LAYOUT) or b"")["attributes"]
            layout = Layout(attributes["results"], attributes["checksums"])
            return layout if layout.attributes["checksum"] == attributes["checksum"] else None
        except _MALFORMED:
            return None

    def marker(self, block: int) -> Marker | None:
        try:
            marker = json.loads(self.storage.read(f"{MARKERS}/{block}") or b"")
            statuses = Counter({int(status): int(count) for status, count in marker["statuses"].items()})
            return Marker(statuses, {name: int(checksum) for name, checksum in marker["checksums"].items()})
        except _MALFORMED:
            return None


@dataclass(frozen=True)
class Record:
    """A store's root metadata, read once: the sweep that it holds, and how that is cut into blocks."""

    store: Store
    attributes: dict[str, Any]
    consolidated: dict[str, Any] | None

    @property
    def blocks(self) -> Blocks:
        return Blocks(tuple(self.attributes["grid_shape"]), tuple(self.attributes["block_shape"]))

    @property
    def separator(self) -> str:
        return SEPARATORS[self.attributes["fastsim_format"]]

    def plan(self) -> Plan:
        tables = stored_tables(self.store.storage, self.attributes["sweep"])
        return from_record(self.attributes["model_files"], self.attributes["sweep"], *tables)

    def marked_blocks(self) -> frozenset[int]:
        numbered = (int(name) for name in self.store.storage.names(MARKERS) if name.isdecimal())
        return frozenset(filter(self.blocks.count.__gt__, numbered))

    def progress(self) -> Progress:
        """The blocks that are done. One whose marker cannot be read is not."""
        done, statuses = set(), Counter[int]()
        for block, marker in read_each(self.store.marker, self.marked_blocks()):
            if marker is not None:
                done.add(block)
                statuses += marker.statuses
        return Progress(self.blocks, frozenset(done), statuses)


class DamagedRecordError(StoreError):
    """A fastsim store whose sweep can no longer be told."""


def read_each(read: Callable[[int], Answer], blocks: Iterable[int]) -> Iterator[tuple[int, Answer]]:
    remaining = iter(blocks)
    with ThreadPoolExecutor(_READERS) as pool:
        while batch := list(islice(remaining, _READS_AT_ONCE)):
            yield from zip(batch, pool.map(read, batch), strict=True)


def _where_to_look(storage: Storage) -> str:
    """Advice on a wrong path. A store is named after its sweep file by default, so the two get mixed up."""
    if isinstance(storage, Folder):
        default = f"{storage.path.stem}.zarr"
        if os.path.isfile(f"{default}/{LAYOUT}"):  # noqa: PTH113 (Path.is_file raises for a long name)
            return f"Did you mean '{default}'?"
        if storage.path.suffix == ".toml" and storage.is_file():
            return "Give the store that `fastsim run` writes from it."
    return "Give the path that the sweep was written to."
