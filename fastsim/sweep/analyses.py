"""The analyses that a sweep can ask for: the results of each, and how they follow from a block of runs."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fastsim.equilibria.frozen import Frozen
from fastsim.equilibria.reproduction import Reproduction, Verdict
from fastsim.equilibria.runs import Runs, parameters
from fastsim.equilibria.stability import Equilibria, Stability
from fastsim.equilibria.structure import without_accumulators
from fastsim.errors import InputError
from fastsim.kernel.request import Floats, Output
from fastsim.model.graph import ZERO, symbol
from fastsim.model.model import Model
from fastsim.model.system import System
from fastsim.sweep.axis import listed
from fastsim.sweep.labels import Coordinate, attributes
from fastsim.sweep.results import Result, sizes_of

ELASTICITY_TO = "elasticity_to"  # a dimension; `parameter` belongs to one_at_a_time

_MOST_REGIME_STATES = 10  # every combination is listed in the attributes
_NO_REGIME, _FIRST_REGIME = 1, 2

Arrays = list[NDArray[Any]]


class Analysis(Protocol):
    results: list[Result]
    needs: list[Result]  # of the run itself, and not stored
    doubts: dict[tuple[str, int], str]  # what to say of the runs that have some code in some result
    seconds_per_run: float  # on a typical core

    def __call__(self, runs: Runs, values: Mapping[str, Floats]) -> Arrays:
        """Its results, given the kernel's by name."""


def _coded(name: str, long_name: str, meanings: Sequence[str], dtype: str = "int8") -> Result:
    flags = {"flag_values": list(range(len(meanings))), "flag_meanings": " ".join(meanings)}
    return Result(name=name, sizes={}, dtype=dtype, attributes=attributes(long_name) | flags)


def _seconds(states: int) -> float:
    return 2e-6 + 4e-7 * states**2


def elasticity_coordinate(system: System) -> Coordinate:
    names = np.array([system.inputs[node.key].name for node in parameters(system)], dtype=object)
    return listed(ELASTICITY_TO, ELASTICITY_TO, names, "parameter that an elasticity is to")


def elasticity_of(result: Result, system: System) -> Result:
    return Result(
        name=f"{result.name}_elasticity",
        sizes=result.sizes | {ELASTICITY_TO: len(parameters(system))},
        dtype=result.dtype,
        attributes=attributes(f"elasticity of {result.attributes['long_name']}", "1"),
    )


class R0Analysis:
    def __init__(self, system: System, dtype: str) -> None:
        self._reproduction, self._has_parameters = Reproduction(system), bool(parameters(system))
        labels = attributes("basic reproduction number, by the next-generation matrix", "1")
        r0 = Result(name="R0_ngm", sizes={}, dtype=dtype, attributes=labels)
        verdict = _coded("R0_ngm_status", "whether R0 exists", [each.name.lower() for each in Verdict])
        self.results = [r0, verdict, *[elasticity_of(r0, system)] * self._has_parameters]
        self.needs: list[Result] = []
        self.seconds_per_run = _seconds(len(system.states))
        self.doubts = {
            (verdict.name, int(Verdict.NO_INFECTION_FREE_EQUILIBRIUM)): (
                "have no infection-free equilibrium, so their R0_ngm is NaN. Set to zero whatever infects "
                "without contact, and check that the uninfected states settle"
            ),
            (verdict.name, int(Verdict.UNDEFINED)): (
                "have no next-generation matrix, so their R0_ngm is NaN. Check that the infected can leave "
                "every infected state, and that the rate of new infections rises with them at a finite slope"
            ),
        }

    def __call__(self, runs: Runs, values: Mapping[str, Floats]) -> Arrays:
        r0, elasticities, verdicts = self._reproduction(dataclasses.replace(runs, time=runs.start))
        return [r0, verdicts, *[elasticities] * self._has_parameters]


class EquilibriumAnalysis:
    def __init__(self, system: System, dtype: str) -> None:
        rates = without_accumulators({index: state.rate for index, state in enumerate(system.states)})
        self.frozen = Frozen(system, rates)
        self.initial = [system.states[index].initial for index in rates]
        position = {symbol("state", index): i for i, index in enumerate(rates)}
        variables = [
            each
            for each in system.variables.values()
            if each.kind == "state" and position.keys() & each.nodes
        ]
        if not variables:
            raise InputError(
                f"every state of {system.name} only accumulates, so it has no equilibrium to find. "
                'Use the summary "final" instead.'
            )
        # An element that only accumulates is read from a last column of NaN.
        self._columns = [[position.get(node, -1) for node in each.nodes] for each in variables]
        self.results = [
            Result(
                name=f"{each.name}_eq",
                sizes=sizes_of(each, system),
                dtype=dtype,
                attributes=attributes(f"equilibrium {each.description or each.name}", each.unit),
            )
            for each in variables
        ]
        rate = f"1/{system.timing.unit}" if system.timing.unit else ""
        for name, phrase in [("real", "real"), ("imag", "imaginary")]:
            labels = attributes(f"{phrase} part of the leading eigenvalue", rate)
            self.results.append(Result(name=f"eigenvalue_{name}", sizes={}, dtype=dtype, attributes=labels))
        self.results.append(
            _coded("stability", "stability of the equilibrium", [each.name.lower() for each in Stability])
        )
        self._has_regime = len(variables) <= _MOST_REGIME_STATES
        if self._has_regime:
            regimes = [
                "+".join(each.name for bit, each in enumerate(variables) if code >> bit & 1) or "none"
                for code in range(2 ** len(variables))
            ]
            self.results.append(
                _coded("regime", "states that persist", ["pending", "not_found", *regimes], "int16")
            )
        finals = tuple(Output(state, "final") for state in position)
        self.needs = [Result(name="the final states", sizes={}, dtype=dtype, attributes={}, outputs=finals)]
        self.seconds_per_run = _seconds(len(rates))
        self.doubts = {
            ("stability", int(Stability.NOT_FOUND)): (
                "have no equilibrium that could be found, so theirs is NaN. Unless they failed, they grow "
                "without bound or settle very slowly: look at one over a longer time"
            )
        }

    def __call__(self, runs: Runs, values: Mapping[str, Floats]) -> Arrays:
        from fastsim.equilibria.settle import settle

        final = values[self.needs[0].name][:, 0]
        return self.describe(settle(self.frozen, runs, runs.evaluate(self.initial), final))

    def describe(self, found: Equilibria) -> Arrays:
        padded = np.column_stack([found.states, np.full(len(found.states), np.nan)])
        states = [padded[:, columns] for columns in self._columns]
        arrays: Arrays = [*states, found.leading.real, found.leading.imag, found.stability]
        if self._has_regime:
            codes = sum((np.abs(each) > 0).any(axis=1) << bit for bit, each in enumerate(states))
            arrays.append(np.where(found.stability == Stability.NOT_FOUND, _NO_REGIME, _FIRST_REGIME + codes))
        return arrays


# A sweep that stores nothing of its runs still gives each a status, for which the kernel needs some output.
NOTHING = Result(
    name="no output", sizes={}, dtype="float64", attributes={}, outputs=(Output(ZERO, "constant"),)
)


@functools.lru_cache(maxsize=32)
def make_analysis(name: str, model: Model, dtype: str) -> Analysis:
    return R0Analysis(model._system, dtype) if name == "r0" else EquilibriumAnalysis(model._system, dtype)
