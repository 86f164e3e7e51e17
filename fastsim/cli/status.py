"""`fastsim status`."""

import json
import math
from typing import Annotated

import typer

from fastsim.cli.options import StoreArgument
from fastsim.formatting import format_table


def status(
    store: StoreArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show how far a sweep has come, and which runs failed. The exit status is 1 if it is unfinished."""
    from fastsim.compiler.status import describe_failures, label
    from fastsim.store.store import Store

    found = Store.at(store)
    record = found.record()
    with found.reading():
        progress, model = record.progress(), record.attributes["model"]
    runs, done = math.prod(progress.blocks.grid), progress.statuses.total()
    if as_json:
        report = {
            "model": model,
            "finished": progress.is_finished,
            "runs": runs,
            "runs_done": done,
            "blocks": progress.blocks.count,
            "blocks_done": len(progress.done),
            "statuses": {label(number): count for number, count in sorted(progress.statuses.items())},
        }
        print(json.dumps(report, indent=2))
    else:
        rows = [
            ["model", model],
            ["runs", f"{done:,} of {runs:,} done ({100 * done // runs}%)"],
            ["blocks", f"{len(progress.done):,} of {progress.blocks.count:,} done"],
            *(["failed", line] for line in describe_failures(progress.statuses, runs) or ["none"]),
        ]
        print(format_table(rows))
        print("Finished." if progress.is_finished else f"Unfinished. To go on: {found.command('run')}")
    raise typer.Exit(0 if progress.is_finished else 1)
