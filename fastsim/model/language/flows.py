"""How the states change: their flows, derivatives and instant transfers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fastsim.errors import InputError, suggest
from fastsim.ir import ops
from fastsim.ir.graph import STATE, TIME, ZERO, CycleError, Node, apply, where
from fastsim.ir.system import Flow
from fastsim.model.language import clamps
from fastsim.model.language.dimensions import Array, pick
from fastsim.model.language.lines import Line
from fastsim.model.language.names import REPLACE_ADVICE, Names
from fastsim.model.language.outflow_limits import limit_outflows
from fastsim.model.language.sources import is_extension
from fastsim.model.language.syntax import Declaration, Syntax


class StateChanges:
    """The states' rates, jumps and flows, in terms of the symbols of `Names`. Adds each flow to `definitions`."""

    def __init__(
        self, names: Names, declarations: list[Declaration], definitions: dict[Node, Node], step: Node | None
    ) -> None:
        """A `step` makes the model a stepped one, whose non-negative stocks get outflow limits instead of clamps."""
        self._names, self._step = names, step
        self._states = list(names.of_kind("state"))
        self._changed_by: dict[int, Declaration] = {}
        stocks = [cell.symbol.key for cell in self._states if cell.declaration.clause("clamped")]
        self.clamped, self.limited = (stocks, []) if step is None else ([], stocks)
        self.asked: dict[Node, Node] = {}  # the flows before limiting, which is how initial values see them
        self.rates = [ZERO] * len(self._states)
        self.jumps = [ZERO] * len(self._states)
        self.transfer_times: list[tuple[Node, Line]] = []
        self.flows = self._add_flows(definitions)
        for declaration in declarations:
            if declaration.kind == "derivative":
                self._add_derivative(declaration)
        self._add_transfers([each for each in declarations if each.kind == "transfer"])
        changed = {self._states[state].declaration.name for state in self._changed_by}
        by_derivative = {each.name for each in declarations if each.kind == "derivative"}
        for index, cell in enumerate(self._states):
            name = cell.declaration.name
            if name not in changed or (name in by_derivative and index not in self._changed_by):
                label = cell.label if name in changed else name
                advice = f"Give it a flow, or a line {label}' = ..."
                raise cell.declaration.line.error(f"nothing changes {label}. {advice}")

    def states(self, reference: Syntax, line: Line) -> Array[Node]:
        self._check_is_state(reference.children[0], line)
        return self._names.scope.lower(reference, line)

    def _check_is_state(self, name: Any, line: Line) -> None:
        states = dict.fromkeys(cell.declaration.name for cell in self._states)
        if name not in states:
            advice = f"Declare it with 'state {name} = ...', or use another. {suggest(name, states)}"
            raise line.error(f"'{name}' is not a state. {advice}", getattr(name, "start_pos", None))

    def _ends(self, declaration: Declaration, ends: Syntax) -> list[Array[Node] | None]:
        arrays = [None if end is None else self.states(end, declaration.line) for end in ends.children]
        if arrays[0] == arrays[1]:
            raise declaration.line.error("this needs two different ends: 'A -> B', '-> B' or 'A ->'.")
        return arrays

    def _move(self, changes: list[Node], flow: Flow, declaration: Declaration) -> None:
        for end, sign in ((flow.source, ops.SUB), (flow.target, ops.ADD)):
            if end is not None:
                changes[end] = apply(sign, changes[end], flow.rate)
                self._changed_by.setdefault(end, declaration)

    def _add_flows(self, definitions: dict[Node, Node]) -> list[Flow]:
        cells = list(self._names.of_kind("flow"))
        asked: dict[Node, Flow] = {}
        for cell in cells:
            if cell.ends is None:
                raise cell.declaration.line.error(f"{cell.label} has no ends. Declare them with 'flow'.")
            declaration, binding = cell.ends
            line, ends = declaration.line, self._ends(declaration, declaration.parts[2])
            source, target = (None if end is None else pick(end, binding, line).key for end in ends)
            if source == target:  # on the diagonal of an array of flows
                source = target = None
            rate = self._names.right_side(cell.declaration, cell.binding)
            asked[cell.symbol] = Flow(source=source, target=target, rate=rate)
        try:
            shares, shortages = clamps.flow_shares(self.clamped, list(asked.values()))
        except CycleError as error:
            cycle = [self._states[stock.key] for stock in error.nodes]
            raise cycle[0].declaration.line.error(
                f"flows run in a circle through the clamped states {', '.join(cell.label for cell in cycle)}, "
                "so each one's limit would depend on itself. Remove 'clamped' from one of them."
            ) from None
        flows = [replace(flow, rate=symbol) for symbol, flow in asked.items()]
        for cell, flow in zip(cells, flows, strict=True):
            definitions[cell.symbol] = clamps.limited(asked[cell.symbol], shares)
            self._move(self.rates, flow, cell.declaration)
        for state, (is_short, rate) in shortages.items():
            self.rates[state] = where(is_short, rate, self.rates[state])
        if self._step is not None and self.limited:
            self.asked = {symbol: flow.rate for symbol, flow in asked.items()}
            definitions |= limit_outflows(self.limited, asked, definitions, self._step)
        return flows

    def _add_derivative(self, declaration: Declaration) -> None:
        names, line = self._names, declaration.line
        self._check_is_state(declaration.name_token, line)
        cells = names.cells[declaration.name]
        for key, binding in names.dimensions.left_side(cells.dims, declaration):
            state, rate = cells.cells[key].symbol.key, names.right_side(declaration, binding)
            earlier = self._changed_by.get(state)
            if earlier and not (declaration.replaces and earlier.kind == "derivative"):
                raise _changed_twice(cells.cells[key].label, earlier, declaration)
            self._changed_by[state] = declaration
            if self._step is not None and state in self.limited:
                rate = apply(ops.MAX, rate, -STATE(state) / self._step)
            elif state in self.clamped:
                rate = where(clamps.is_empty(state) & (rate < 0), 0, rate)
            self.rates[state] = rate

    def _add_transfers(self, declarations: list[Declaration]) -> None:
        asked = [(each, transfer) for each in declarations for transfer in self._transfers(each)]
        shares = clamps.transfer_shares([*self.clamped, *self.limited], [transfer for _, transfer in asked])
        for declaration, transfer in asked:
            self._move(self.jumps, replace(transfer, rate=clamps.limited(transfer, shares)), declaration)

    def _transfers(self, declaration: Declaration) -> Iterator[Flow]:
        """A line's transfers, each as a flow whose rate is the amount that moves at this very instant."""
        names, line = self._names, declaration.line
        time_tree, ends_tree, amount_tree = declaration.parts
        ends = self._ends(declaration, ends_tree)
        dims = list(dict.fromkeys(dim for end in ends if end for dim in end.dims))
        times, amounts = (names.scope.lower(tree, line, dims) for tree in (time_tree, amount_tree))
        for binding in names.dimensions.bindings(dims, line):
            source, target = (None if end is None else end.at(binding).key for end in ends)
            time = pick(times, binding, line)
            self.transfer_times.append((time, line))
            if source != target:
                amount = where(apply(ops.EQ, TIME, time), pick(amounts, binding, line), 0)
                yield Flow(source=source, target=target, rate=amount)


def _changed_twice(state: str, earlier: Declaration, derivative: Declaration) -> InputError:
    first, second, advice = earlier.line, derivative.line, "Use flows or one derivative."
    if is_extension(second.file) and earlier.kind == "derivative":
        advice = REPLACE_ADVICE
    elif is_extension(first.file) and not is_extension(second.file):
        first, second = second, first
        advice = f"It is a derivative, so add the amount there: replace {state}' = ..."
    return second.error(f"{first.place(second)} already changes {state}. {advice}")
