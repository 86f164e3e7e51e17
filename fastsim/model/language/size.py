"""How much work a model is to build, from its dimensions alone, so that too much is refused at once."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence

from lark import Tree

from fastsim.model.language.limits import HIGHEST_ORDER, MOST_TERMS, Elements, array_size, check_stage_count
from fastsim.model.language.syntax import Declaration, Syntax

DimsOf = Mapping[str, Sequence[str]]  # of each declared name

_NOT_COMPUTED = ("subscripts", "clauses", "setting")


def check_size(declarations: Iterable[Declaration], dims_of: DimsOf, elements: Elements) -> None:
    """Each declared name, and each operand, counts once for each element."""
    terms = stages = 0.0
    for declaration in declarations:
        line = declaration.line
        if declaration.is_named or declaration.kind == "derivative":
            terms += array_size(
                _selected(declaration.name, declaration.parts[1], dims_of, elements), elements, line
            )
        for tree, dims in _arrays(declaration, dims_of, elements):
            size = array_size(dims, elements, line)
            terms += size * max(1, len(_operands(tree)))
            stages += size * _order(tree)
        if terms > MOST_TERMS:
            raise line.error(
                f"by here the model has more than {MOST_TERMS:,} terms, counting each element of an "
                "array. Use smaller dims, or name what several lines compute."
            )
        with line.blamed():
            check_stage_count(stages)


def _operands(tree: Syntax) -> list[Syntax]:
    return [child for child in tree.children if isinstance(child, Tree)]


def _selected(name: str, subscripts: Syntax | None, dims_of: DimsOf, elements: Elements) -> list[str]:
    labels = subscripts.children if subscripts else dims_of.get(name, ())
    return [str(label) for label in dict.fromkeys(labels) if label in elements]


def _order(tree: Syntax) -> float:
    """Of a smooth or a delay, where it is a plain number. Others are counted as they are built."""
    if tree.data != "call" or tree.children[0] not in ("smooth", "delay"):
        return 0
    orders = [float(str(each.children[0])) for each in _operands(tree)[2:3] if each.data == "number"]
    return sum(order for order in orders if order <= HIGHEST_ORDER)


def _arrays(
    declaration: Declaration, dims_of: DimsOf, elements: Elements
) -> Iterator[tuple[Syntax, list[str]]]:
    """Each part of the line, with the dimensions that it runs over."""
    parts = [part for part in declaration.parts if isinstance(part, Tree) and part.data not in _NOT_COMPUTED]
    found: dict[int, list[str]] = {}
    for tree in itertools.chain.from_iterable(part.iter_subtrees() for part in parts):
        operands = _operands(tree)
        name, subscripts = tree.children[:2] if tree.data in ("reference", "call") else ("", None)
        own = _selected(str(name), subscripts, dims_of, elements)
        dims = list(dict.fromkeys(itertools.chain(own, *(found[id(operand)] for operand in operands))))
        yield tree, dims
        if tree.data == "call" and name == "sum":
            over = {operand.children[0] for operand in operands[1:] if operand.data == "reference"}
            dims = [dim for dim in dims if over and dim not in over]
        found[id(tree)] = dims
