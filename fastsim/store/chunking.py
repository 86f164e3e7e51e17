"""Which file holds a block of a variable, and in what form. It is what differs between the formats."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim.store import chunks
from fastsim.store.shards import Shard
from fastsim.sweep.blocks import Blocks


@dataclass(frozen=True)
class Chunking:
    format: int
    blocks: Blocks
    shards: dict[str, Shard] = field(default_factory=dict)  # of the variables whose blocks are cut into tiles

    @property
    def separator(self) -> str:
        """Between the numbers in a key. A "/" costs several folders for each chunk."""
        return "/" if self.format == 1 else "."

    def key(self, name: str, block: int, dimensions: int) -> str:
        region = self.blocks.region(block)
        position = [part.start // length for part, length in zip(region, self.blocks.shape, strict=True)]
        return f"{name}/" + self.separator.join(
            ["c", *map(str, position), *"0" * (dimensions - len(position))]
        )

    def block_of(self, key: str) -> int:
        """The inverse of `key`."""
        block, positions = 0, re.findall(r"\d+", key.partition("/")[2])
        for size, length, position in zip(self.blocks.grid, self.blocks.shape, positions, strict=False):
            block = block * -(-size // length) + int(position)
        return block

    def encode(self, name: str, values: NDArray[Any]) -> list[bytes]:
        """The file that holds one block's `values` of the variable `name`, in parts."""
        shard = self.shards.get(name)
        return shard.encode(values) if shard else chunks.encode(values, self.blocks.shape)

    def tail(self, name: str) -> slice:
        """The bytes of such a file that `checksum` needs."""
        return self.shards[name].tail if name in self.shards else slice(-4, None)

    def checksum(self, name: str, parts: Sequence[bytes]) -> int | None:
        """The checksum that such a file gives itself, and that its block's marker repeats."""
        return self.shards[name].checksum(parts[-1]) if name in self.shards else chunks.checksum(parts)

    def is_intact(self, name: str, data: bytes) -> bool:
        return self.shards[name].is_intact(data) if name in self.shards else chunks.is_intact(data)

    def decode(self, name: str, data: bytes, dtype: np.dtype[Any]) -> NDArray[Any]:
        """An intact file's values, flat and with their padding."""
        shard = self.shards.get(name)
        return shard.decode(data, dtype).ravel() if shard else chunks.decode(data, dtype)
