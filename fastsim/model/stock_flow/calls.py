"""Calls in equations: of graphical functions, macros, and the built-ins that need more than their arguments' values."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

from fastsim.errors import InputError, blaming
from fastsim.model import terms
from fastsim.model.stock_flow import functions, naming
from fastsim.model.stock_flow.document import Macro
from fastsim.model.stock_flow.equations import Syntax, parse_one
from fastsim.model.stock_flow.lowering import Lowering
from fastsim.model.stock_flow.markup import unsupported
from fastsim.model.stock_flow.scopes import Scope
from fastsim.model.stock_flow.subscripts import NeedsElementsError, Spread, plain_name
from fastsim.model.terms import Term

_MAX_STAGES = 1000


class Translator(Lowering):
    def _call(self, name: str, subscripts: Sequence[Syntax], arguments: Sequence[Syntax]) -> Term:
        catalogue, key = self.work.catalogue, naming.key(name)
        key = key.partition(".")[2] if key.startswith(("std.", "isee.", "user.")) else key
        entry = catalogue.find(name, self.scope)
        if entry and (subscripts or entry.original.variable.has_graph):
            return self._look_up(entry.original, subscripts, arguments)
        if key in catalogue.document.macros:
            return self._expand(catalogue.document.macros[key], list(map(self.lower, arguments)))
        if key == "lookup" and arguments and arguments[0].data == "reference":
            target, *subscripts = arguments[0].children
            return self._look_up(catalogue.get(target, self.scope).original, subscripts, arguments[1:])
        if key == "size" and len(arguments) == 1 and (dim := catalogue.dims.get(plain_name(arguments[0]))):
            return terms.literal(len(dim.labels))
        if key in functions.OF_ARRAYS:
            if not arguments:
                raise InputError(f"wrong number of arguments. Write {key.upper()}(array).")
            return self._reduce(key, arguments)
        if key == "pulse" and len(arguments) < 3 and catalogue.document.is_from_stella:
            raise InputError(
                "without an interval, PULSE fires once in XMILE but at every step in Stella. "
                "Give it all three arguments, with an interval of 0 for once or DT for every step."
            )
        if special := _SPECIAL.get(key):
            functions.check_count(key, functools.partial(special, self), len(arguments))
            return special(self, *arguments)
        if key in functions.FUNCTIONS:
            functions.check_count(key, functions.FUNCTIONS[key], len(arguments))
            return functions.FUNCTIONS[key](*map(self.lower, arguments))
        if key in functions.RANDOM:
            advice = "Make it a constant, and sample that in a sweep."
            raise unsupported(f"random numbers ({key.upper()})", advice)
        if not arguments and (term := self._predefined(key)):
            return term
        if entry and entry.dims:
            raise unsupported(f"flat indices into an array ({naming.shown(name)})", "Give subscripts in [ ].")
        raise unsupported(f"the function {naming.shown(name)}", "Define it as a macro, or do without it.")

    def _reduce(self, key: str, arguments: Sequence[Syntax]) -> Term:
        """A function of arrays, such as SUM. Among several arguments, an array with the variable's own dimensions
        means just its element. So does any array within a function of one array, as in SUM(MAX(A[*], 0)).
        """
        if arguments[1:] and self.spread and self.spread.takes_whole_arrays:
            return functions.OF_ARRAYS[key](list(map(self.lower, arguments)))
        if not arguments[1:] and arguments[0].data == "reference":
            entry = self.work.catalogue.find(arguments[0].children[0], self.scope)
            if entry and not entry.dims and entry.original.variable.has_graph:
                feature = f"{key.upper()} over the points of a graphical function"
                raise unsupported(feature, "Write the number.")
            if key == "sum":
                with contextlib.suppress(NeedsElementsError):
                    return self._whole_sum(arguments[0])
        values = (self._values(each, takes_whole_arrays=not arguments[1:]) for each in arguments)
        return functions.OF_ARRAYS[key](list(itertools.chain(*values)))

    def _whole_sum(self, reference: Syntax) -> Term:
        inner = replace(self, spread=(spread := Spread(takes_whole_arrays=True)))
        inner.lower(reference)
        names = [dim.name for dim, _ in spread.sizes]
        subscripts = reference.children[1:]
        is_simple = all(each.data == "wildcard" or plain_name(each).strip() for each in subscripts)
        is_clear = len(names) == len(subscripts or names) or all(b.place not in names for b in self.left)
        if not (names and is_simple and is_clear) or len(set(names)) < len(names) or self.wants_number:
            raise NeedsElementsError
        spread.places = dict(zip(spread.sizes, names, strict=True))
        return terms.call("sum", inner.lower(reference), *map(Term, names))

    def _values(self, tree: Syntax, *, takes_whole_arrays: bool = True) -> list[Term]:
        inner = replace(self, spread=(spread := Spread(takes_whole_arrays)))
        found = [inner.lower(tree)]
        for places in itertools.islice(spread.combinations(), 1, None):
            spread.places = dict(zip(spread.sizes, places, strict=True))
            found.append(inner.lower(tree))
        return found

    def _expand(self, macro: Macro, arguments: Sequence[Term]) -> Term:
        if macro.name in self.scope.macros:
            raise unsupported(f"macros that call themselves ({macro.name})")
        required = sum(default is None for _, default in macro.parameters)
        if not required <= len(arguments) <= len(macro.parameters):
            names = ", ".join(name for name, _ in macro.parameters)
            raise InputError(f"wrong number of arguments. Write {macro.name}({names}).")
        if macro.body.variables and any(isinstance(bound.place, str) for bound in self.left):
            raise NeedsElementsError
        call = (macro.name, *(argument.text for argument in arguments))
        with blaming(f"in the macro '{macro.name}'"):
            if call not in self.work.calls:
                scope = Scope(f"{macro.name}.", self.scope.depth + 1, (*self.scope.macros, macro.name))
                inner = replace(self, scope=scope)
                for (name, default), given in itertools.zip_longest(macro.parameters, arguments):
                    scope.arguments[name] = given or inner.lower(parse_one(default or ""))
                self.work.catalogue.add(scope, macro.body)
                self.work.calls[call] = scope
            return replace(self, scope=self.work.calls[call]).lower(parse_one(macro.equation))

    def _stages(self, tree: Syntax, what: str, unit: float = 1, fewest: int = 1) -> int:
        value = replace(self, wants_number=True).lower(tree).value
        if value is None:
            raise unsupported(f"{what} that is not a constant", "Make it one, or use DELAY3 or SMTH3.")
        count = value / unit
        if not fewest <= count < _MAX_STAGES + 0.5 or abs(count - round(count)) > 1e-9:
            raise InputError(f"{what} needs a whole number of stages up to {_MAX_STAGES}, not {count:.6g}.")
        return round(count)

    def chain(self, function: str, x: Syntax, time: Syntax, n: Syntax, initial: Syntax | None = None) -> Term:
        order = self._stages(n, "an order")
        x_term, time_term = self.lower(x), self.lower(time)
        return functions.chain(function, order, x_term, time_term, self.lower(initial) if initial else None)

    def delay(self, x: Syntax, time: Syntax, initial: Syntax | None = None) -> Term:
        steps = self._stages(time, "a DELAY time", self.work.catalogue.document.specs.step, fewest=0)
        return self._steps_ago("DELAY", steps, x, initial) if steps else self.lower(x)

    def previous(self, x: Syntax, initial: Syntax | None = None) -> Term:
        return self._steps_ago("PREVIOUS", 1, x, initial or parse_one("0"))

    def _steps_ago(self, function: str, steps: int, x: Syntax, initial: Syntax | None) -> Term:
        if self.work.catalogue.document.specs.method != "euler":
            raise unsupported(f"{function} with a method other than Euler's", "Choose Euler, or use DELAYN.")
        self.work.catalogue.counts_steps = True
        return functions.steps_ago(steps, self.lower(x), self.lower(initial) if initial else None)

    def rank(self, array: Syntax, rank: Syntax, tiebreaks: Syntax | None = None) -> Term:
        values, wanted = self._values(array), self.lower(rank)
        return functions.rank(values, wanted, self._values(tiebreaks) if tiebreaks else None)


_SPECIAL: dict[str, Callable[..., Term]] = {
    "smthn": lambda self, x, time, n, initial=None: self.chain("smooth", x, time, n, initial),
    "delayn": lambda self, x, time, n, initial=None: self.chain("delay", x, time, n, initial),
    "delay": Translator.delay,
    "previous": Translator.previous,
    "rank": Translator.rank,
}
