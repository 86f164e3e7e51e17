"""The work on one block, wherever it runs."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim.execute.compute import CancelFlag, compute
from fastsim.store.folder import Folder
from fastsim.store.writer import write_block
from fastsim.sweep.blocks import Blocks
from fastsim.sweep.plan import Plan


@dataclass(frozen=True)
class Outcome:
    block: int
    statuses: Counter[int]
    values: dict[str, NDArray[Any]]  # empty if they went into a store


@dataclass(frozen=True)
class Task:
    """It pickles as the text of the model and the sweep, so each worker compiles for its own CPU."""

    plan: Plan
    blocks: Blocks
    folder: Folder | None

    def __call__(self, block: int, cancel: CancelFlag | None = None) -> Outcome:
        region = self.blocks.region(block)
        values = compute(self.plan, region, cancel)
        counts = np.bincount(values["status"].ravel())
        statuses = Counter({status: int(count) for status, count in enumerate(counts) if count})
        if self.folder is None:
            return Outcome(block, statuses, values)
        write_block(self.folder, self.blocks, block, values, statuses)
        return Outcome(block, statuses, {})
