"""The work on one block, wherever it runs."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from fastsim.execute.compute import CancelFlag, compute
from fastsim.store import chunks
from fastsim.store.writer import Writer
from fastsim.sweep.blocks import Blocks
from fastsim.sweep.plan import Plan


@dataclass(frozen=True)
class Outcome:
    block: int
    statuses: Counter[int]
    values: dict[str, NDArray[Any]] = field(default_factory=dict)  # for a result in memory
    encoded: dict[str, list[bytes]] = field(default_factory=dict)  # chunks that are still to be written


@dataclass(frozen=True)
class Task:
    """It pickles as the text of the model and the sweep, so each worker compiles for its own CPU."""

    plan: Plan
    blocks: Blocks
    writer: Writer | None

    def prepare(self, block: int, cancel: CancelFlag | None = None) -> Outcome:
        """The part that needs a core."""
        if self.writer and (marker := self.writer.store.marker(block)):  # by another run, or a lost worker
            return Outcome(block, marker.statuses)
        values = compute(self.plan, self.blocks.region(block), cancel)
        statuses = chunks.count_statuses(values["status"])
        if self.writer is None:
            return Outcome(block, statuses, values)
        encoded = {
            chunks.chunk_key(name, self.blocks, block, array.ndim): chunks.encode(array, self.blocks.shape)
            for name, array in values.items()
        }
        return Outcome(block, statuses, encoded=encoded)

    def deliver(self, outcome: Outcome) -> Outcome:
        """The part that waits for the store."""
        if self.writer is None or not outcome.encoded:
            return outcome
        self.writer.write_block(outcome.block, outcome.encoded, outcome.statuses)
        return Outcome(outcome.block, outcome.statuses)
