"""Some of a model's states as a system of their own, in which time stands still."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from fastsim.compiler.methods import METHODS
from fastsim.compiler.program import Program
from fastsim.compiler.statistics import Floats, Output
from fastsim.compiler.step_control import can_die_out
from fastsim.errors import InputError
from fastsim.ir.derivative import differentiate
from fastsim.ir.graph import ZERO, Node, row, substitute, symbol, walk
from fastsim.ir.structure import conserved_totals, is_linear, jacobian
from fastsim.ir.system import Bounds, Input, State, System
from fastsim.solver.batch import Runs, columns

MOST_STATES = 100  # a Jacobian's code grows with the square of this


class Frozen:
    """Its states are numbered from 0, and `indices` says which of the model's they are."""

    def __init__(self, system: System, rates: Mapping[int, Node]) -> None:
        if len(rates) > MOST_STATES:
            raise InputError(
                f"{system.name} has {len(rates)} interacting states, and equilibria can be found for at most "
                f'{MOST_STATES}. Run it for longer and use the summary "final" instead.'
            )
        self.system, self.indices, self.size = system, list(rates), len(rates)
        self.states = row("state", self.size)
        self.rates = self.renumbered(list(rates.values()))
        self.givens = [leaf for leaf in walk(self.rates) if leaf.kind not in (None, "state")]
        self.totals = conserved_totals(self.rates)
        self.is_linear = is_linear(self.rates)
        self.amounts = [i for i, index in enumerate(self.indices) if can_die_out(system, index)]
        self.has_jumps = any(state.is_clamped or state.jump is not ZERO for state in system.states)

    def renumbered(self, nodes: Sequence[Node]) -> list[Node]:
        own = (symbol("state", index) for index in self.indices)
        return substitute(nodes, dict(zip(own, self.states, strict=True)))

    def anchored(self, anchor: Sequence[Node], pull: Node | float) -> list[Node]:
        """The rates, with each conserved total drawn to what it is at `anchor`. Its eigenvalue is then -pull."""
        rates = list(self.rates)
        for index, weights in self.totals.items():
            terms = zip(weights, self.states, anchor, strict=True)
            rates[index] -= pull * sum((weight * (y - at) for weight, y, at in terms if weight), start=ZERO)
        return rates

    @functools.cached_property
    def _groups(self) -> list[list[int]]:
        """States that flows connect, and which so have one unit."""
        group_of = {index: [i] for i, index in enumerate(self.indices)}
        for flow in self.system.flows:
            if flow.source in group_of and flow.target in group_of:
                merged = sorted({*group_of[flow.source], *group_of[flow.target]})
                group_of |= {self.indices[i]: merged for i in merged}
        return list({group[0]: group for group in group_of.values()}.values())

    def sizes(self, states: Floats) -> Floats:
        """For each state, the largest in its group."""
        sizes = np.abs(states)
        for group in self._groups:
            sizes[:, group] = functools.reduce(np.maximum, (sizes[:, i] for i in group))[:, None]
        return sizes

    @functools.cached_property
    def program(self) -> Program:
        """Its time runs from 0 to 1. Its inputs: the givens, the duration, the start, and the amounts' inflows."""
        count = len(self.givens)
        inputs = row("input", count + 1 + self.size + len(self.amounts))
        duration, start = inputs[count], inputs[count + 1 :]
        inflows = dict(zip(self.amounts, start[self.size :], strict=True))
        rates = substitute(self.rates, dict(zip(self.givens, inputs, strict=False)))
        system = System(
            name=self.system.name,
            inputs=[Input(name="", default=math.nan, bounds=Bounds(), unit="", description="")] * len(inputs),
            states=[
                State(
                    name=self.system.states[index].name,
                    initial=start[i],
                    rate=duration * (rates[i] + inflows.get(i, ZERO)),
                    is_clamped=self.system.states[index].is_clamped,
                )
                for i, index in enumerate(self.indices)
            ],
            infected=self.amounts,  # so that their relative error is what counts
        )
        return Program(system, [Output(state, "series") for state in self.states], METHODS["dop853"]())

    def shifts(self, runs: Runs, roots: Floats, anchor: Sequence[Node], changed: Sequence[Node]) -> Floats:
        """How isolated equilibria move with the logarithm of each input: an array of (run, state, input)."""
        rates, at_roots = self.anchored(anchor, 1.0), columns(self.states, roots)
        matrix = runs.evaluate(jacobian(rates, self.states), at_roots)
        pushes = runs.evaluate([node for p in changed for node in differentiate(rates, {p: p})], at_roots)
        return -solve(
            matrix.reshape(runs.count, self.size, self.size),
            pushes.reshape(runs.count, len(changed), self.size).mT,
        )


def solve(matrices: Floats, sides: Floats) -> Floats:
    """NaN for a singular matrix, which would make NumPy give up on all of them."""
    is_regular = np.isfinite(np.linalg.slogdet(matrices).logabsdet)[:, None, None]
    return np.where(
        is_regular, np.linalg.solve(np.where(is_regular, matrices, np.eye(matrices.shape[-1])), sides), np.nan
    )
