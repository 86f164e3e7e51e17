"""The basic reproduction number, as the spectral radius of F V^-1 (van den Driessche and Watmough, 2002).

F holds the derivatives of new infections at the infection-free equilibrium, and V those of all other change.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastsim.arrays import Floats
from fastsim.dynamics.boundary import at_zero, off_poles, one_sided_jacobian
from fastsim.dynamics.infection import before_infection, contacts_in_derivatives, infected_states, split_rates
from fastsim.dynamics.stability import Stability
from fastsim.dynamics.subsystem import Subsystem, solve
from fastsim.errors import InputError
from fastsim.ir.derivative import differentiate
from fastsim.ir.graph import STATE, ZERO, Family, Node, substitute
from fastsim.ir.structure import jacobian, states_in, with_zeros
from fastsim.ir.system import System
from fastsim.solver.batch import Batch, columns

_ROUNDING = 1e-12
_TIE = 1e-9  # between the two largest eigenvalues, where R0 has a kink


class R0Status(IntEnum):
    """Whether a run has an R0. The numbers are part of the store's format."""

    PENDING = 0
    OK = 1
    NO_INFECTION_FREE_EQUILIBRIUM = 2
    UNDEFINED = 3


class Thresholds(NamedTuple):
    """For each run: R0, its `R0Status`, and its elasticity to each parameter."""

    r0: Floats
    codes: NDArray[np.int8]
    elasticities: Floats


class NextGeneration:
    """The next-generation matrix of a system, as graphs. Calling it gives the R0 of each run of a batch."""

    def __init__(self, system: System) -> None:
        if not system.infected:
            raise InputError(
                f"r0 needs to know which states of {system.name} are infected. "
                "Add a line such as 'infected E, I' to the model."
            )
        infected = infected_states(system)
        new, other = split_rates(system, infected)
        self._entries = [i for i, rate in enumerate(new) if rate is not ZERO]
        if not self._entries:
            raise InputError(
                f"r0 finds no new infections in {system.name}. Write them as flows into an infected state from "
                "one that is not, as in 'flow infection: S -> I = beta * S * I'."
            )
        symbols = [STATE(index) for index in infected]
        rates = with_zeros((state.rate for state in system.states), symbols)
        matrices = at_zero(one_sided_jacobian([*(new[i] for i in self._entries), *other], symbols), symbols)
        leaks = [rates[index] for index in infected]
        self.subsystem = subsystem = Subsystem(system, _behind([*matrices, *leaks], rates))
        self._size, self._parameters = len(infected), system.parameters
        self._matrices, self._leaks = subsystem.renumbered(matrices), subsystem.renumbered(leaks)
        # An uninfected state that is empty but would infect is a carrier that the equations' form did not show.
        self._unlisted = one_sided_jacobian(self._leaks, subsystem.states)
        self.equations = [*subsystem.rates, *self._matrices, *self._leaks]
        start = before_infection(system, infected)
        self._contacts = [
            (system.states[index].name, substitute([slope], STATE.assigned(start)))
            for index, slope in contacts_in_derivatives(system, infected)
        ]
        self._start = [start[index] for index in subsystem.indices]
        self._start_slopes = [node for p in self._parameters for node in differentiate(self._start, {p: p})]

        # With the eigenvectors held still, this sum changes as R0 does.
        self._left = Family("left").row(len(self._entries) + self._size)
        self._right = Family("right").row(self._size)
        weights = (left * right for left in self._left for right in self._right)
        terms = zip(weights, self._matrices, strict=True)
        (total,) = off_poles(
            [sum((weight * entry for weight, entry in terms if entry is not ZERO), start=ZERO)]
        )
        self._slopes = [differentiate([total], {p: p})[0] for p in self._parameters]
        self._slopes += jacobian([total], subsystem.states)

    def uncounted(self, batch: Batch) -> list[str]:
        """The states whose derivatives hold new infections in some run, which F then lacks."""
        return [name for name, slope in self._contacts if (batch.evaluate(slope) > 0).any()]

    def __call__(self, batch: Batch) -> Thresholds:
        from fastsim.dynamics.steady_state import steady_state

        subsystem, states = self.subsystem, batch.evaluate(self._start)
        stability = np.full(batch.runs, Stability.STABLE, np.int8)
        is_at_rest = len(subsystem.totals) == subsystem.size
        if not is_at_rest:
            states, _, stability = steady_state(subsystem, batch, states, states)
        at_rest = columns(subsystem.states, states)
        is_settled = np.isin(stability, [Stability.STABLE, Stability.MARGINAL])
        is_free = is_settled & ~batch.evaluate(self._leaks, at_rest).any(axis=1)

        matrices = batch.evaluate(self._matrices, at_rest).reshape(batch.runs, -1, self._size)
        new, other = np.split(matrices, [len(self._entries)], axis=1)
        other = _without_dead_ends(new, other)
        stays = solve(other, np.broadcast_to(np.eye(self._size), other.shape))
        is_defined = is_free & _is_nonnegative(new) & _is_nonnegative(stays)
        is_defined &= ~batch.evaluate(self._unlisted, at_rest).any(axis=1)
        visits = np.diagonal(stays * other, axis1=1, axis2=2)  # to each state, which no unit changes
        is_defined &= ((visits > 0) & (visits < 1 / _ROUNDING)).all(axis=1)
        offspring = np.where(is_defined[:, None, None], _product(new, stays), 0)
        r0, left, right = _dominant(offspring[:, :, self._entries])
        r0[~is_defined] = np.nan

        left = np.hstack([left, -_product(left[:, None], offspring)[:, 0]])
        right = _product(stays[:, :, self._entries], right[:, :, None])[:, :, 0]
        slopes = batch.evaluate(
            self._slopes, at_rest | columns(self._left, left) | columns(self._right, right)
        )
        direct, by_state = np.split(slopes, [len(self._parameters)], axis=1)
        if subsystem.size:
            shifts = subsystem.shifts(batch, states, self._start, self._parameters)
            shifts[stability == Stability.MARGINAL] = np.nan
            # A guard may hide from the equations' form that nothing moves. The start is then the equilibrium.
            if (
                is_still := ~batch.evaluate([*subsystem.rates, *subsystem.slopes], at_rest).any(axis=1)
            ).any():
                moves = batch.evaluate(self._start_slopes).reshape(shifts.mT.shape).mT
                is_still &= (states == batch.evaluate(self._start)).all(axis=1)
                shifts[is_still] = moves[is_still]
            direct = direct + _product(by_state[:, None], shifts)[:, 0]
        codes = np.select(
            [is_defined, is_free], [R0Status.OK, R0Status.UNDEFINED], R0Status.NO_INFECTION_FREE_EQUILIBRIUM
        )
        return Thresholds(r0, codes.astype(np.int8), direct / np.where(r0 > 0, r0, np.nan)[:, None])


