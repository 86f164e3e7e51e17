"""One execution of a plan: its checks, its blocks and its report."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from dask.system import CPU_COUNT
from pydantic import Field

from fastsim.compiler.status import describe_failures
from fastsim.errors import FastsimError, InputError
from fastsim.execute import capacity, recovery
from fastsim.execute.checks.equations import equation_warnings
from fastsim.execute.checks.estimate import Estimate
from fastsim.execute.checks.inputs import input_warnings
from fastsim.execute.checks.step import ErrorCheck, with_chosen_step
from fastsim.execute.merging import Merger
from fastsim.execute.task import Outcome, Task
from fastsim.store import destination
from fastsim.store.attributes import root_attributes
from fastsim.store.storage import Location
from fastsim.store.store import LAYOUT, Progress, Record, Store
from fastsim.store.verify import Damage, find_damage, to_repair
from fastsim.store.writer import Writer
from fastsim.sweep.plan import Plan
from fastsim.validation import Count, Section, validate
from fastsim.version import __version__

if TYPE_CHECKING:
    import xarray
    from distributed import Client

Cluster = contextlib.AbstractContextManager["Client"]


class _Options(Section):
    workers: Count | None = None
    block_runs: Count | None = None
    overwrite: bool = False
    worker_wait: Annotated[float, Field(gt=0)] | None = None


@dataclass(frozen=True)
class Observer:
    """Whom an execution tells how it is going."""

    on_block: Callable[[], None] = lambda: None
    on_notice: Callable[[str], None] = lambda message: None
    on_warning: Callable[[str], None] = lambda message: None  # early, while stopping still saves time


class Execution:
    """A plan, with the place for its result and the workers for its blocks.

    Making one chooses an automatic step and refuses what cannot work, but writes nothing. `options` are the
    keywords of `Sweep.run`, and `cluster` is entered only if there is work for it.
    """

    def __init__(
        self, plan: Plan, store: Location | None = None, cluster: Cluster | None = None, **options: Any
    ) -> None:
        self._options, self._cluster, self._observer = validate(_Options, options), cluster, Observer()
        if cluster is not None and self._options.workers is not None:
            raise InputError("Give workers or a cluster, not both: a cluster brings its own workers.")
        self.workers = self._options.workers or CPU_COUNT
        self.plan = with_chosen_step(plan, self.workers)
        self.blocks = self.plan.blocks(self._options.block_runs)
        self.store = None if store is None else Store.at(store)
        self.done: frozenset[int] = frozenset()  # by earlier executions
        self.tasks_done = 0  # the same, but counting each share of a reduction's blocks
        self.statuses: Counter[int] = Counter()  # of the runs that are done, by an earlier execution too
        self.estimate: Estimate | None = None
        self.replaces = False
        self.seconds = 0.0  # that it took, without compiling
        self._resumed: Record | None = None
        self._warnings: list[str] = []
        if self.store is None:
            capacity.check_memory(self.plan)
        else:
            self._check_store(self.store)
        if self.runs_left:
            capacity.check_blocks(self.plan, self.blocks, self.workers if cluster is None else 1)

    @property
    def runs_left(self) -> int:
        return self.plan.runs - self.statuses.total()

    def estimate_seconds(self) -> float:
        """The time that the runs that are left would take on this machine."""
        cores = min(self.workers, CPU_COUNT, self.blocks.tasks)
        return capacity.estimate_seconds(self.plan, self.runs_left) / cores

    def into_memory(self) -> "xarray.Dataset":
        plan, grid = self.plan, self.blocks.grid
        arrays = {
            each.name: np.empty((*grid, *each.sizes.values()), each.dtype) for each in plan.contents.results
        }

        def keep(outcome: Outcome) -> None:
            for name, values in outcome.values.items():
                arrays[name][self.blocks.region(outcome.block)] = values

        error_attributes = self._check_error()
        with self._client() as client:
            self._run(client, Task(plan, self.blocks), range(self.blocks.count), keep)
        dataset = plan.contents.to_dataset(arrays, root_attributes(plan) | error_attributes)
        self._review(lambda: dataset)
        return dataset

    def into_store(self, observer: Observer | None = None) -> None:
        def results() -> "xarray.Dataset":
            from fastsim.store.reader import open_results  # Zarr is slow to import

            return open_results(str(self.store))

        def work(writer: Writer, record: Record) -> None:
            missing = (block for block in range(self.blocks.count) if block not in self.done)
            self._run(client, Task(self.plan, self.blocks, writer, record.chunking), missing)
            writer.finish(record)

        self._observer = observer or self._observer
        if self._cluster is None and self.runs_left:
            self.plan.integrator.compile()
        began = time.monotonic()
        # A finished store may be read-only.
        if self.runs_left or not (self._resumed and recovery.is_tidy(self._resumed)):
            self._check_error()
            for message in self.estimate.warnings(self.plan) if self.estimate else []:
                self._observer.on_warning(message)
            with self._client() as client:  # first, so that a cluster that does not start costs no old store
                self._write(work)
        self._review(results)
        self.seconds = time.monotonic() - began

    def repair(self, damage: list[Damage], overwrite: bool = False) -> int:
        """Computes the damaged blocks again, and no others. Returns their number."""
        blocks: list[int] = []

        def work(writer: Writer, record: Record) -> None:
            # Blocks cannot be checked without the layout, which the writer has restored by now.
            found = to_repair(record, find_damage(record) if damage[0].key == LAYOUT else damage, overwrite)
            blocks.extend(sorted({each.block for each in found if each.block is not None}))
            writer.reopen(blocks)
            self._adopt(record.progress())
            if blocks:
                self._note_version(record)
                self._run(None, Task(self.plan, self.blocks, writer, record.chunking), blocks)
            writer.restore(record, self.plan.contents, [each.key for each in found if each.block is None])
            if not self.runs_left:
                writer.finish(record)

        self._write(work)
        return len(blocks)

    def early_warnings(self) -> list[str]:
        """What a user should know before the work starts."""
        return [*input_warnings(self.plan), *equation_warnings(self.plan)]

    def warnings(self) -> list[str]:
        """What a user should know of the work, before trusting its result."""
        failures = describe_failures(self.statuses, self.plan.runs)
        inexact = self.estimate.warnings(self.plan) if self.estimate else []
        return [*failures, *inexact, *dict.fromkeys(self._warnings)]

    def _check_store(self, store: Store) -> None:
        with store.reading():
            is_taken = destination.holds_store(store)
            if is_taken and self._options.overwrite:
                destination.check_removable(store)
                self.replaces = True
            elif is_taken:
                self._resumed = record = store.record()
                destination.check_same_sweep(record, self.plan)
                self._adopt(record.progress())
                self.estimate = Estimate.stored(record.attributes)
                if self.tasks_done and self.runs_left:
                    self._note_version(record)
            coordinates = 0 if self.done else 8 * sum(each.size for each in self.plan.contents.coordinates)
            needed = self.runs_left * self.plan.contents.result_bytes // self.plan.runs + coordinates
            capacity.check_disk(store, needed, is_replaced=self.replaces)

    def _adopt(self, progress: Progress) -> None:
        self.blocks, self.done, self.statuses = progress.blocks, progress.done, progress.statuses
        self.tasks_done = progress.tasks_done

    def _note_version(self, record: Record) -> None:
        if (version := record.attributes["fastsim_version"]) != __version__:
            self._warnings.append(
                f"fastsim {version} began this store and {__version__} went on with it, so blocks may "
                "differ in their last digits. To compute all with one version, overwrite it."
            )

    def _check_error(self) -> dict[str, Any]:
        """Estimates the error, once, if the sweep asks for that. Returns the attributes that record it."""
        if self.estimate is None and self.runs_left and self.plan.spec.solver.check in ("sample", "all"):
            self.estimate = ErrorCheck(self.plan, self.workers).estimate()
        return (self.estimate.attributes() if self.estimate else {}) | Task(self.plan, self.blocks).attributes

    def _review(self, results: Callable[[], "xarray.Dataset"]) -> None:
        """Finds the worst error if all runs were checked, and counts those for which an analysis has no answer."""
        plan = self.plan
        if plan.spec.solver.check == "all":
            worst = np.unravel_index([int(results().step_error.fillna(-1).data.argmax())], plan.grid or 1)
            check = ErrorCheck(plan, self.workers, plan.batch(worst[: len(plan.grid)]))
            self.estimate = replace(check.estimate(), runs=plan.runs)
        if plan.reduction:
            self._warnings += plan.reduction.warnings(results())
        elif unanswered := [item for analysis in plan.analyses for item in analysis.warnings.items()]:
            dataset = results()
            for (name, code), message in unanswered:
                if count := int((dataset[name] == code).sum()):
                    self._warnings.append(f"{count:,} of {plan.runs:,} runs {message}.")

    def _client(self) -> contextlib.AbstractContextManager["Client | None"]:
        return self._cluster if self._cluster is not None and self.runs_left else contextlib.nullcontext()

    def _write(self, work: Callable[[Writer, Record], None]) -> None:
        assert self.store is not None
        writer, record = Writer(self.store), None
        try:
            if self.replaces:
                destination.remove(self.store)
            record = writer.begin(self.plan, self.blocks, self._check_error())
            if record.blocks != self.blocks:  # changed to suit shards, or another run created it first
                self._adopt(Progress(record.blocks, frozenset(), Counter()))
            work(writer, record)
        except InputError:
            raise
        except (OSError, FastsimError) as error:
            # A run that finishes a store takes away the tickets of all others, and their files in progress.
            is_stopped = isinstance(error, FileNotFoundError) or writer.was_stopped()
            if is_stopped and (finished := recovery.finished_progress(self.store, self.plan)):
                self._adopt(finished)
            else:
                raise recovery.failure(writer, error, is_begun=record is not None) from error
        finally:
            writer.end()

    def _run(
        self,
        client: "Client | None",
        task: Task,
        blocks: Iterable[int],
        keep: Callable[[Outcome], None] = lambda outcome: None,
    ) -> None:
        def on_done(outcome: Outcome) -> None:
            self.statuses += outcome.statuses
            keep(outcome)
            self._observer.on_block()

        on_task: Callable[[Outcome], None] = on_done
        if task.blocks.tasks > task.blocks.count:
            merger = Merger(task, on_done)
            blocks, on_task = merger.tasks(blocks), merger.on_share
        if client is None:
            self.plan.integrator.compile()
            task.run_on_threads(blocks, self.workers, on_task)
        else:
            from fastsim.execute.cluster.blocks import ClusterRun

            ClusterRun(client, task, self._options.worker_wait, self._observer.on_notice).run(blocks, on_task)
