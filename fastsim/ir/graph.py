"""The expression graph. Equal expressions are one object, so sharing needs no separate pass.

Nothing may depend on the order in which nodes were created or on their addresses: every process must
derive the same arithmetic from the same text.
"""

from __future__ import annotations

import functools
import threading
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

# What each operation means. A truth value is 1 or 0, and any number but 0 counts as true.
MEANINGS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "expm1": np.expm1,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "hypot": np.hypot,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": np.rint,
    "mod": np.mod,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "where": np.where,
    "empty": lambda stock: np.less_equal(stock, 0),
}
# Operations on one number and a table, which is the node's value. "stair" and "piece" both count the knots up
# to x; a stepwise lookup jumps where that changes, and a linear one only bends.
TABLE_MEANINGS: dict[str, Callable[..., Any]] = {
    "element": lambda position, table: np.take(table, np.asarray(position, dtype=int)),
    "stair": lambda x, knots: np.searchsorted(knots, x, side="right"),
    "piece": lambda x, knots: np.searchsorted(knots, x, side="right"),
}
COMPARISONS = frozenset({"lt", "le", "eq", "ne"})
TRUTH_VALUED = COMPARISONS | {"and", "or", "not", "empty"}
WHOLE_VALUED = frozenset({"floor", "ceil", "round"})
WAVES = frozenset({"sin", "cos", "tan"})


def _binary(op: str, *, swap: bool = False) -> Callable[[Node, Node | float], Node]:
    return lambda self, other: apply(op, other, self) if swap else apply(op, self, other)


