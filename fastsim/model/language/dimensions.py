"""Named dimensions, and arrays of nodes that broadcast by those names."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from lark import Token

from fastsim.errors import suggest
from fastsim.model.language.limits import LARGEST_ARRAY
from fastsim.model.language.lines import Line
from fastsim.model.language.syntax import Declaration

Item = TypeVar("Item")
Other = TypeVar("Other")
Key = tuple[str, ...]  # an element for each dimension of an array
Binding = Mapping[str, str]  # an element for each of some dimensions


@dataclass(frozen=True)
class Array(Generic[Item]):
    dims: tuple[str, ...]
    cells: dict[Key, Item]  # in C order

    def at(self, binding: Binding) -> Item:
        return self.cells[tuple(binding[dim] for dim in self.dims)]

    def map(self, function: Callable[[Item], Other]) -> "Array[Other]":
        return Array(self.dims, {key: function(item) for key, item in self.cells.items()})


def element_name(name: str, elements: Iterable[str]) -> str:
    return f"{name}[{joined}]" if (joined := ",".join(elements)) else name


class Dimensions:
    def __init__(self, declarations: Iterable[Declaration]) -> None:
        lines: dict[str, Declaration] = {}
        for declaration in declarations:
            if lines.setdefault(declaration.name, declaration) is not declaration:
                name = declaration.name
                raise declaration.line.error(f"there is already a dim '{name}'. Rename one of them.")
        self.elements: dict[str, tuple[str, ...]] = {}
        self.aliases: set[str] = set()
        self._members: dict[str, dict[str, None]] = {}  # the same, to search in
        for name, declaration in lines.items():
            original = declaration
            if len(declaration.parts) == 2 and declaration.parts[1] in lines:
                self.aliases.add(name)
                original = lines[declaration.parts[1]]
            self._members[name] = _checked_labels(original.parts[1:], lines, declaration.line)
            self.elements[name] = tuple(self._members[name])

    def size(self, dims: Sequence[str], line: Line) -> int:
        """The number of elements of an array over `dims`. One that is too large is refused."""
        if (size := math.prod(len(self.elements[dim]) for dim in dims)) > LARGEST_ARRAY:
            raise line.error(
                f"an array over {', '.join(dims)} has more than {LARGEST_ARRAY:,} elements. Use fewer."
            )
        return size

    def bindings(self, dims: Sequence[str], line: Line) -> Iterator[dict[str, str]]:
        self.size(dims, line)
        for elements in itertools.product(*(self.elements[dim] for dim in dims)):
            yield dict(zip(dims, elements, strict=True))

    def array(self, dims: Iterable[str], item: Callable[[Binding], Item], line: Line) -> Array[Item]:
        dims = tuple(dict.fromkeys(dims))
        return Array(dims, {tuple(binding.values()): item(binding) for binding in self.bindings(dims, line)})

    def filled_by(self, declaration: Declaration) -> dict[str, tuple[str, ...]]:
        """The elements of each dimension that a line's list or table runs over."""
        return {str(dim): self.elements[dim] for dim in declaration.subscripts if dim in self.elements}

    def check(self, name: Token, dims: Sequence[str], subscripts: Sequence[Token], line: Line) -> None:
        """Refuses a subscript that is not the dimension in its place, an alias of it, or one of its elements."""
        if len(subscripts) != len(dims):
            advice = f"Write {name}[{', '.join(dims)}]." if dims else "It is not an array, so remove them."
            raise line.error(f"'{name}' has the wrong number of subscripts. {advice}", name.start_pos)
        for dim, subscript in zip(dims, subscripts, strict=True):
            if subscript not in self._members[dim] and self.elements.get(subscript) != self.elements[dim]:
                fitting = [other for other, each in self.elements.items() if each == self.elements[dim]]
                cause = f"'{subscript}' is not '{dim}' or one of its elements"
                advice = suggest(subscript, [*fitting, *self.elements[dim]])
                raise line.error(f"{cause}. {advice}", subscript.start_pos)

    def select(self, name: Token, array: Array[Item], subscripts: Sequence[Token], line: Line) -> Array[Item]:
        if not subscripts:
            return array
        self.check(name, array.dims, subscripts, line)
        labels = [str(subscript) for subscript in subscripts]
        dims = (label for label in labels if label in self.elements)
        return self.array(dims, lambda at: array.cells[tuple(at.get(label, label) for label in labels)], line)

    def infer(self, declarations: Sequence[Declaration]) -> tuple[str, ...]:
        """The dimensions of a variable, from the left sides of all its lines."""
        first = declarations[0]
        dims: list[str] = []
        for position, subscript in enumerate(first.subscripts):
            labels = [str(each.subscripts[position]) for each in declarations if each.subscripts[position:]]
            named = [label for label in labels if label in self.elements]
            holding = [dim for dim in self.elements if dim not in dims and subscript in self._members[dim]]
            if named[:1] and named[0] in dims:
                advice = f"Declare an alias, as in 'dim other = {named[0]}', and use it for one."
                raise first.line.error(f"'{named[0]}' stands here twice. {advice}", subscript.start_pos)
            if not named and not holding:
                originals = (each for dim, each in self.elements.items() if dim not in self.aliases)
                known = dict.fromkeys(itertools.chain(self.elements, *originals))
                advice = "Declare an alias for it." if subscript in known else suggest(subscript, known)
                raise first.line.error(f"'{subscript}' is in no free dim. {advice}", subscript.start_pos)
            holding.sort(key=lambda dim: (set(labels) != self._members[dim].keys(), dim in self.aliases))
            dims.append([*named, *holding][0])
        return tuple(dims)

    def left_side(self, dims: Sequence[str], declaration: Declaration) -> Iterator[tuple[Key, Binding]]:
        """The elements that a line defines, each with what the dimensions stand for on its right side."""
        subscripts = [str(subscript) for subscript in declaration.subscripts] or list(dims)
        if declaration.subscripts:
            self.check(declaration.name_token, dims, declaration.subscripts, declaration.line)
        free = list(dict.fromkeys(subscript for subscript in subscripts if subscript in self.elements))
        for binding in self.bindings(free, declaration.line):
            elements = tuple(binding.get(subscript, subscript) for subscript in subscripts)
            yield elements, dict(zip(dims, elements, strict=True)) | binding


def _checked_labels(tokens: Iterable[Token], dims: Collection[str], line: Line) -> dict[str, None]:
    labels: dict[str, None] = {}
    for label in map(str, tokens):
        if label in dims:
            raise line.error(f"'{label}' is a dim, not an element. An alias reads: dim b = a")
        if label in labels:
            raise line.error(f"'{label}' is listed twice. Keep one.")
        labels[label] = None
    return labels


def pick(array: Array[Item], binding: Binding, line: Line) -> Item:
    """The cell of a right side that belongs to one element of the left."""
    for dim in array.dims:
        if dim not in binding:
            advice = f"Add [{dim}] there, name one element, or use sum(..., {dim})."
            raise line.error(f"this runs over '{dim}', but the left side does not. {advice}")
    return array.at(binding)
