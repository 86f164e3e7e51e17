"""`fastsim models`."""

from typing import Annotated

import typer


def models(
    name: Annotated[
        str | None, typer.Argument(help="A built-in model, or a model or XMILE file, to describe.")
    ] = None,
    source: Annotated[bool, typer.Option("--source", help="Print the model's text instead.")] = False,
) -> None:
    """List the built-in models, or describe one."""
    from fastsim.model.describe import catalogue, describe
    from fastsim.model.model import builtin_names, load_model, system_of

    if name is None:
        print(catalogue(system_of(load_model(builtin)) for builtin in builtin_names()))
    else:
        model = load_model(name)
        print(model.text.rstrip() if source else describe(system_of(model)))
