"""Decides whether a store's blocks are cut into tiles, and how."""

import itertools
import math

import numpy as np

from fastsim.store.shards import Shard
from fastsim.sweep.blocks import Blocks
from fastsim.sweep.plan import Plan

# Of a block's runs, and of the times. A slice then reads under an eighth, padding included. Each further tile
# costs Zarr's own reader as much time as half a megabyte does.
_PIECES = 9
_MOST_PIECES = 16
# Of the largest variable that has a time. A smaller one is read whole in less time than its tiles would cost.
_MIN_BYTES, _MIN_BLOCK_BYTES = 2**28, 2**21


def sharded(plan: Plan, blocks: Blocks) -> tuple[Blocks, dict[str, Shard]]:
    """Blocks like these that can be cut evenly, and each variable's shard. By default a small store has none."""
    over_time = (each for each in plan.results if each.sizes.get("time", 0) >= _PIECES)
    per_run = max((each.values_per_run * np.dtype(each.dtype).itemsize for each in over_time), default=0)
    is_large = per_run * plan.runs >= _MIN_BYTES and per_run * blocks.runs_each >= _MIN_BLOCK_BYTES
    is_wanted = is_large if plan.spec.output.shards is None else plan.spec.output.shards
    if not is_wanted or not plan.axes or plan.reduction:
        return blocks, {}
    blocks, shards = _divisible(blocks), {}
    runs = _run_tile(blocks.shape)  # the same in all variables, because Dask wants chunks to agree
    for result in plan.results:
        tile = [_time_tile(size) if dim == "time" else size for dim, size in result.sizes.items()]
        padded = (size + -size % length for size, length in zip(result.sizes.values(), tile, strict=True))
        shards[result.name] = Shard((*blocks.shape, *padded), (*runs, *tile))
    return blocks, shards


def _time_tile(times: int) -> int:
    """The length that pads least, and is not much shorter than it must be."""
    longest = max(1, times // (_PIECES - 1))
    return min(range(longest, longest * 3 // 4, -1), key=lambda length: -times % length)


def _run_tile(shape: tuple[int, ...]) -> list[int]:
    """The tile that cuts a block into `_PIECES` or just more, or else into as many as it can."""

    def rank(cuts: tuple[int, ...]) -> tuple[bool, int]:
        return math.prod(cuts) < _PIECES, abs(math.prod(cuts) - _PIECES)

    options: dict[int, tuple[int, ...]] = {1: ()}  # by the number of pieces
    for length in shape:
        pairs = itertools.product(options.items(), range(1, _MOST_PIECES + 1))
        options = {
            n * cut: (*cuts, cut) for (n, cuts), cut in pairs if length % cut == 0 and n * cut <= _MOST_PIECES
        }
    return [length // cut for length, cut in zip(shape, min(options.values(), key=rank), strict=True)]


def _divisible(blocks: Blocks) -> Blocks:
    """The blocks, or slightly longer ones if they cannot be cut into enough pieces, as when it is prime."""
    if blocks.runs_each // math.prod(_run_tile(blocks.shape)) >= _PIECES:
        return blocks
    shape, axis = list(blocks.shape), int(np.argmax(blocks.shape))
    if shape[axis] > _PIECES**2:  # so that the change is small
        shape[axis] += -shape[axis] % _PIECES
    return Blocks(blocks.grid, tuple(shape))
