"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from fastsim.text import format_seconds

_SECONDS_BETWEEN_LINES = 5


@contextlib.contextmanager
def show_progress(total: int, done_before: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number of runs that are done."""
    began = time.monotonic()

    def describe(done: int) -> str:
        rate = (done - done_before) / max(time.monotonic() - began, 1e-9)
        left = format_seconds((total - done) / rate)
        return f"{done:,} of {total:,} runs ({100 * done // total}%), {rate:,.0f} runs/s, {left} left"

    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress

        with Progress(
            BarColumn(20), "{task.description}", console=Console(stderr=True), transient=True
        ) as bar:
            task = bar.add_task("starting", total=total, completed=done_before)
            yield lambda done: bar.update(task, completed=done, description=describe(done))
        return

    next_line = began

    def print_line(done: int) -> None:
        nonlocal next_line
        if time.monotonic() >= next_line or done == total:
            next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
            print(describe(done), file=sys.stderr, flush=True)

    yield print_line
