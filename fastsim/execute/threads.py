"""Runs blocks on Dask's threaded scheduler: one compilation, no set-up and no ports."""

import itertools
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

import dask.threaded
import numpy as np

from fastsim.execute.task import Outcome, Task

_BLOCKS_PER_GRAPH = 4096  # keeps the graph small however large the sweep


def run_on_threads(
    task: Task, blocks: Iterable[int], workers: int, on_done: Callable[[Outcome], None]
) -> None:
    cancel = np.zeros(1, np.uint8)
    lock, cores = threading.Lock(), threading.Semaphore(workers)

    def run(block: int) -> None:
        with cores:
            if cancel[0]:
                return
            outcome = task.prepare(block, cancel)
        outcome = task.deliver(outcome)
        with lock:
            on_done(outcome)

    remaining = iter(blocks)
    # Spare threads, so that a core goes on to the next block while earlier ones wait for the disk.
    with ThreadPoolExecutor(2 * workers + 2, thread_name_prefix="fastsim") as pool:
        try:
            while batch := list(itertools.islice(remaining, _BLOCKS_PER_GRAPH)):
                graph = {("block", block): (run, block) for block in batch}
                dask.threaded.get(graph, list(graph), pool=pool)
        finally:
            cancel[0] = 1  # after an error or Ctrl-C, running kernels return within milliseconds
