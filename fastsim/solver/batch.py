"""The inputs of some runs, and graphs evaluated for them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim.compiler.statistics import Floats
from fastsim.ir.graph import START, TIME, Node, evaluate, walk
from fastsim.ir.system import System

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Runs:
    """Inputs are `fixed`, except where `swept` has a value for each run."""

    count: int
    fixed: Floats
    swept: Mapping[int, Floats]
    start: float
    time: float  # at which the model is frozen
    cancel: NDArray[np.uint8] | None = None

    def take(self, chosen: Indices) -> Runs:
        swept = {index: column[chosen] for index, column in self.swept.items()}
        return Runs(len(chosen), self.fixed, swept, self.start, self.time, self.cancel)

    def batches(self, size: int) -> Iterator[Indices]:
        return (np.arange(first, min(first + size, self.count)) for first in range(0, self.count, size))

    def evaluate(self, nodes: Sequence[Node], others: Mapping[Node, Any] | None = None) -> Floats:
        """An array of (run, node)."""
        inputs = {
            leaf: self.swept.get(leaf.key, self.fixed[leaf.key])
            for leaf in walk(nodes)
            if leaf.kind == "input"
        }
        table = np.empty((self.count, len(nodes)))
        symbols = {TIME: self.time, START: self.start, **inputs, **(others or {})}
        for position, values in enumerate(evaluate(nodes, symbols)):
            table[:, position] = values
        return table


def columns(symbols: Sequence[Node], table: Floats) -> dict[Node, Floats]:
    return dict(zip(symbols, np.ascontiguousarray(table.T), strict=True))


def parameters(system: System) -> list[Node]:
    """Their symbols, element by element."""
    return [node for each in system.variables.values() if each.kind == "param" for node in each.nodes]
