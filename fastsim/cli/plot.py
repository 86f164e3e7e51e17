"""`fastsim plot`."""

from pathlib import Path
from typing import Annotated

import typer

from fastsim.cli import options
from fastsim.errors import InputError
from fastsim.files.writing import check_new_file


def plot(
    store: options.StoreArgument,
    variables: Annotated[
        list[str] | None, typer.Argument(help="Default: all that have a time, or else all.")
    ] = None,
    output: Annotated[
        Path | None, options.output_option(".png, .svg or .pdf. Default: STORE's name, .png.")
    ] = None,
    select: options.Select = None,
    minus: options.Minus = None,
    kind: Annotated[
        str | None, typer.Option(help="lines, bands, map, tornado or sobol. Default: by the dimensions.")
    ] = None,
    x: Annotated[str | None, typer.Option("--x", metavar="NAME", help="The coordinate across.")] = None,
    y: Annotated[str | None, typer.Option("--y", metavar="NAME", help="The coordinate up a map.")] = None,
    panels: Annotated[
        str | None, typer.Option(metavar="NAME", help="A dimension that gets a panel for each value.")
    ] = None,
    contour: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LEVEL", help="A line to draw on a map, as in R0=1.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw trajectories, quantile bands, a heat map, a regime map or sensitivity bars."""
    output = output or options.named_after(store, "plot.png")
    check_new_file(output, options.PICTURES, overwrite)
    try:
        levels = {name: float(level) for name, level in options.pairs("--contour", contour).items()}
    except ValueError:
        raise InputError("--contour takes a variable and a number, each variable once, as in R0=1.") from None

    from fastsim.plotting.figure import plot as draw
    from fastsim.store.reader import open_results

    with options.printing_warnings():
        figure = draw(
            open_results(store),
            variables,
            select=options.pairs("--select", select),
            minus=options.pairs("--minus", minus),
            kind=kind,
            x=x,
            y=y,
            panels=panels,
            contour=levels,
        )
        options.save_picture(figure, output)
