"""Turns an equation's operators and references into a term of the model language. `calls` adds the rest."""

from __future__ import annotations

import abc
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from fastsim.errors import InputError
from fastsim.model import terms
from fastsim.model.stock_flow import functions, naming
from fastsim.model.stock_flow.equations import Formula, Syntax, formulas
from fastsim.model.stock_flow.graphs import Graph
from fastsim.model.stock_flow.markup import unsupported
from fastsim.model.stock_flow.scopes import Catalogue, Entry, Scope
from fastsim.model.stock_flow.subscripts import Bound, Place, Selector, Spread, pick
from fastsim.model.terms import Term

_DEEPEST = 100
_MAX_OPERATIONS = 1_000_000
_SIGNS = {"=": "==", "<>": "!="}


@dataclass
class Work:
    """What all equations of a file share."""

    catalogue: Catalogue
    operations: int = 0
    depth: int = 0
    # Equal calls of a macro share variables.
    calls: dict[tuple[str, ...], Scope] = field(default_factory=dict)

    def count(self, operations: int = 1) -> None:
        self.operations += operations
        if self.operations > _MAX_OPERATIONS:
            cause = f"written out, the model has over {_MAX_OPERATIONS:,} operations"
            raise InputError(f"{cause}. Use a smaller one.")


@dataclass(frozen=True)
class Lowering(abc.ABC):
    work: Work
    entry: Entry
    scope: Scope
    left: Sequence[Bound]
    spread: Spread | None = None
    wants_number: bool = False  # constants then stand for their values

    @classmethod
    def of(cls, work: Work, entry: Entry, places: Sequence[Place]) -> Self:
        return cls(work, entry, entry.scope, list(map(Bound, entry.dims, places)))

    def formula(self, formula: Formula) -> Term:
        if formula.tree is None:
            raise InputError("it has no equation. Give it one.")
        term = self.lower(formula.tree)
        self.work.count(len(term.text) // 100)  # built-ins and macros repeat their arguments
        if formula.graph:
            term = self._through(self.entry, formula.graph, term)
        is_one_way = self.entry.variable.is_non_negative and self.entry.variable.kind != "stock"
        return terms.call("max", term, 0) if is_one_way else term

    def lower(self, tree: Syntax) -> Term:
        self.work.count()
        if self.work.depth >= _DEEPEST:
            raise InputError(f"its equation is nested more than {_DEEPEST} deep. Split it up.")
        self.work.depth += 1
        try:
            return self._lower(tree)
        finally:
            self.work.depth -= 1

    def _lower(self, tree: Syntax) -> Term:
        first, *rest = tree.children
        match tree.data:
            case "number":
                return terms.literal(float(first))
            case "reference":
                return self._reference(first, rest)
            case "call":
                return self._call(first.children[0], first.children[1:], rest)
            case "prefixed":
                operand = self.lower(rest[0])
                return operand if first == "+" else -operand if first == "-" else ~operand
            case "power":
                return self.lower(first) ** self.lower(rest[0])
            case "conditional":
                condition = self.lower(first)
                if condition.value is not None:  # as in IF Age = 1, where the other branch may make no sense
                    return self.lower(rest[0 if condition.value else 1])
                return terms.choose(condition, self.lower(rest[0]), self.lower(rest[1]))
            case "transposed":
                raise unsupported("the transposition operator '", "Name the dimensions, as in A[@2, @1].")
        term = self.lower(first)
        for sign, right in zip(rest[::2], rest[1::2], strict=True):
            term = _operate(sign.lower(), term, self.lower(right))
        return term

    @property
    def _selector(self) -> Selector:
        return Selector(self.left, self.spread, self.work.catalogue.dims, self.lower)

    def _reference(self, name: str, subscripts: Sequence[Syntax]) -> Term:
        catalogue, key = self.work.catalogue, naming.key(name)
        if key in self.scope.arguments:
            if subscripts:
                raise unsupported("arrays as arguments of macros")
            return self.scope.arguments[key]
        if key == "self" and self.scope is not self.entry.scope:
            raise unsupported("SELF in a macro's own equation", "Move it into a variable of the macro.")
        if entry := catalogue.find(name, self.scope) or (self.entry if key == "self" else None):
            if entry.original.variable.is_only_called:
                raise InputError(f"{entry.title} needs an argument. Call it, as in {name}(TIME).")
            return self._pick(entry, subscripts, functools.partial(self._element, entry))
        if not subscripts and (term := self._position(name) or self._predefined(key)):
            return term
        if not subscripts and key in catalogue.document.macros:
            return self._call(name, [], [])
        return Term(catalogue.get(name, self.scope).name)  # which says that there is none

    def _position(self, name: str) -> Term | None:
        """The position from 1 that a dimension or `Dimension.element` stands for as a value."""
        first, *rest = naming.path(name)
        if dim := self.work.catalogue.dims.get(first):
            if not rest and (bound := self._selector.bound(dim)):
                return terms.literal(bound.position + 1)
            if rest and rest[0] in dim.positions:
                return terms.literal(dim.positions[rest[0]] + 1)
        return None

    def _predefined(self, key: str) -> Term | None:
        if key == "dt":
            self.work.catalogue.counts_steps |= self.wants_number
            step = self.work.catalogue.document.specs.step
            return terms.literal(step) if self.wants_number else functions.STEP
        if key == "stoptime":
            self.work.catalogue.needs_stop = True
            return functions.STOP
        return functions.FUNCTIONS[key]() if key in ("time", "starttime", "pi", "inf") else None

    def _pick(self, entry: Entry, subscripts: Sequence[Syntax], at: Callable[[list[Place]], Term]) -> Term:
        invalid = terms.NAN if self.work.catalogue.document.is_invalid_index_nan else terms.literal(0)
        return pick(entry.dims, self._selector.select(entry, subscripts), at, invalid)

    def _element(self, entry: Entry, places: list[Place]) -> Term:
        self.work.count()
        if self.wants_number and entry.original.variable.kind == "aux":
            entry.original.is_pinned = True
            inner = replace(self.of(self.work, entry.original, places), wants_number=True)
            return inner.formula(_formula_at(entry.original, places))
        labels = [p if isinstance(p, str) else d.labels[p] for d, p in zip(entry.dims, places, strict=True)]
        return Term(f"{entry.name}[{', '.join(labels)}]" if labels else entry.name)

    def _through(self, owner: Entry, graph: Graph | str | None, x: Term) -> Term:
        if isinstance(graph, str):
            owner = self.work.catalogue.get(graph, owner.scope).original
            graph = owner.variable.whole.graph
        if not isinstance(graph, Graph):
            raise InputError(f"{owner.title} has no graphical function, so it cannot be called.")
        return functions.through(graph, self.work.catalogue.lookup(owner, graph), x)

    def _look_up(self, entry: Entry, subscripts: Sequence[Syntax], arguments: Sequence[Syntax]) -> Term:
        if len(arguments) != 1:
            raise InputError(f"{entry.title} is called with {len(arguments)} arguments. Give it one.")
        x = self.lower(arguments[0])
        return self._pick(entry, subscripts, lambda at: self._through(entry, _formula_at(entry, at).graph, x))

    @abc.abstractmethod
    def _call(self, name: str, subscripts: Sequence[Syntax], arguments: Sequence[Syntax]) -> Term: ...


def _operate(sign: str, a: Term, b: Term) -> Term:
    if sign == "mod":
        return terms.call("mod", a, b)
    return functions.safe_division(a, b) if sign == "//" else terms.binary(_SIGNS.get(sign, sign), a, b)


def _formula_at(entry: Entry, places: Sequence[Place]) -> Formula:
    found = formulas(entry)
    if isinstance(found, Formula):
        return found
    cell = tuple(Bound(dim, place).position for dim, place in zip(entry.dims, places, strict=True))
    return found[cell]
