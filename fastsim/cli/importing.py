"""`fastsim import`."""

from pathlib import Path
from typing import Annotated

import typer

from fastsim.cli import options
from fastsim.errors import InputError
from fastsim.files.writing import check_new_file, writing
from fastsim.formatting import plural


def import_model(
    file: Annotated[Path, typer.Argument(help="An XMILE file, such as Stella's .stmx.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: FILE's name, .model.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write an XMILE model in the model language, to read or to edit."""
    from fastsim.model.model import load_xmile

    model = load_xmile(file)
    output = output or Path(f"{file.stem}.model")
    check_new_file(output, [".model"], overwrite)
    if output.exists() and output.samefile(file):
        raise InputError(f"{output} is the file that is being imported. Give another name.")
    with writing(output) as draft:
        draft.write_text(model.text, encoding="utf-8")
    print(
        f"Wrote {output}: {plural(len(model.states), 'state')}, {plural(len(model.parameters), 'parameter')}."
    )
