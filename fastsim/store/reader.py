"""Opens a store as a dataset."""

import asyncio
from collections.abc import AsyncIterator, Iterable

import xarray
import zarr.abc.store
from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import MemoryStore

from fastsim.errors import StoreError
from fastsim.store import chunks
from fastsim.store.storage import Location
from fastsim.store.store import LAYOUT, MARKERS, METADATA, Store
from fastsim.store.verify import Fault, Inspector


def open_results(store: Location, *, partial: bool = False) -> xarray.Dataset:
    """The finished sweep in `store`. Values are read when they are used, and damage raises `StoreError`.

    store: the folder or s3:// address that `Sweep.run` or `fastsim run` wrote. A copy of a result that
        xarray saved is read as it is, without checks.
    partial: also open an unfinished store. Runs that are not done by now are NaN, with status 0.

    >>> import fastsim
    >>> _ = fastsim.Sweep("workout", axes={"beta": [0.05, 0.1]}).run("results.zarr")
    >>> fastsim.open_results("results.zarr").O.dims
    ('beta', 'time')
    """
    found = Store.at(store)
    with found.reading():
        if found.find_record() is None and found.holds_copy():
            return _opened(_View(found), None, [])
        record = found.record()
        layout, done, count = found.layout(), record.marked_blocks(), record.blocks.count
        if layout is None and done:
            raise _damaged(found, LAYOUT)
        if layout is None or (len(done) < count and not partial):
            advice = ", or look at what is done with partial=True" if layout else ""
            raise StoreError(
                f"{found} is unfinished: {len(done):,} of {count:,} blocks are done. "
                f"Complete it with `{found.command('run')}`{advice}."
            )
        inspector = Inspector(record, layout)
        for key in (f"{name}/{METADATA}" for name in layout.arrays):
            if inspector.metadata(key, found.storage.read(key)) not in (None, Fault.EDITED):
                raise _damaged(found, key)
        if not record.root:
            raise _damaged(found, METADATA)
        dataset = _opened(_CheckedView(inspector, done if len(done) < count else None), 3, layout.arrays)
    return dataset.assign_attrs({"variables": " ".join(layout.results)} | record.shown_attributes)


def _opened(view: "_View", zarr_format: int | None, order: list[str]) -> xarray.Dataset:
    """The dataset with its arrays in `order`, and the others by name: Zarr lists them as they happen to arrive."""
    found = xarray.open_zarr(view, consolidated=False, zarr_format=zarr_format, decode_timedelta=False)
    known = [*order, *str(found.attrs.get("variables", "")).split(), *sorted(found.variables)]
    arrays = {name: found.variables[name] for name in known if name in found.variables}
    return xarray.Dataset(arrays, attrs=found.attrs).set_coords(list(found.coords))


def _damaged(store: Store, key: str, fault: Fault = Fault.CORRUPT) -> StoreError:
    if fault is Fault.CHANGED:
        return StoreError(
            f"{key} in {store} holds other values than fastsim wrote there. Look into it with "
            f"`{store.command('verify')}`. If they were changed on purpose, use xarray.open_zarr."
        )
    repair = f"{store.command('verify')} --repair"
    return StoreError(f"{key} in {store} is missing or corrupt. Mend it with `{repair}`.")


class _View(zarr.abc.store.Store):
    """A store's files for Zarr to read.

    It wraps none of Zarr's own, because only `Storage` keeps credentials out of S3's error messages.
    """

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, store: Store) -> None:
        super().__init__(read_only=True)
        self._store = store

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return str(self._store)

    def _read(self, key: str) -> bytes | None:
        return self._store.storage.read(key)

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


class _CheckedView(_View):
    """A view that hides pending blocks, and refuses a misplaced chunk or a lost one, which Zarr reads as NaN."""

    def __init__(self, inspector: Inspector, done: frozenset[int] | None) -> None:
        super().__init__(inspector.record.store)
        self._inspector, self._done = inspector, done

    def _read(self, key: str) -> bytes | None:
        inspector, (name, _, file) = self._inspector, key.partition("/")
        if chunks.is_chunk(file) and name in inspector.layout.results:
            block = inspector.record.chunking.block_of(key)
            if self._done is not None and block not in self._done:
                return None
            if (marker := self._store.marker(block)) is None:
                raise _damaged(self._store, f"{MARKERS}/{block}")
            fault = inspector.result(key, data := super()._read(key), marker)
        elif chunks.is_chunk(file) and key in inspector.layout.checksums:
            fault = inspector.coordinate(key, data := super()._read(key))
        else:
            return super()._read(key)
        if fault:
            raise _damaged(self._store, key, fault)
        return data
