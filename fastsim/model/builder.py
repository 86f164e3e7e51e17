"""Checks a model's declarations against each other and builds its `System`."""

import math
from collections.abc import Iterator
from typing import Any

from lark import Token

from fastsim.errors import InputError, suggest
from fastsim.model import graph
from fastsim.model.expressions import lower
from fastsim.model.graph import START, TIME, ZERO, Node, symbol
from fastsim.model.lines import Line
from fastsim.model.settings import check_value, find_inputs
from fastsim.model.syntax import Declaration, Syntax
from fastsim.model.system import INITIAL_PREFIX, Bounds, Case, Flow, Input, State, System, Timing, Variable

_NAMED = ("param", "state", "flow", "variable", "calendar")
_RESERVED = ("time", "and", "or", "not", "if")


def build(declarations: list[Declaration], default_name: str) -> System:
    return _Builder(declarations, default_name).build()


def _name(declaration: Declaration) -> str:
    head = declaration.parts[0]
    return str(head if isinstance(head, Token) or head is None else head.children[0])


class _Builder:
    """Lowers each equation with symbols for the names in it, then expands those symbols."""

    def __init__(self, declarations: list[Declaration], default_name: str) -> None:
        self.declarations = declarations
        self.system = System(name=default_name)
        self.declared: dict[str, Declaration] = {}
        self.names: dict[str, Node] = {}
        self.definitions: dict[Node, Node] = {}
        self.lines: dict[Node, tuple[str, Line]] = {}  # where a symbol is defined, for reporting loops

    def build(self) -> System:
        self.declare_names()
        self.read_header()
        for declaration in self.of_kind("param"):
            self.add_parameter(declaration)
        for declaration in self.of_kind("flow", "variable", "calendar"):
            self.definitions[self.names[_name(declaration)]] = self.right_side(declaration)
        self.add_variables()
        self.add_states()
        for declaration in self.of_kind("infected"):
            self.system.infected += [self.state_index(name, declaration.line) for name in declaration.parts]
        for declaration in self.of_kind("case"):
            self.add_case(declaration)
        return self.system

    def of_kind(self, *kinds: str) -> Iterator[Declaration]:
        return (declaration for declaration in self.declarations if declaration.kind in kinds)

    def at_most_one(self, *kinds: str) -> Declaration | None:
        found = list(self.of_kind(*kinds))
        if len(found) > 1:
            raise found[1].line.error(f"line {found[0].line.number} is a '{kinds[0]}' line too. Keep one.")
        return found[0] if found else None

    def declare_names(self) -> None:
        counts = {"param": 0, "state": 0}
        for declaration in self.of_kind(*_NAMED):
            name, kind, line = _name(declaration), declaration.kind, declaration.line
            if name in _RESERVED:
                raise line.error(f"'{name}' is a word of the language. Choose another name.")
            if name in self.declared:
                first = self.declared[name]
                advice = "Rename one of them."
                if (first.kind, kind) == ("state", "variable"):
                    advice = f"For its rate of change, write {name}' = ..."
                raise line.error(f"'{name}' is already declared on line {first.line.number}. {advice}")
            self.declared[name] = declaration
            if kind in counts:
                self.names[name] = symbol("input" if kind == "param" else "state", counts[kind])
                counts[kind] += 1
            else:
                self.names[name] = symbol("variable", name)
            self.lines[self.names[name]] = (name, line)
        if not counts["state"]:
            raise InputError(f"The model {self.system.name} has no state. Declare one, as in: state S = 1")

    def read_header(self) -> None:
        if header := self.at_most_one("model"):
            self.system.name, self.system.description = _name(header), header.line.comment
        if citation := self.at_most_one("citation"):
            self.system.citation = _name(citation)[1:-1]
        if timing := self.at_most_one("time", "time_unit"):
            self.system.timing = self.read_timing(timing)

    def read_timing(self, declaration: Declaration) -> Timing:
        line = declaration.line
        *numbers, unit_clause = declaration.parts
        unit = "" if unit_clause is None else self.unit_text(unit_clause, line)
        if not numbers:
            return Timing(unit=unit)
        start, stop = (self.constant(part, line) for part in numbers[:2])
        step = None if numbers[2] is None else self.constant(numbers[2], line)
        if not -math.inf < start < stop < math.inf:
            raise line.error("time must run forwards between finite numbers. Put the start first.")
        if step is not None and not 0 < step < math.inf:
            raise line.error("the step must be a positive number.")
        return Timing(start=start, stop=stop, step=step, unit=unit)

    def right_side(self, declaration: Declaration) -> Node:
        expression: Any = declaration.parts[-2]
        return lower(expression, declaration.line, self.names)

    def constant(self, tree: Any, line: Line, advice: str = "Write a number.") -> float:
        node = lower(tree, line, self.names)
        if not node.is_number:
            raise line.error(f"only plain numbers can stand here, not other names. {advice}")
        return float(node.value)

    def clause(self, declaration: Declaration, kind: str) -> Syntax | None:
        clauses: Any = declaration.parts[-1]
        found: list[Syntax] = [clause for clause in clauses.children if clause.data == kind]
        if len(found) > 1:
            raise declaration.line.error(f"this line gives its {kind} twice. Keep one.")
        return found[0] if found else None

    def unit_text(self, clause: Any, line: Line) -> str:
        unit = str(clause.children[0])[1:-1]
        if "since" in unit:
            raise line.error("xarray would read a unit with 'since' as dates. Write 'after' instead.")
        return unit

    def unit(self, declaration: Declaration) -> str:
        clause = self.clause(declaration, "unit")
        return "" if clause is None else self.unit_text(clause, declaration.line)

    def bounds(self, declaration: Declaration) -> Bounds:
        clause = self.clause(declaration, "bounds")
        if clause is None:
            return Bounds()
        if declaration.kind not in ("param", "state"):
            raise declaration.line.error("only a param or a state can have bounds. Remove them.")
        low, high = (self.constant(side, declaration.line) for side in clause.children)
        if not low <= high:
            raise declaration.line.error("these bounds hold no number. Write the lower one first.")
        return Bounds(low, high)

    def add_input(self, name: str, default: float | None, declaration: Declaration, description: str) -> Node:
        target = Input(
            name=name,
            default=math.nan if default is None else default,
            bounds=self.bounds(declaration),
            unit=self.unit(declaration),
            description=description,
        )
        if default is not None:
            try:
                check_value(target, default)
            except InputError as error:
                raise declaration.line.error(str(error)) from None
        index = len(self.system.inputs)
        self.system.inputs.append(target)
        self.system.settable[name] = (index,)
        return symbol("input", index)

    def add_parameter(self, declaration: Declaration) -> None:
        advice = "For a value that is computed from others, remove 'param'."
        default = self.constant(declaration.parts[1], declaration.line, advice)
        self.add_input(_name(declaration), default, declaration, declaration.line.comment)

    def expand(self, roots: list[Node], definitions: dict[Node, Node], kind_of_loop: str) -> list[Node]:
        try:
            return graph.expand(roots, definitions)
        except graph.CycleError as error:
            loop = [self.lines[node] for node in error.nodes if node in self.lines]
            chain = " -> ".join(name for name, _ in [*loop, loop[0]])
            raise loop[0][1].error(kind_of_loop.format(chain)) from None

    def add_variables(self) -> None:
        loop = "algebraic loop: {}. Break it by solving for one of them, or by making one a state."
        nodes = self.expand(list(self.names.values()), self.definitions, loop)
        for (name, declaration), node in zip(self.declared.items(), nodes, strict=True):
            self.bounds(declaration)
            variable = Variable(
                name=name,
                kind=declaration.kind,
                nodes=(node,),
                unit=self.unit(declaration),
                description=declaration.line.comment,
            )
            if declaration.kind != "calendar":
                self.system.variables[name] = variable
            elif all(leaf is TIME for leaf in graph.walk([node]) if leaf.kind) and not node.is_number:
                self.system.calendars[name] = variable
            else:
                raise declaration.line.error(
                    "a calendar is the same for all runs, so it must depend on time alone. "
                    "For an ordinary variable, remove 'calendar'."
                )

    def state_index(self, name: Any, line: Line) -> int:
        if name not in self.names or self.names[name].kind != "state":
            states = map(_name, self.of_kind("state"))
            position = getattr(name, "start_pos", None)
            raise line.error(f"'{name}' is not a state. {suggest(str(name), states)}", position)
        return int(self.names[name].key)

    def add_states(self) -> None:
        declarations = list(self.of_kind("state"))
        at_start = {**self.definitions, TIME: START}
        for declaration in declarations:
            at_start[self.names[_name(declaration)]] = self.initial_value(declaration)
        loop = "the initial values depend on each other: {}. Give one of them a number."
        initials = self.expand([self.names[_name(state)] for state in declarations], at_start, loop)
        rates = graph.expand(self.rates(len(declarations)), self.definitions)
        for declaration, initial, rate in zip(declarations, initials, rates, strict=True):
            state = State(
                name=_name(declaration), initial=initial, rate=rate, bounds=self.bounds(declaration)
            )
            self.system.states.append(state)

    def initial_value(self, declaration: Declaration) -> Node:
        """The state's `initial_` input where a run sets it, and its formula otherwise."""
        state, formula = _name(declaration), self.right_side(declaration)
        name = INITIAL_PREFIX + state
        if name in self.declared:
            if self.declared[name].kind == "param" and formula is self.names[name]:
                return formula
            raise self.declared[name].line.error(
                f"'{name}' is how a sweep sets where {state} starts. "
                f"Rename it, or make it a param and write: state {state} = {name}"
            )
        default = formula.value if formula.is_number else None
        given = self.add_input(name, default, declaration, f"initial value of {state}")
        return given if formula.is_number else graph.where(graph.is_nan(given), formula, given)

    def rates(self, count: int) -> list[Node]:
        rates = [ZERO] * count
        has_flow: dict[int, Declaration] = {}
        for declaration in self.of_kind("flow"):
            line, name = declaration.line, _name(declaration)
            source, target = (
                None if end is None else self.state_index(end, line) for end in declaration.parts[1:3]
            )
            if source == target:
                raise line.error("a flow needs two different ends: 'A -> B', '-> B' or 'A ->'.")
            if source is not None:
                rates[source] -= self.names[name]
            if target is not None:
                rates[target] += self.names[name]
            has_flow |= {end: declaration for end in (source, target) if end is not None}
            self.system.flows.append(
                Flow(source=source, target=target, rate=self.system.variables[name].nodes[0])
            )
        for declaration in self.of_kind("derivative"):
            name = _name(declaration)
            index = self.state_index(name, declaration.line)
            if earlier := has_flow.get(index):
                raise declaration.line.error(
                    f"line {earlier.line.number} already changes {name}. Use flows or one derivative."
                )
            has_flow[index] = declaration
            self.bounds(declaration)
            rates[index] = self.right_side(declaration)
        for index, declaration in enumerate(self.of_kind("state")):
            if index not in has_flow:
                name = _name(declaration)
                raise declaration.line.error(
                    f"nothing changes {name}. Give it a flow, or a line {name}' = ..."
                )
        return rates

    def add_case(self, declaration: Declaration) -> None:
        name, line = _name(declaration), declaration.line
        if name in self.system.cases:
            raise line.error(f"there is already a case '{name}'. Rename one of them.")
        values: dict[int, float] = {}
        settings: Any = filter(None, declaration.parts[1:])
        for target, expression in (setting.children for setting in settings):
            value = self.constant(expression, line)
            try:
                for index in find_inputs(self.system, target):
                    if index in values:
                        raise InputError(f"this case sets {target} twice. Keep one.")
                    check_value(self.system.inputs[index], value)
                    values[index] = value
            except InputError as error:
                raise line.error(str(error), target.start_pos) from None
        self.system.cases[name] = Case(values=values, description=line.comment)
