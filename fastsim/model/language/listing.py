"""A model that is made of several files, as one text that needs none."""

from collections.abc import Iterator

from fastsim.formatting import format_number
from fastsim.model.language import data
from fastsim.model.language.builder import Builder
from fastsim.model.language.dimensions import Dimensions
from fastsim.model.language.lines import physical_lines
from fastsim.model.language.sources import Sources
from fastsim.model.language.syntax import NAMED_KINDS, Declaration, parse
from fastsim.model.terms import listed, wrapped


def listing(sources: Sources) -> str:
    """The files in the order in which they are read, with each table's numbers in place of its name."""
    main, *others = files = sources.model_files()
    if len(sources.texts) == 1:
        return sources.texts[main]
    names = Builder(sources, default_name="").names
    in_force = {
        (line.file, line.number) for line in (c.declaration.line for c in names.of_kind(*NAMED_KINDS))
    }
    texts = {file: "\n".join(_lines(file, sources, names.dimensions, in_force)).strip("\n") for file in files}
    return "\n\n".join([texts[main], *(f"# From {file!r}\n{texts[file]}" for file in others)]) + "\n"


def _lines(
    file: str, sources: Sources, dimensions: Dimensions, in_force: set[tuple[str, int]]
) -> Iterator[str]:
    lines = dict(enumerate(physical_lines(sources.texts[file]), start=1))
    for declaration in parse(sources.texts[file], file):
        line = declaration.line
        if declaration.kind == "include":
            lines[line.number] = f"# {lines[line.number]}"
        elif (token := declaration.data_file) and (file, line.number) in in_force:
            *above, before = line.code[: token.start_pos].split("\n")
            number, end = line.number + len(above), len(before) + len(token)
            lines[number] = before + _numbers(declaration, sources, dimensions) + lines[number][end:]
    yield from lines.values()


def _numbers(declaration: Declaration, sources: Sources, dimensions: Dimensions) -> str:
    table = sources.table(declaration)
    if declaration.kind == "lookup":
        return wrapped("", [f"({_number(x)}, {_number(y)})" for x, y in data.read_points(table)])
    elements = dimensions.filled_by(declaration)
    values = data.read_array(table, elements)
    keys = (tuple(binding.values()) for binding in dimensions.bindings(list(elements), declaration.line))
    return listed([_number(values[key]) for key in keys], list(map(len, elements.values())))


def _number(value: float) -> str:
    return format_number(value).replace("inf", "1e999")  # a model may have an `inf` of its own
