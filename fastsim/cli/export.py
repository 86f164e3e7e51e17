"""`fastsim export`."""

from pathlib import Path
from typing import Annotated

import typer

from fastsim.cli import options
from fastsim.files.writing import check_new_file
from fastsim.formatting import format_bytes


def export(
    store: options.StoreArgument,
    variables: Annotated[list[str] | None, typer.Argument(help="Default: all.")] = None,
    output: Annotated[
        Path | None, options.output_option(".csv, .parquet or .nc. Default: STORE's name, .csv.")
    ] = None,
    select: options.Select = None,
    minus: options.Minus = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a selection as a tidy table (CSV or Parquet) or as netCDF."""
    from fastsim.results.export import LIBRARIES, write
    from fastsim.results.selection import choose, variable_names
    from fastsim.store.reader import open_results

    output = output or options.named_after(store, "export.csv")
    check_new_file(output, LIBRARIES, overwrite)
    result = open_results(store)
    names = variables or variable_names(result)
    with options.printing_warnings():
        write(
            choose(result, names, options.pairs("--select", select), options.pairs("--minus", minus)), output
        )
    print(f"Wrote {output} ({format_bytes(output.stat().st_size)}).")
