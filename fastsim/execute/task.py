"""The work on one block, wherever it runs."""

import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from fastsim.arrays import CancelFlag
from fastsim.execute.compute import Values, compute
from fastsim.execute.threads import run_on_threads
from fastsim.store import chunks
from fastsim.store.chunking import Chunking
from fastsim.store.writer import Writer
from fastsim.sweep.blocks import Blocks, Region, region_shape
from fastsim.sweep.plan import Plan
from fastsim.sweep.reducers import division
from fastsim.sweep.reducers.reducer import Partial, Reducer

# The kernel's inputs and float64 outputs outweigh a block of summaries, so a long one is computed in pieces.
_RUNS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Outcome:
    block: int
    statuses: Counter[int]
    values: Values = field(default_factory=dict)  # for a result in memory
    encoded: dict[str, list[bytes]] = field(default_factory=dict)  # chunks that are still to be written
    partial: Partial | None = None  # of a share, which the driver merges with the others of its block


@dataclass(frozen=True)
class Task:
    """The work on any block of a plan. It pickles as text, so each worker compiles for its own CPU."""

    plan: Plan
    blocks: Blocks
    writer: Writer | None = None
    chunking: Chunking | None = None  # of the writer's store

    @property
    def reducer(self) -> Reducer:
        assert self.plan.reduction is not None
        return division.make_reducer(self.plan.reduction, self.blocks, self.plan.working_bytes_per_run)

    @property
    def attributes(self) -> dict[str, float]:
        """What the result should say of how exact these blocks make it."""
        return division.rank_error(self.reducer) if self.plan.reduction else {}

    def prepare(self, block: int, cancel: CancelFlag | None = None) -> Outcome:
        """Computes and encodes a block: the part that needs a core. If blocks have shares, it numbers those."""

        def read(region: Region) -> Values:
            return self._compute(region, cancel)

        if (shares := self.blocks.tasks // self.blocks.count) > 1:
            partial = self.reducer.fold(*divmod(block, shares), read)
            return Outcome(block, partial.statuses, partial=partial)
        if self.writer and (marker := self.writer.store.marker(block)):  # by another run, or a lost worker
            return Outcome(block, marker.statuses)
        if self.plan.reduction:
            return self.finish(block, self.reducer.fold(block, 0, read))
        values = read(self.blocks.region(block))
        return self._encoded(block, chunks.count_statuses(values["status"]), values)

    def finish(self, block: int, partial: Partial) -> Outcome:
        """A prepared block of a reduction, from the partial result of all its runs."""
        return self._encoded(block, partial.statuses, self.reducer.finish(block, partial))

    def _encoded(self, block: int, statuses: Counter[int], values: Values) -> Outcome:
        if self.chunking is None:
            return Outcome(block, statuses, values)
        encoded = {}
        for name, array in values.items():
            encoded[self.chunking.key(name, block, array.ndim)] = self.chunking.encode(name, array)
        return Outcome(block, statuses, encoded=encoded)

    def _compute(self, region: Region, cancel: CancelFlag | None) -> Values:
        shape, results = region_shape(region), self.plan.results
        pieces = Blocks.of_at_most(_RUNS_AT_ONCE, shape)
        if pieces.count == 1:
            flat = compute(self.plan, self.plan.region_batch(region, cancel))
            return {each.name: flat[each.name].reshape((*shape, *each.sizes.values())) for each in results}
        values = {each.name: np.empty((*shape, *each.sizes.values()), each.dtype) for each in results}
        for piece in map(pieces.region, range(pieces.count)):
            in_grid = (slice(r.start + p.start, r.start + p.stop) for r, p in zip(region, piece, strict=True))
            for name, array in self._compute(tuple(in_grid), cancel).items():
                values[name][piece] = array
        return values

    def deliver(self, outcome: Outcome) -> Outcome:
        """Writes a prepared block: the part that waits for the store."""
        if self.writer is None or self.chunking is None or not outcome.encoded:
            return outcome
        self.writer.write_block(self.chunking, outcome.block, outcome.encoded, outcome.statuses)
        return Outcome(outcome.block, outcome.statuses)

    def run_on_threads(self, blocks: Iterable[int], workers: int, on_done: Callable[[Outcome], None]) -> None:
        """Works on the blocks in this process. Spare threads keep the cores busy while others wait for the disk."""
        lock, cores = threading.Lock(), threading.Semaphore(workers)
        queue: deque[int] = deque()  # Dask has its own order, and shares that end out of order wait in memory

        def queued() -> Iterator[int]:
            for block in blocks:
                queue.append(block)
                yield block

        def work(_: int, cancel: CancelFlag) -> None:
            with cores:
                if cancel[0]:
                    return
                outcome = self.prepare(queue.popleft(), cancel)
            outcome = self.deliver(outcome)
            with lock:
                on_done(outcome)

        run_on_threads(work, queued(), 2 * workers + 2)
