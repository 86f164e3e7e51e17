"""Writes a store. The driver alone creates metadata; a task writes whole chunks, then its block's marker."""

import contextlib
import errno
import os
import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from fastsim.errors import InputError
from fastsim.store.attributes import FORMAT, store_attributes
from fastsim.store.chunking import Chunking
from fastsim.store.destination import check_same_sweep
from fastsim.store.partials import PARTIALS
from fastsim.store.store import (
    LAYOUT,
    MARKERS,
    METADATA,
    RECORD,
    RECORDS,
    WRITERS,
    Layout,
    Marker,
    Record,
    Store,
    parsed,
    record_file,
)
from fastsim.store.zarr_files import array_files, array_names, group_metadata
from fastsim.sweep.blocks import Blocks
from fastsim.sweep.contents import Contents
from fastsim.sweep.plan import Plan


@dataclass(frozen=True)
class Writer:
    """One execution's right to write, shared by its tasks. It lasts while its ticket is in the store.

    The ticket has a random name, so a worker that finds it sees this very store. Removing it stops every
    task of that execution, which matters because a task can outlive its driver.
    """

    store: Store
    name: str = field(default_factory=lambda: os.urandom(8).hex())

    @property
    def ticket(self) -> str:
        return f"{WRITERS}/{self.name}/ticket"

    def has_ticket(self) -> bool:
        return self.store.storage.read(self.ticket) is not None

    def was_stopped(self) -> bool:
        """Whether the store answers, and no longer has the ticket."""
        with contextlib.suppress(OSError):
            return not self.has_ticket()
        return False

    def begin(self, plan: Plan, blocks: Blocks, error_attributes: dict[str, Any]) -> Record:
        """Creates the store, or joins it. Of two that race, the first decides the sweep and its blocks."""
        storage = self.store.storage
        storage.begin(self.ticket)
        if (record := self.store.find_record()) is None:
            attributes = store_attributes(plan, blocks) | error_attributes
            storage.put_new(RECORD, record_file(attributes, array_names(plan.contents, FORMAT)), self.ticket)
        if (record := record or self.store.find_record()) is None:
            raise FileNotFoundError(errno.ENOENT, "the store is gone")
        check_same_sweep(record, plan)
        if (layout := self.store.layout()) is None:
            self.lay_out(record, plan.contents)
        elif layout.results != _dimensions(plan.contents):
            raise InputError(
                f"{self.store} has other variables than this version of fastsim would write. Check it with "
                f"fastsim verify, or finish it with fastsim {record.attributes['fastsim_version']}."
            )
        return record

    def end(self) -> None:
        with contextlib.suppress(OSError):  # what went wrong before matters more
            self.store.storage.remove(f"{WRITERS}/{self.name}")

    def lay_out(self, record: Record, contents: Contents) -> None:
        """Writes the metadata and coordinates that are not there yet, and then the list of them."""
        storage, checksums = self.store.storage, dict[str, int]()
        if not record.root:
            storage.put_new(METADATA, group_metadata(record.attributes), self.ticket)
        for files in array_files(contents, record.chunking):
            self._put({key: data for key, data in files.items() if storage.read(key) is None})
            checksums |= {key: zlib.crc32(data) for key, data in files.items()}
        self._put({LAYOUT: group_metadata(Layout(_dimensions(contents), checksums).attributes)})

    def restore(self, record: Record, contents: Contents, keys: Collection[str]) -> None:
        """Writes these files of metadata and coordinates again. The others keep what a user has edited."""
        if RECORD in keys:
            self._put({RECORD: record_file(record.attributes, array_names(contents, record.format))})
        if METADATA in keys:
            self._put({METADATA: group_metadata(record.shown_attributes)})
        if set(keys) - {RECORD, METADATA}:
            for files in array_files(contents, record.chunking):
                self._put({key: data for key, data in files.items() if key in keys})

    def write_block(
        self, chunking: Chunking, block: int, encoded: dict[str, list[bytes]], statuses: Counter[int]
    ) -> None:
        """Writes a block's chunks, which `encoded` holds by key, and then its marker."""
        self.store.storage.put(encoded, self.ticket)
        by_name = {key.partition("/")[0]: parts for key, parts in encoded.items()}
        checksums = {name: chunking.checksum(name, parts) for name, parts in by_name.items()}
        self._put({f"{MARKERS}/{block}": Marker(statuses, checksums).file})

    def reopen(self, blocks: Iterable[int]) -> None:
        """Makes blocks pending again."""
        for block in blocks:
            self.store.storage.remove(f"{MARKERS}/{block}")

    def finish(self, record: Record) -> None:
        """Consolidates the metadata, and clears away what killed runs have left."""
        now = replace(record, root=parsed(self.store.storage.read(METADATA)))  # a user may have added to it
        self._put({METADATA: group_metadata(now.shown_attributes, dict(self._members()))})
        with contextlib.suppress(OSError):
            self.store.storage.remove(WRITERS)
            if record.blocks.shares:
                self.store.storage.remove(PARTIALS)

    def _members(self, group: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
        """The metadata of all arrays and groups, a user's too, by path."""
        for name in sorted(set(self.store.storage.names(group)) - {METADATA, RECORDS}):
            path = f"{group}/{name}".lstrip("/")
            if "node_type" in (metadata := parsed(self.store.storage.read(f"{path}/{METADATA}"))):
                yield path, metadata
                yield from self._members(path) if metadata["node_type"] == "group" else ()

    def _put(self, files: dict[str, bytes]) -> None:
        self.store.storage.put({key: [data] for key, data in files.items()}, self.ticket)


def _dimensions(contents: Contents) -> dict[str, int]:
    return {result.name: len(contents.sizes(result)) for result in contents.results}
