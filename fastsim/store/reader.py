"""Opens a store as a dataset."""

import asyncio
import json
import os
from collections.abc import AsyncIterator, Iterable
from typing import Any

import pandas
import xarray
import zarr.abc.store
from xarray.core.indexing import LazilyIndexedArray
from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import MemoryStore

from fastsim.errors import StoreError
from fastsim.store import chunks
from fastsim.store.sharded_array import ShardedArray
from fastsim.store.storage import Location
from fastsim.store.store import LAYOUT, METADATA, Store
from fastsim.store.verify import Fault, Inspector, damage_error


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
            return _chunked(_opened(_View(found), []))
        record = found.record()
        layout, done, count = found.layout(), record.marked_blocks(), record.blocks.count
        if layout is None and done:
            raise damage_error(found, LAYOUT)
        if layout is None or (len(done) < count and not partial):
            advice = ", or look at what is done with partial=True" if layout else ""
            raise StoreError(
                f"{found} is unfinished: {len(done):,} of {count:,} blocks are done. "
                f"Complete it with `{found.command('run')}`{advice}."
            )
        inspector = Inspector(record, layout)
        for key in (f"{name}/{METADATA}" for name in layout.arrays):
            if inspector.metadata(key, found.storage.read(key)) not in (None, Fault.EDITED):
                raise damage_error(found, key)
        if not record.root:
            raise damage_error(found, METADATA)
        shown = done if len(done) < count else None
        axes = json.loads(record.attributes.get("sweep", "{}")).get("axes", {})
        samples = [name for name, axis in axes.items() if "sample" in axis]  # whose positions need no reading
        dataset = _opened(
            _CheckedView(inspector, shown), layout.arrays, zarr_format=3, drop_variables=samples
        )
    for name in record.chunking.shards:
        each = dataset.variables[name]
        values = LazilyIndexedArray(ShardedArray(name, each.shape, each.dtype, inspector, shown))
        dataset[name] = xarray.Variable(each.dims, values, each.attrs, each.encoding)
    return _chunked(dataset).assign_attrs({"variables": " ".join(layout.results)} | record.shown_attributes)


def _opened(view: "_View", order: list[str], **options: Any) -> xarray.Dataset:
    """The dataset, with no Dask arrays yet, and with an index along each dimension.

    Its arrays are in `order` and then by name, because Zarr lists them as they happen to arrive.
    """
    found = xarray.open_zarr(view, chunks=None, consolidated=False, decode_timedelta=False, **options)
    known = [*order, *str(found.attrs.get("variables", "")).split(), *sorted(found.variables)]
    arrays = {name: found.variables[name] for name in known if name in found.variables}
    for name, each in arrays.items():
        if (
            each.dtype.kind == "T"
        ):  # with which idxmin fails. Only objects can be written back to such an array.
            arrays[name] = xarray.Variable(each.dims, each.values.astype(object), each.attrs)
    dataset = xarray.Dataset(arrays, attrs=found.attrs).set_coords(list(found.coords))
    bare = [dim for dim in dataset.dims if dim not in dataset.variables]
    return dataset.assign_coords({dim: pandas.RangeIndex(dataset.sizes[dim]) for dim in bare})


def _chunked(dataset: xarray.Dataset) -> xarray.Dataset:
    """The dataset with a Dask chunk for each file of a variable.

    Coordinates stay out of Dask, where `groupby` and `where` would refuse them. They too are read on first use.
    The store's encoding is dropped, because it would not suit a copy of a part.
    """
    token, chunked = os.urandom(8).hex(), {}
    for name in dataset.data_vars:
        each = dataset.variables[name]
        shape = each.encoding.get("shards") or each.encoding["chunks"]
        chunked[name] = each.chunk(dict(zip(each.dims, shape, strict=True)), name=f"{name}-{token}")
    return dataset.assign(chunked).drop_encoding()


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
            fault = inspector.result(key, data := super()._read(key), inspector.marker(block))
        elif chunks.is_chunk(file) and key in inspector.layout.checksums:
            fault = inspector.coordinate(key, data := super()._read(key))
        else:
            return super()._read(key)
        if fault:
            raise damage_error(self._store, key, fault)
        return data
