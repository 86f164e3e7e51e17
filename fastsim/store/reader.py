"""Opens a store as a dataset."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Iterable
from typing import cast

import xarray
import zarr.abc.store
from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import MemoryStore

from fastsim.errors import StoreError
from fastsim.store import chunks
from fastsim.store.storage import Location
from fastsim.store.store import LAYOUT, METADATA, Layout, Record, Store


def open_results(store: Location, *, partial: bool = False) -> xarray.Dataset:
    """The finished sweep in `store`. Values are read when they are used, and damage raises `StoreError`.

    store: the folder or s3:// address that `Sweep.run` or `fastsim run` wrote.
    partial: also open an unfinished store. Runs that are not done by now are NaN, with status 0.

    >>> import fastsim
    >>> _ = fastsim.Sweep("workout", axes={"beta": [0.05, 0.1]}).run("results.zarr")
    >>> fastsim.open_results("results.zarr").O.dims
    ('beta', 'time')
    """
    found = Store.at(store)
    record = found.record()
    with found.reading():
        layout, done, count = found.layout(), record.marked_blocks(), record.blocks.count
        if layout is None and done:
            raise _damaged(found, LAYOUT)
        if layout is None or (len(done) < count and not partial):
            advice = ", or look at what is done with partial=True" if layout else ""
            raise StoreError(
                f"{found} is unfinished: {len(done):,} of {count:,} blocks are done. "
                f"Complete it with `{found.command('run')}`{advice}."
            )
        for key, checksum in layout.checksums.items():
            if key.endswith(METADATA) and zlib.crc32(found.storage.read(key) or b"") != checksum:
                raise _damaged(found, key)
        view = _CheckedView(record, layout, done if len(done) < count else None)
        dataset = xarray.open_zarr(view, consolidated=False, zarr_format=3, decode_timedelta=False)
    return cast(xarray.Dataset, dataset).assign_attrs({"variables": " ".join(layout.results)} | dataset.attrs)


def _damaged(store: Store, key: str) -> StoreError:
    repair = f"{store.command('verify')} --repair"
    return StoreError(f"{key} in {store} is missing or corrupt. Mend it with `{repair}`.")


class _CheckedView(zarr.abc.store.Store):
    """A Zarr store that hides pending blocks, and refuses a lost chunk, which Zarr would read as NaN.

    It wraps none of Zarr's own, because only `Storage` keeps credentials out of S3's error messages.
    """

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, record: Record, layout: Layout, done: frozenset[int] | None) -> None:
        super().__init__(read_only=True)
        self._store, self._layout, self._done, self._blocks = record.store, layout, done, record.blocks

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _CheckedView) and (self._store, self._done) == (other._store, other._done)

    def __repr__(self) -> str:
        return str(self._store)

    def _read(self, key: str) -> bytes | None:
        name, _, file = key.partition("/")
        is_result = name in self._layout.results and chunks.is_chunk(file)
        if is_result and self._done is not None and chunks.block_of(file, self._blocks) not in self._done:
            return None
        data = self._store.storage.read(key)
        is_chunk = is_result or (chunks.is_chunk(file) and key in self._layout.checksums)
        if is_chunk and not (data and chunks.is_intact(data)):
            raise _damaged(self._store, key)
        return data

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if (data := await asyncio.to_thread(self._read, key)) is None:
            return None
        whole = MemoryStore({key: prototype.buffer.from_bytes(data)})  # which knows how to cut out a range
        return await whole.get(key, prototype, byte_range)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._read, key) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in sorted(await asyncio.to_thread(self._store.storage.names, prefix.rstrip("/"))):
            yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        async for name in self.list_dir(prefix):
            key = f"{prefix.rstrip('/')}/{name}".lstrip("/")
            for each in [below async for below in self.list_prefix(key)] or [key]:
                yield each

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
