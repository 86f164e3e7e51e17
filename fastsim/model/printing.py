"""Writes an expression graph in the model language, so that reading the text gives the same graph."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from fastsim.formatting import format_number
from fastsim.ir import ops
from fastsim.ir.graph import TIME, Node, walk
from fastsim.model import terms
from fastsim.model.terms import Term

_LONGEST_PART = 120  # characters. A longer part gets a line of its own, which also bounds the nesting.
_MIRRORED = {ops.LT: ">", ops.LE: ">="}


class Printer:
    """A writer of nodes as text. `symbols` gives each symbol's text, and `taken` the names already in use."""

    def __init__(self, symbols: Mapping[Node, str], taken: Collection[str]) -> None:
        self._texts = {node: Term(text) for node, text in {TIME: "time", **symbols}.items()}
        self._taken = {name.casefold() for name in (*taken, "time", "inf", "pi", "and", "or", "not", "if")}
        self._infinity = "1e999" if "inf" in taken else "inf"
        self._numbers = {stem: itertools.count(1) for stem in ("part", "table")}
        self._lookups: dict[Sequence[tuple[float, float]], str] = {}
        self.definitions: list[str] = []  # the lines that the expressions need

    def expressions(self, roots: Sequence[Node], names: Mapping[Node, str]) -> list[str]:
        """The text of each root. A part that is shared, long or in `names` becomes a variable in `definitions`."""
        nodes = list(walk(roots))
        uses = Counter(arg for node in nodes for arg in node.args)
        as_root = Counter(roots)
        for node in nodes:
            if node in self._texts:
                continue
            text = self._texts[node] = self._text(node)
            is_plain = not node.args or (node.op is ops.NEG and not node.args[0].args)
            is_shared = uses[node] + as_root[node] > 1 and not is_plain
            if is_shared or (node.args and uses[node] and (node in names or len(text.text) > _LONGEST_PART)):
                name = self._free_name(names.get(node), "part")
                self.definitions.append(f"{name} = {text.text}")
                self._texts[node] = Term(name)
        return [self._texts[root].text for root in roots]

    def _free_name(self, wish: str | None, stem: str) -> str:
        """An unused name. It differs from all others in more than case, as a store needs."""
        name = wish
        while name is None or name.casefold() in self._taken:
            name = f"{wish or stem}_{next(self._numbers[stem])}"
        self._taken.add(name.casefold())
        return name

    def _text(self, node: Node) -> Term:
        if node.is_number:
            return self._number(node.value)
        op, parts = node.op, [self._texts[arg] for arg in node.args]
        if op in _MIRRORED and (node.args[0].is_number or node.args[1] is TIME):
            return terms.binary(_MIRRORED[op], parts[1], parts[0])
        if op in terms.SIGNS:
            return terms.binary(terms.SIGNS[op], *parts)
        if op in (ops.NEG, ops.NOT):
            return -parts[0] if op is ops.NEG else ~parts[0]
        if op is ops.LOOKUP:
            return terms.call(self._lookup(node.value), *parts)
        return terms.call("if" if op is ops.WHERE else op.name, *parts)

    def _number(self, value: float) -> Term:
        if math.isnan(value):
            return terms.NAN
        digits = Term(self._infinity if math.isinf(value) else format_number(abs(value)))
        return -digits if math.copysign(1, value) < 0 else digits

    def _lookup(self, points: Sequence[tuple[float, float]]) -> str:
        if points not in self._lookups:
            self._lookups[points] = name = self._free_name(None, "table")
            pairs = [f"({format_number(x)}, {format_number(y)})" for x, y in points]
            rows = (", ".join(pairs[first : first + 6]) for first in range(0, len(pairs), 6))
            self.definitions.append(f"lookup {name} = " + ",\n    ".join(rows))
        return self._lookups[points]
