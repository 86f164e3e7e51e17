"""Reads a sharded variable. Zarr could, but takes several times as long, because of its cost for each tile."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from fastsim.store import chunks
from fastsim.store.shards import Place
from fastsim.store.verify import Inspector, damage_error


class _Piece(NamedTuple):
    """The selected positions, along one dimension, that lie in one tile."""

    place: int  # of the tile in its shard
    source: slice | NDArray[np.intp]  # within the tile
    target: slice  # within the selection


class ShardedArray(BackendArray):
    """A variable that reads just the tiles that a selection touches, and checks them. `done` hides other blocks."""

    def __init__(
        self,
        name: str,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        inspector: Inspector,
        done: frozenset[int] | None,
    ) -> None:
        self.shape, self.dtype = shape, dtype
        self._name, self._inspector, self._done = name, inspector, done
        self._shard = inspector.record.chunking.shards[name]

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR  # so positions arrive in rising order
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._select)

    def _select(self, key: tuple[Any, ...]) -> NDArray[Any]:
        positions = [
            np.arange(*part.indices(size)) if isinstance(part, slice) else np.atleast_1d(part)
            for part, size in zip(key, self.shape, strict=True)
        ]
        values = np.empty(list(map(len, positions)), self.dtype)
        by_dimension = map(_pieces, positions, self._shard.tile, self._shard.counts)
        for in_shard in itertools.product(*(each.items() for each in by_dimension)):
            file = f"{self._name}/c." + ".".join(str(position) for position, _ in in_shard)
            wanted = {
                tuple(p.place for p in each): each for each in itertools.product(*(p for _, p in in_shard))
            }
            for place, tile in self._tiles(file, list(wanted)):
                _, source, target = zip(*wanted[place], strict=True)
                values[target] = chunks.fill_value(self.dtype) if tile is None else tile[source]
        return values.squeeze(tuple(i for i, part in enumerate(key) if isinstance(part, int | np.integer)))

    def _tiles(self, file: str, places: list[Place]) -> Iterator[tuple[Place, NDArray[Any] | None]]:
        """The values of these tiles of a shard. A tile that has only the fill value is None."""
        block = self._inspector.record.chunking.block_of(file)
        encoded = self._read(file, block, places) if self._done is None or block in self._done else {}
        for place in places:
            tile = encoded.get(place)
            yield place, None if tile is None else chunks.decode(tile, self.dtype).reshape(self._shard.tile)

    def _read(self, file: str, block: int, places: list[Place]) -> dict[Place, memoryview]:
        store, shard, marker = self._inspector.record.store, self._shard, self._inspector.marker(block)
        if 2 * len(places) <= math.prod(shard.counts):
            with contextlib.suppress(FileNotFoundError):
                (tail,) = store.storage.read_ranges(file, [shard.tail])
                if shard.checksum(tail) == marker.checksums.get(self._name):
                    listed = shard.spans(tail)
                    spans = {place: listed[place] for place in places if place in listed}
                    tiles = store.storage.read_ranges(file, list(spans.values()))
                    if all(map(chunks.is_intact, tiles)):
                        return {place: memoryview(tile) for place, tile in zip(spans, tiles, strict=True)}
        # Most of it is wanted, or it is not as it was written.
        if fault := self._inspector.result(file, data := store.storage.read(file), marker):
            raise damage_error(store, file, fault)
        return {place: memoryview(data)[span] for place, span in shard.spans(data).items()} if data else {}


def _pieces(positions: NDArray[np.intp], length: int, count: int) -> dict[int, list[_Piece]]:
    """Rising `positions` along a dimension, by shard. A shard has `count` tiles of this `length` along it."""
    tiles, within = np.divmod(positions, length)
    edges = [*np.flatnonzero(np.diff(tiles, prepend=-1)).tolist(), len(tiles)]
    found: dict[int, list[_Piece]] = {}
    for start, stop in itertools.pairwise(edges):
        shard, place = divmod(int(tiles[start]), count)
        source, steps = within[start:stop], np.diff(within[start:stop])
        step = int(steps[0]) if len(steps) else 1
        is_regular = step > 0 and (steps == step).all()
        piece = _Piece(
            place, slice(source[0], source[-1] + 1, step) if is_regular else source, slice(start, stop)
        )
        found.setdefault(shard, []).append(piece)
    return found
