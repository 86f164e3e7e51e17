"""One execution of a plan: its checks, its blocks and its report."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Any

from dask.system import CPU_COUNT
from pydantic import Field

from fastsim.errors import FastsimError, InputError
from fastsim.execute import capacity, recovery
from fastsim.execute.checks.equations import cautions
from fastsim.execute.checks.jumps import check_jumps
from fastsim.execute.checks.step import Estimate, StepCheck
from fastsim.execute.compute import compute
from fastsim.execute.task import Outcome, Task
from fastsim.execute.threads import run_on_threads
from fastsim.solver.kernel import load_kernel
from fastsim.store import destination
from fastsim.store.failures import describe_failures
from fastsim.store.memory import MemoryResult
from fastsim.store.storage import Location
from fastsim.store.store import LAYOUT, Progress, Store
from fastsim.store.verify import Damage, find_damage
from fastsim.store.writer import Writer
from fastsim.sweep.blocks import Blocks
from fastsim.sweep.plan import Plan
from fastsim.validation import Count, Section, validate
from fastsim.version import __version__

if TYPE_CHECKING:
    import xarray
    from distributed import Client

_TRIAL_SECONDS = 0.05
_WRITTEN_BYTES_PER_SECOND = 4e8


class _Options(Section):
    workers: Count | None = None
    block_runs: Count | None = None
    overwrite: bool = False
    worker_wait: Annotated[float, Field(gt=0)] | None = None


class Execution:
    """Making one checks everything and changes nothing. `cluster` is entered only if there is work for it."""

    def __init__(
        self,
        plan: Plan,
        store: Location | None = None,
        *,
        workers: int | None = None,
        cluster: "contextlib.AbstractContextManager[Client] | None" = None,
        block_runs: int | None = None,
        overwrite: bool = False,
        worker_wait: float | None = None,
    ) -> None:
        if cluster is not None and workers is not None:
            raise InputError("Give workers or a cluster, not both: a cluster brings its own workers.")
        options = validate(
            _Options,
            {
                "workers": workers,
                "block_runs": block_runs,
                "overwrite": overwrite,
                "worker_wait": worker_wait,
            },
        )
        self.workers = options.workers or CPU_COUNT
        check_jumps(plan)
        if plan.spec.solver.step == "auto":
            plan = plan.with_step(StepCheck(plan, self.workers).choose_step())
        self.plan, self.cluster, self.worker_wait = plan, cluster, worker_wait
        self.estimate: Estimate | None = None  # of the error of a fixed step
        self.blocks = plan.blocks(options.block_runs)
        self.store = None if store is None else Store.at(store)
        self.done: frozenset[int] = frozenset()  # by earlier executions
        self.statuses: Counter[int] = Counter()  # of the runs that are done, by an earlier execution too
        self.replaces = False
        self._doubts: list[str] = []
        self.notify: Callable[[str], None] = lambda message: None
        self._begun_by = __version__
        if self.store is None:
            capacity.check_memory(plan)
        else:
            self._check_store(self.store, overwrite)
        if self.runs_left:
            capacity.check_blocks(plan, self.blocks, self.workers if cluster is None else 1)

    def _check_store(self, store: Store, overwrite: bool) -> None:
        with store.reading():
            if destination.holds_store(store):
                if overwrite:
                    destination.check_removable(store)
                    self.replaces = True
                else:
                    destination.check_same_sweep(store, self.plan)
                    self._adopt(store.progress())
                    self.estimate = Estimate.stored(store.attributes())
                    if self.done and self.runs_left:
                        self._begun_by = store.attributes()["fastsim_version"]
            coordinates = 0 if self.done else 8 * sum(each.size for each in self.plan.coordinates)
            needed = self.runs_left * self.plan.bytes_per_run + coordinates
            capacity.check_disk(store, needed, is_replaced=self.replaces)

    def _adopt(self, progress: Progress) -> None:
        self.blocks, self.done, self.statuses = progress.blocks, progress.done, progress.statuses

    @property
    def runs_left(self) -> int:
        return self.plan.runs - self.statuses.total()

    def compile(self) -> None:
        """Gets the kernel ready, if it runs in this process."""
        if self.cluster is None and self.runs_left:
            load_kernel(self.plan.program)

    def check_step(self) -> dict[str, Any]:
        """Estimates the error, once, if the sweep asks for that. Gives the attributes that record it."""
        if self.estimate is None and self.runs_left and self.plan.spec.solver.check in ("sample", "all"):
            self.estimate = StepCheck(self.plan, self.workers).estimate()
        return self.estimate.attributes() if self.estimate else {}

    def _weigh_all_errors(self, results: Callable[[], "xarray.Dataset"]) -> None:
        if self.plan.spec.solver.check == "all":
            self.estimate = StepCheck(self.plan, self.workers).estimate_from(results().step_error)

    def _count_doubts(self, results: Callable[[], "xarray.Dataset"]) -> None:
        """Of the runs for which an analysis has no answer."""
        if doubts := [doubt for analysis in self.plan.analyses for doubt in analysis.doubts.items()]:
            dataset = results()
            self._doubts = [
                f"{count:,} of {self.plan.runs:,} runs {message}."
                for (name, code), message in doubts
                if (count := int((dataset[name] == code).sum()))
            ]

    def estimate_seconds(self) -> float:
        """On this machine, from timing a few runs, unless even those would take long."""
        plan = self.plan
        seconds_per_run = plan.typical_seconds_per_run
        if seconds_per_run < _TRIAL_SECONDS and self.runs_left:
            load_kernel(plan.program)
            trial = Blocks.of_at_most(max(16, int(_TRIAL_SECONDS / seconds_per_run)), plan.grid)
            if plan.analyses:  # which compile their kernels when first used
                compute(plan, trial.region(trial.count // 2))
            began = time.perf_counter()
            runs = compute(plan, trial.region(trial.count // 2))["status"].size
            seconds_per_run = (
                time.perf_counter() - began
            ) / runs + plan.bytes_per_run / _WRITTEN_BYTES_PER_SECOND
        return self.runs_left * seconds_per_run / min(self.workers, CPU_COUNT, self.blocks.count)

    def into_memory(self) -> MemoryResult:
        result = MemoryResult(self.plan, self.check_step())
        with self._workforce() as client:
            self._run(
                client,
                None,
                range(self.blocks.count),
                lambda outcome: result.write(self.blocks.region(outcome.block), outcome.values),
            )
        self._weigh_all_errors(result.to_dataset)
        self._count_doubts(result.to_dataset)
        return result

    def into_store(self, on_progress: Callable[[], None] = lambda: None) -> None:
        store = self.store
        assert store is not None

        def results() -> "xarray.Dataset":
            from fastsim.store.reader import open_results

            return open_results(str(store))

        def work(writer: Writer) -> None:
            missing = (block for block in range(self.blocks.count) if block not in self.done)
            self._run(client, writer, missing, lambda outcome: on_progress())
            writer.finish()

        if self.runs_left or not recovery.is_tidy(store):  # a finished store may be read-only
            self.check_step()
            # The cluster comes first, so that one that does not start costs no old store.
            with self._workforce() as client:
                self._write(store, work)
        self._weigh_all_errors(results)
        self._count_doubts(results)

    def repair(self, damage: list[Damage]) -> int:
        """Computes the damaged blocks again, and no others. Gives their number."""
        assert self.store is not None
        blocks: list[int] = []

        def work(writer: Writer) -> None:
            # Blocks cannot be checked without the layout, which the writer has restored by now.
            found = find_damage(writer.store) if damage[0].key == LAYOUT else damage
            blocks.extend(sorted({each.block for each in found if each.block is not None}))
            writer.reopen(blocks)
            self._adopt(writer.store.progress())
            if blocks:
                self._begun_by = writer.store.attributes()["fastsim_version"]
                self._run(None, writer, blocks, lambda outcome: None)
            if any(each.block is None for each in found):
                writer.lay_out(self.plan)
            if not self.runs_left:
                writer.finish()

        self._write(self.store, work)
        return len(blocks)

    def _workforce(self) -> "contextlib.AbstractContextManager[Client | None]":
        return self.cluster if self.cluster is not None and self.runs_left else contextlib.nullcontext()

    def _write(self, store: Store, work: Callable[[Writer], None]) -> None:
        writer, is_begun = Writer(store), False
        try:
            if self.replaces:
                destination.remove(store)
            writer.begin(self.plan, self.blocks, self.check_step())
            is_begun = True
            if (blocks := store.blocks()) != self.blocks:  # another run created it first
                self._adopt(Progress(blocks, frozenset(), Counter()))
            work(writer)
        except InputError:
            raise
        except (OSError, FastsimError) as error:
            # A run that finishes a store takes away the tickets of all others, and their files in progress.
            is_stopped = isinstance(error, FileNotFoundError) or writer.was_stopped()
            if is_stopped and (finished := recovery.finished_progress(store, self.plan)):
                self._adopt(finished)
            else:
                raise recovery.failure(writer, error, is_begun) from error
        finally:
            writer.end()

    def _run(
        self,
        client: "Client | None",
        writer: Writer | None,
        blocks: Iterable[int],
        on_done: Callable[[Outcome], None],
    ) -> None:
        def record(outcome: Outcome) -> None:
            self.statuses += outcome.statuses
            on_done(outcome)

        task = Task(self.plan, self.blocks, writer, writer.store.separator() if writer else "")
        if client is None:
            self.compile()
            run_on_threads(task, blocks, self.workers, record)
        else:
            from fastsim.execute.cluster.blocks import ClusterRun

            ClusterRun(client, task, self.worker_wait, self.notify).run(blocks, record)

    def warnings(self) -> list[str]:
        mixed = (
            f"fastsim {self._begun_by} began this store and {__version__} went on with it, so blocks may "
            "differ in their last digits. To compute all with one version, overwrite it."
        )
        inexact = self.estimate.warnings(self.plan) if self.estimate else []
        return (
            describe_failures(self.statuses, self.plan.runs)
            + cautions(self.plan)
            + inexact
            + self._doubts
            + [mixed] * (self._begun_by != __version__)
        )
