"""Runs blocks on a dask.distributed cluster, a bounded window of them at a time."""

import itertools
from collections.abc import Callable, Iterable

from distributed import Client, as_completed

from fastsim.errors import InputError
from fastsim.execute.task import Outcome, Task

_SMALLEST_WINDOW = 16
_BLOCKS_PER_THREAD = 4


def check_client(client: object) -> None:
    if not isinstance(client, Client):
        raise InputError(
            f"client must be a distributed.Client, not {type(client).__name__}. Use Client(address)."
        )


def run_on_cluster(
    task: Task, blocks: Iterable[int], client: Client, on_done: Callable[[Outcome], None]
) -> None:
    window = max(_SMALLEST_WINDOW, _BLOCKS_PER_THREAD * sum(client.nthreads().values()))
    shared = client.submit(_unchanged, task, pure=False)  # sent once, and kept by each worker
    remaining = iter(blocks)
    live = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        live.update(
            [
                client.submit(Task.__call__, shared, block, pure=False)
                for block in itertools.islice(remaining, count)
            ]
        )

    try:
        submit(window)
        for future in live:
            on_done(future.result())
            future.release()
            submit(1)
    finally:
        client.cancel([shared])  # and with it every block that is still waiting


def _unchanged(task: Task) -> Task:
    return task
