"""Points in the unit cube, one coordinate at a time, computed from their positions.

So any block can make its own share of a sample, and a sample needs no memory.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fastsim.arrays import Floats
from fastsim.sweep.spacing import Positions

Words = NDArray[np.uint64]
Column = Callable[[Positions], Floats]  # strictly between 0 and 1

MAX_DRAWS = 2**32
NEAREST_TO_EDGE = 2.0**-53
_FEISTEL_ROUNDS = 6


def _hash(key: np.uint64, counters: Words) -> Words:
    """The outputs of SplitMix64 (Steele, Lea and Flood, 2014) at these places in its stream."""
    x = counters * np.uint64(0x9E3779B97F4A7C15) + key
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed: Words = x ^ (x >> np.uint64(31))
    return mixed


def _keys(seed: int, column: int) -> Words:
    return (
        np.random.SeedSequence([seed, column])
        .generate_state(_FEISTEL_ROUNDS + 1, np.uint64)
        .astype(np.uint64)
    )


def _random(keys: Words, positions: Positions) -> Floats:
    return ((_hash(keys[-1], positions.astype(np.uint64)) >> np.uint64(12)) + 0.5) * 2.0**-52


def _shuffled(keys: Words, count: int, positions: Positions) -> Words:
    """Where a keyed permutation of range(count) sends the positions: a Feistel network, repeated until in range."""
    half = np.uint64(max(2, -(-(count - 1).bit_length() // 2)))
    low_bits = (np.uint64(1) << half) - np.uint64(1)
    places, pending = positions.astype(np.uint64), np.arange(len(positions))
    while len(pending):
        left, right = places[pending] >> half, places[pending] & low_bits
        for key in keys[:_FEISTEL_ROUNDS]:
            left, right = right, left ^ (_hash(key, right) & low_bits)
        places[pending] = (left << half) | right
        pending = pending[places[pending] >= count]
    return places


def _latin(keys: Words, count: int, positions: Positions) -> Floats:
    points = (_shuffled(keys, count, positions) + _random(keys, positions)) / count
    return np.minimum(points, 1 - NEAREST_TO_EDGE)


def _sobol(directions: Words, shift: np.uint64, positions: Positions) -> Floats:
    """The centre of the point's cell, so that no draw is exactly 0."""
    gray_code = positions ^ (positions >> 1)
    points = np.full(len(positions), shift)
    for byte in range(4):
        has_bit = (np.arange(256)[:, None] >> np.arange(8) & 1).astype(np.uint64)
        points ^= np.bitwise_xor.reduce(has_bit * directions[8 * byte :][:8], axis=1)[
            gray_code >> 8 * byte & 255
        ]
    return (points + 0.5) / MAX_DRAWS


def _saltelli(a: Column, b: Column, column: int, dimensions: int, positions: Positions) -> Floats:
    """A column of Saltelli's design, whose draws are groups: A, B, then A with each coordinate in turn from B."""
    draw, member = np.divmod(positions, dimensions + 2)
    return np.where((member == 1) | (member == column + 2), b(draw), a(draw))


def columns(kind: str, dimensions: int, count: int, seed: int) -> list[Column]:
    if kind == "saltelli":
        both = columns("sobol", 2 * dimensions, count, seed)
        return [
            functools.partial(_saltelli, both[column], both[dimensions + column], column, dimensions)
            for column in range(dimensions)
        ]
    if kind == "sobol":
        from scipy.stats import qmc

        # scipy can only skip ahead one point at a time, so this takes its scrambled direction numbers.
        engine = qmc.Sobol(dimensions, bits=32, rng=seed)
        tables = zip(engine._sv.astype(np.uint64), engine._shift.astype(np.uint64), strict=True)
        return [functools.partial(_sobol, directions, shift) for directions, shift in tables]
    keys = [_keys(seed, column) for column in range(dimensions)]
    return [
        functools.partial(_latin, each, count) if kind == "lhs" else functools.partial(_random, each)
        for each in keys
    ]
