"""`fastsim fit`."""

import csv
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fastsim.cli import options
from fastsim.errors import InputError
from fastsim.files.writing import check_new_file, spreadsheet_text, writing
from fastsim.formatting import format_number, format_table

if TYPE_CHECKING:
    import xarray


def fit(
    file: Annotated[Path, typer.Argument(help="A fit file (TOML): a sweep file with a [fit] table.")],
    output: Annotated[
        Path | None, options.output_option("Write the estimates as CSV, a column a parameter.")
    ] = None,
    picture: options.Picture = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Estimate parameters from observed series, by bounded least squares."""
    if file.suffix.lower() != ".toml":
        raise InputError(f"{file} is not a fit file. Give a .toml file with a [fit] table.")
    for path, suffixes in [(output, (".csv",)), (picture, options.PICTURES)]:
        if path:
            check_new_file(path, suffixes, overwrite)

    from fastsim.studies.fitting.estimate import fit as estimate

    with options.printing_warnings():
        found = estimate(file)
        print(_residuals(found), _estimates(found), sep="\n\n")
        if output:
            with writing(output) as draft, draft.open("w", newline="", encoding="utf-8") as table:
                names = map(spreadsheet_text, found["parameter"].values)
                csv.writer(table, lineterminator="\n").writerows([names, found["estimate"].values.tolist()])
            print(f"Wrote {output}.")
        if picture:
            from fastsim.plotting.figure import plot

            options.save_picture(plot(found), picture)


def _residuals(found: "xarray.Dataset") -> str:
    rows = [[found.attrs["clock"], *found["series"].values]]
    for time, misses in zip(found["observed_at"].values, found["residual"].values, strict=True):
        rows.append([format_number(time), *("" if math.isnan(miss) else f"{miss:+.3g}" for miss in misses)])
    squares = found["residual"] ** 2
    rows.append(["RMS", *(f"{mean**0.5:.3g}" for mean in squares.mean("observation").values)])
    overall = f"RMS of all {int(squares.count()):,}: {float(squares.mean()) ** 0.5:.3g}"
    return f"Residuals (observed minus fitted)\n{format_table(rows)}\n{overall}"


def _estimates(found: "xarray.Dataset") -> str:
    rows = [["parameter", "estimate", "standard error"]]
    columns = (found[name].values for name in ("parameter", "estimate", "standard_error", "at_bound"))
    for name, estimate, error, is_at_bound in zip(*columns, strict=True):
        note = "at a bound" if is_at_bound else "not determined" if math.isinf(error) else f"{error:.3g}"
        rows.append([name, f"{estimate:.6g}", note])
    return format_table(rows)