class Node:
    """`op` applied to `args`; or a leaf, a "number" or a "symbol", that `value` identifies."""

    __slots__ = ("__weakref__", "args", "op", "value")

    def __init__(self, op: str, args: tuple[Node, ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value

    __add__, __radd__ = _binary("add"), _binary("add", swap=True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", swap=True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", swap=True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", swap=True)
    __pow__ = _binary("pow")
    __lt__, __gt__ = _binary("lt"), _binary("lt", swap=True)
    __le__, __ge__ = _binary("le"), _binary("le", swap=True)
    __and__, __or__ = _binary("and"), _binary("or")

    def __neg__(self) -> Node:
        return apply("neg", self)

    def __invert__(self) -> Node:
        return apply("not", self)

    def __abs__(self) -> Node:
        return apply("abs", self)

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "A node has no truth value until a run computes it. Use `where`, or compare with `is`."
        )

    @property
    def is_number(self) -> bool:
        return self.op == "number"

    @property
    def kind(self) -> str | None:
        """The family of a symbol, such as "state"; None for any other node."""
        return str(self.value[0]) if self.op == "symbol" else None

    @property
    def key(self) -> Any:
        """Which of its family a symbol is."""
        return self.value[1]

    def __repr__(self) -> str:
        return f"Node({self.op}, {len(self.args)} arguments)" if self.args else f"Node({self.value!r})"


_nodes: weakref.WeakValueDictionary[Hashable, Node] = weakref.WeakValueDictionary()
_nodes_lock = threading.Lock()


def make(op: str, args: tuple[Node, ...] = (), value: Hashable = None) -> Node:
    """The one node with these parts, unsimplified."""
    # A float goes by its digits, which tell -0.0 from 0.0 and make NaN equal itself.
    key = (op, tuple(map(id, args)), value.hex() if isinstance(value, float) else value)
    with _nodes_lock:
        node = _nodes.get(key)
        if node is None:
            node = _nodes[key] = Node(op, args, value)
    return node


def number(value: Node | float) -> Node:
    return value if isinstance(value, Node) else make("number", value=float(value))


def symbol(kind: str, key: Hashable = None) -> Node:
    return make("symbol", value=(kind, key))


def row(kind: str, count: int) -> list[Node]:
    return [symbol(kind, index) for index in range(count)]


ZERO, ONE, NAN, INFINITY = number(0), number(1), number(np.nan), number(np.inf)
TIME, START = symbol("time"), symbol("start")


def apply(op: str, *operands: Node | float) -> Node:
    """`op` of the operands, simplified only where that changes no value."""
    args = tuple(map(number, operands))
    if op in MEANINGS and all(arg.is_number for arg in args):
        with np.errstate(all="ignore"):
            return number(MEANINGS[op](*(arg.value for arg in args)))
    first, last = args[0], args[-1]
    if (op in ("add", "sub") and last is ZERO) or (op in ("mul", "div", "pow") and last is ONE):
        return first
    if (op == "add" and first is ZERO) or (op == "mul" and first is ONE):
        return last
    if op == "neg" and first.op == "neg":
        return first.args[0]
    if op == "where" and (first.is_number or args[1] is last):
        return args[1] if first.value else last
    return make(op, args)


def where(condition: Node, then: Node | float, otherwise: Node | float) -> Node:
    return apply("where", condition, then, otherwise)


class Numbers(tuple[float, ...]):
    """A node's table. Using it once more takes no longer if it is long."""

    @functools.cached_property
    def _derived(self) -> tuple[int, Any]:
        return super().__hash__(), np.array(self[:])

    def __hash__(self) -> int:
        return self._derived[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self._derived[1], dtype, copy=copy)


def tabulated(op: str, x: Node, table: Iterable[float]) -> Node:
    table = table if isinstance(table, Numbers) else Numbers(table)
    return number(TABLE_MEANINGS[op](x.value, table)) if x.is_number else make(op, (x,), table)


def positive_part(node: Node) -> Node:
    return apply("max", node, 0)


def is_nan(node: Node) -> Node:
    return apply("ne", node, node)


def rebuild(node: Node, args: Iterable[Node]) -> Node:
    """`node` with other arguments."""
    args = tuple(args)
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    if node.op in TABLE_MEANINGS:
        return tabulated(node.op, args[0], node.value)
    return apply(node.op, *args) if node.value is None else make(node.op, args, node.value)


class CycleError(Exception):
    def __init__(self, nodes: list[Node]) -> None:
        self.nodes = nodes


def walk(
    roots: Iterable[Node], children: Callable[[Node], Iterable[Node]] = lambda node: node.args
) -> Iterator[Node]:
    """Each node below `roots` once, children first. Not recursive, because graphs can be deep."""
    done: set[Node] = set()
    path: dict[Node, Iterator[Node]] = {}
    for root in roots:
        if root not in done:
            path[root] = iter(children(root))
        while path:
            node = next(reversed(path))
            child = next((child for child in path[node] if child not in done), None)
            if child is None:
                path.popitem()
                done.add(node)
                yield node
            elif child in path:
                open_nodes = list(path)
                raise CycleError(open_nodes[open_nodes.index(child) :])
            else:
                path[child] = iter(children(child))


def expand(roots: Iterable[Node], definitions: Mapping[Node, Node]) -> list[Node]:
    """`roots` with each defined node replaced by its definition, and so on within the definitions."""
    roots = list(roots)
    new: dict[Node, Node] = {}
    for node in walk(roots, lambda node: (definitions[node],) if node in definitions else node.args):
        new[node] = (
            new[definitions[node]] if node in definitions else rebuild(node, map(new.__getitem__, node.args))
        )
    return [new[root] for root in roots]


def substitute(roots: Iterable[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """`roots` with nodes replaced, leaving the replacements as they are."""
    roots = list(roots)
    new = dict(replacements)
    for node in walk(roots, lambda node: () if node in replacements else node.args):
        if node not in replacements:
            new[node] = rebuild(node, map(new.__getitem__, node.args))
    return [new[root] for root in roots]


def dependents(roots: Iterable[Node], is_source: Callable[[Node], bool]) -> set[Node]:
    """The nodes below `roots` that are sources or are computed from one."""
    found: set[Node] = set()
    for node in walk(roots):
        if is_source(node) or any(arg in found for arg in node.args):
            found.add(node)
    return found


def varying(roots: Iterable[Node]) -> set[Node]:
    """The nodes below `roots` that can change during a run."""
    return dependents(roots, lambda node: node.kind in ("time", "state"))


def evaluate(roots: Iterable[Node], symbols: Mapping[Node, Any]) -> list[Any]:
    """The roots' values by NumPy, given a number or an array for each symbol."""
    roots, values = list(roots), dict(symbols)
    with np.errstate(all="ignore"):
        for node in walk(roots):
            args = [values[arg] for arg in node.args]
            if node.op in TABLE_MEANINGS:
                values[node] = np.asarray(TABLE_MEANINGS[node.op](*args, node.value), dtype=float)
            elif not node.kind:
                values[node] = np.asarray(MEANINGS[node.op](*args) if args else node.value, dtype=float)
    return [values[root] for root in roots]
