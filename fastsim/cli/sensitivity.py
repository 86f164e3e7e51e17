"""`fastsim sensitivity`."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from fastsim.cli import options
from fastsim.errors import InputError
from fastsim.files.writing import check_new_file
from fastsim.formatting import format_table

if TYPE_CHECKING:
    import xarray


def sensitivity(
    store: options.StoreArgument,
    variable: Annotated[str | None, typer.Argument(help="Default: the store's first.")] = None,
    select: options.Select = None,
    picture: options.Picture = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Rank the parameters: by Sobol indices for a saltelli axis, or by the changes of a one_at_a_time axis.

    A variable that has a time is taken at the last one, unless --select says otherwise.
    """
    if picture:
        check_new_file(picture, options.PICTURES, overwrite)

    from fastsim.results.sensitivity import ranking
    from fastsim.store.reader import open_results

    with options.printing_warnings():
        ranked, subject = ranking(open_results(store), variable, options.pairs("--select", select))
        is_sobol = "ST" in ranked
        if is_sobol and ranked["ST"].isnull().all():
            raise InputError(f"{subject} does not vary over the sample. Choose another variable or time.")
        print(_indices(ranked, subject) if is_sobol else _swings(ranked, subject))
        if picture:
            from fastsim.plotting import canvas, charts

            figure = charts.sobol(ranked) if is_sobol else charts.tornado(ranked)
            figure.suptitle(canvas.plain(subject), fontsize="medium")
            options.save_picture(figure, picture)


def _indices(ranked: "xarray.Dataset", subject: str) -> str:
    rows = [["parameter", "S1", "95 % interval", "ST", "95 % interval"]]
    for name, row in ranked.reset_coords(drop=True).to_dataframe().iterrows():
        cells = [(f"{row[i]:.3f}", f"{row[i + '_low']:.3f} to {row[i + '_high']:.3f}") for i in ("S1", "ST")]
        rows.append([str(name), *cells[0], *cells[1]])
    return f"Sobol indices of {subject}\n{format_table(rows)}"


def _swings(ranked: "xarray.Dataset", subject: str) -> str:
    change, baseline = 100 * ranked.attrs["change"], float(ranked["baseline"])
    rows = [["parameter", f"-{change:g}%", f"+{change:g}%"]]
    for name, *sides in zip(
        *(ranked[each].values for each in ("parameter", "lowered", "raised")), strict=True
    ):
        rows.append([name, *("no value" if math.isnan(side) else f"{side:+.4g}" for side in sides)])
    return f"Changes in {subject}, from {baseline:.6g}\n{format_table(rows)}"
