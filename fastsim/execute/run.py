"""One execution of a plan: its checks, its blocks and its report."""

import numbers
import os
import time
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

from dask.system import CPU_COUNT

from fastsim.errors import InputError, StoreError
from fastsim.execute import capacity
from fastsim.execute.compute import compute
from fastsim.execute.task import Outcome, Task
from fastsim.execute.threads import run_on_threads
from fastsim.kernel.kernel import load_kernel
from fastsim.kernel.status import REMEDIES, Status
from fastsim.store import writer
from fastsim.store.folder import Folder
from fastsim.store.memory import MemoryResult
from fastsim.sweep.blocks import Blocks
from fastsim.sweep.plan import Plan

if TYPE_CHECKING:
    from distributed import Client

_TRIAL_SECONDS = 0.05
_WRITTEN_BYTES_PER_SECOND = 4e8


class Execution:
    """Making one checks everything and changes nothing."""

    def __init__(
        self,
        plan: Plan,
        store: str | os.PathLike[str] | None = None,
        *,
        workers: int | None = None,
        client: "Client | None" = None,
        block_runs: int | None = None,
    ) -> None:
        if client is not None:
            from fastsim.execute.cluster import check_client

            check_client(client)
            if workers is not None:
                raise InputError("Give workers or a client, not both: a client brings its own workers.")
        self.plan, self.client = plan, client
        self.workers = _count("workers", workers) or CPU_COUNT
        self.blocks = plan.blocks(_count("block_runs", block_runs))
        self.folder = None if store is None else Folder.at(store)
        self.done: set[int] = set()
        self.statuses: Counter[int] = Counter()  # of the runs that are done, by an earlier execution too
        if self.folder is None:
            capacity.check_memory(plan)
        else:
            writer.check_destination(self.folder, plan)
            if self.folder.is_laid_out:
                self.blocks, self.done = self.folder.blocks(), self.folder.done_blocks()
                self.statuses = sum(map(self.folder.statuses, self.done), start=Counter())
            capacity.check_disk(self.folder, self.runs_left * plan.bytes_per_run)
        capacity.check_blocks(plan, self.blocks, self.workers if client is None else 1)

    @property
    def runs_left(self) -> int:
        return self.plan.runs - self.statuses.total()

    def compile(self) -> None:
        """Gets the kernel ready, if it runs in this process."""
        if self.client is None and self.runs_left:
            load_kernel(self.plan.program)

    def estimate_seconds(self) -> float:
        """From timing a few runs here, unless even those would take long."""
        plan = self.plan
        seconds_per_run = plan.typical_seconds_per_run
        if seconds_per_run < _TRIAL_SECONDS and self.runs_left:
            self.compile()
            trial = Blocks.of_at_most(max(16, int(_TRIAL_SECONDS / seconds_per_run)), plan.grid)
            began = time.perf_counter()
            runs = compute(plan, trial.region(trial.count // 2))["status"].size
            seconds_per_run = (
                time.perf_counter() - began
            ) / runs + plan.bytes_per_run / _WRITTEN_BYTES_PER_SECOND
        return self.runs_left * seconds_per_run / min(self.workers, CPU_COUNT, self.blocks.count)

    def into_memory(self) -> MemoryResult:
        result = MemoryResult(self.plan)
        self._run(lambda outcome: result.write(self.blocks.region(outcome.block), outcome.values))
        return result

    def into_store(self, on_progress: Callable[[], None] = lambda: None) -> None:
        assert self.folder is not None
        if not self.folder.is_laid_out:
            writer.create(self.folder, self.plan, self.blocks)
        try:
            self._run(lambda outcome: on_progress())
            writer.finish(self.folder)
        except OSError as error:
            raise StoreError(
                f"Cannot write to {self.folder.path}: {error.strerror or error}. "
                "Finished blocks are kept: mend that, and run the sweep again."
            ) from error

    def _run(self, on_done: Callable[[Outcome], None]) -> None:
        def record(outcome: Outcome) -> None:
            self.statuses += outcome.statuses
            on_done(outcome)

        task = Task(self.plan, self.blocks, self.folder)
        missing = (block for block in range(self.blocks.count) if block not in self.done)
        if self.client is None:
            self.compile()
            run_on_threads(task, missing, self.workers, record)
        else:
            from fastsim.execute.cluster import run_on_cluster

            run_on_cluster(task, missing, self.client, record)

    def warnings(self) -> list[str]:
        return [
            f"{self.statuses[status]:,} of {self.plan.runs:,} runs failed with status {status:d} "
            f"({status.label}): {REMEDIES[status]}."
            for status in Status
            if status > Status.OK and self.statuses[status]
        ]


def _count(name: str, value: int | None) -> int | None:
    if value is not None and (
        not isinstance(value, numbers.Integral) or isinstance(value, bool) or value < 1
    ):
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return None if value is None else int(value)
