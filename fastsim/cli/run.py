"""`fastsim run`."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastsim.cli.progress import show_progress
from fastsim.text import format_bytes, format_seconds, format_table, plural

if TYPE_CHECKING:
    from fastsim.execute.run import Execution

_INTERRUPTED = 130


def run(
    sweep: Annotated[Path, typer.Argument(help="A sweep file (TOML).")],
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="STORE", help="Where to write. Default: SWEEP's name, .zarr."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Threads to use. Default: one for each core.")
    ] = None,
    block_runs: Annotated[
        int | None, typer.Option(min=1, help="The most runs in one task and chunk.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the size and the likely time; write nothing.")
    ] = False,
) -> None:
    """Run a sweep into a Zarr store."""
    from fastsim.api import Sweep

    plan = Sweep.from_file(sweep)._plan
    store = f"{sweep.stem}.zarr" if output is None else output

    from fastsim.execute.run import Execution

    execution = Execution(plan, store, workers=workers, block_runs=block_runs)
    print(_overview(execution, store, with_estimate=dry_run), flush=True)
    if dry_run:
        return

    computed = execution.runs_left
    try:
        execution.compile()
        began = time.monotonic()
        with show_progress(plan.runs, plan.runs - computed) as update:
            execution.into_store(lambda: update(plan.runs - execution.runs_left))
    except KeyboardInterrupt:
        print("Interrupted. Finished blocks are kept: run the same command to go on.", file=sys.stderr)
        raise typer.Exit(_INTERRUPTED) from None
    seconds = time.monotonic() - began

    for message in execution.warnings():
        print(f"warning: {message}", file=sys.stderr)
    speed = f"{plural(computed, 'run')} in {format_seconds(seconds)} ({computed / seconds:,.0f} runs/s)"
    print(f"Done: {speed if computed else 'the store was already complete'}.")
    print(f"Open the result with fastsim.open_results({store!r}) or xarray.open_zarr({store!r}).")


def _overview(execution: "Execution", store: str, *, with_estimate: bool) -> str:
    from fastsim.kernel.target import LANES, REGISTER_BITS

    plan, blocks, schedule = execution.plan, execution.blocks, execution.plan.schedule
    axes = " x ".join(f"{axis.size:,} {axis.name}" for axis in plan.axes)
    solver = (
        f"{plan.spec.solver.method}, step {schedule.step:g}, time {schedule.start:g} to {schedule.stop:g}"
    )
    done = f", {len(execution.done):,} done already" if execution.done else ""
    rows = [
        ["model", f"{plan.system.name} ({solver})"],
        ["runs", f"{plan.runs:,}" + (f" ({axes})" if axes else "")],
        ["blocks", f"{blocks.count:,} of up to {plural(blocks.runs_each, 'run')}{done}"],
        [
            "kernel",
            f"{LANES} SIMD lanes in {REGISTER_BITS}-bit vectors, {plural(execution.workers, 'thread')}",
        ],
        ["store", f"{store}, {format_bytes(plan.runs * plan.bytes_per_run)} before compression"],
    ]
    if with_estimate:
        rows.append(["time", f"estimated {format_seconds(execution.estimate_seconds())}"])
    return format_table(rows)
