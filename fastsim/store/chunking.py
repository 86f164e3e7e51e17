"""Which file holds a block of a variable, and in what form. It is what differs between the formats."""

import re
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from fastsim.store import chunks
from fastsim.sweep.blocks import Blocks


@dataclass(frozen=True)
class Chunking:
    format: int
    blocks: Blocks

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
        return chunks.encode(values, self.blocks.shape)