def _behind(nodes: list[Node], rates: list[Node]) -> dict[int, Node]:
    """The rates of the states that `nodes` depend on, directly or not. Other states need not settle."""
    needed = states_in(nodes)
    while more := states_in(rates[index] for index in needed) - needed:
        needed |= more
    return {index: rates[index] for index in sorted(needed)}


def _without_dead_ends(new: Floats, other: Floats) -> Floats:
    """V, with an exit from each state that leads to no infection. How long one stays there is of no account."""
    size = other.shape[1]
    infects = (new != 0).any(axis=1)
    for _ in range(size):
        if infects.all():
            return other
        infects |= (infects[:, :, None] & (other != 0)).any(axis=1)
    return np.where(infects[:, None, :], other, np.eye(size))


def _product(a: Floats, b: Floats) -> Floats:
    """The products of two stacks of matrices, in an order of summation that does not depend on how many there are."""
    return sum((a[:, :, k, None] * b[:, None, k] for k in range(a.shape[2])), start=np.zeros(()))


def _is_nonnegative(matrices: Floats) -> NDArray[np.bool_]:
    largest = np.abs(matrices).max(axis=(1, 2))
    verdict: NDArray[np.bool_] = np.isfinite(largest) & (matrices.min(axis=(1, 2)) >= -_ROUNDING * largest)
    return verdict


def _dominant(matrices: Floats) -> tuple[Floats, Floats, Floats]:
    """The largest eigenvalue of non-negative matrices, with left and right eigenvectors whose product is 1."""
    if matrices.shape[1] == 1:
        return matrices[:, 0, 0].copy(), np.ones((len(matrices), 1)), np.ones((len(matrices), 1))
    each, vectors = np.arange(len(matrices)), []
    for oriented in (matrices.mT, matrices):
        values, candidates = np.linalg.eig(oriented)
        vectors.append(candidates[each, :, values.real.argmax(axis=1)].real)
    (left, right), (second, largest) = vectors, np.sort(values.real)[:, -2:].T
    overlap = _product(left[:, None], right[:, :, None])[:, 0]
    return largest, left / np.where((second < (1 - _TIE) * largest)[:, None], overlap, np.nan), right
