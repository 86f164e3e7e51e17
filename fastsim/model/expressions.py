"""Lowers an expression's syntax tree to graph nodes."""

import functools
import math
from collections.abc import Callable, Mapping

from lark import Token
from lark.exceptions import VisitError
from lark.visitors import Transformer_NonRecursive, v_args

from fastsim.errors import suggest
from fastsim.model.graph import INFINITY, TIME, Node, apply, number
from fastsim.model.lines import Line
from fastsim.model.syntax import Syntax

# A model may declare `pi` or `inf` itself, and then means its own.
PREDEFINED = {"time": TIME, "inf": INFINITY, "pi": number(math.pi)}

# Each function's arguments; "..." repeats the last.
_SIGNATURES = {
    **dict.fromkeys(["exp", "log", "sqrt", "abs", "sin", "cos"], ("x",)),
    **dict.fromkeys(["min", "max"], ("x", "y", "...")),
    "if": ("condition", "then", "otherwise"),
}
_OTHER_SPELLINGS = {"ln": "log", "where": "if", "ifelse": "if"}
_RELATIONS: dict[str, Callable[[Node, Node], Node]] = {
    "<": Node.__lt__,
    "<=": Node.__le__,
    ">": Node.__gt__,
    ">=": Node.__ge__,
    "==": functools.partial(apply, "eq"),
    "!=": functools.partial(apply, "ne"),
}
_OPERATORS = {"either": "or", "both": "and", "negation": "not"}


def lower(tree: Syntax, line: Line, names: Mapping[str, Node]) -> Node:
    try:
        return _Lowering(line, {**PREDEFINED, **names}).transform(tree)
    except VisitError as error:
        raise error.orig_exc from None


@v_args(inline=True)
class _Lowering(Transformer_NonRecursive[Token, Node]):
    def __init__(self, line: Line, names: Mapping[str, Node]) -> None:
        super().__init__(visit_tokens=False)
        self._line, self._names = line, names

    def __default__(self, rule: str, operands: list[Node], meta: object) -> Node:
        return apply(_OPERATORS.get(rule, str(rule)), *operands)

    def number(self, digits: Token) -> Node:
        return number(float(digits))

    def reference(self, name: Token) -> Node:
        if name not in self._names:
            advice = "Time is called 'time'." if name == "t" else suggest(name, self._names)
            raise self._line.error(f"'{name}' is not declared. {advice}", name.start_pos)
        return self._names[name]

    def comparison(self, *parts: Node | Token) -> Node:
        """A chain such as `a <= time < b` holds when each link does."""
        sides = [part for part in parts if isinstance(part, Node)]
        links = [_RELATIONS[str(relation)](*sides[i : i + 2]) for i, relation in enumerate(parts[1::2])]
        return functools.reduce(Node.__and__, links)

    def call(self, name: Token, *given: Node | None) -> Node:
        arguments = [argument for argument in given if argument is not None]
        if name not in _SIGNATURES:
            advice = suggest(_OTHER_SPELLINGS.get(name, name), _SIGNATURES)
            if name in self._names:
                advice = f"To multiply, write {name} * (...)."
            raise self._line.error(f"'{name}' is not a function. {advice}", name.start_pos)
        signature = _SIGNATURES[name]
        repeats = signature[-1] == "..."
        if len(arguments) < len(signature) - repeats or (len(arguments) > len(signature) and not repeats):
            usage = f"{name}({', '.join(signature)})"
            raise self._line.error(f"wrong number of arguments. Write {usage}.", name.start_pos)
        if repeats:
            return functools.reduce(functools.partial(apply, str(name)), arguments)
        return apply("where" if name == "if" else str(name), *arguments)
