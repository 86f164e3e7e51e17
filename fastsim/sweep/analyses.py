"""The analyses that a sweep can ask for: the results of each, and how they follow from a block of runs."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fastsim.compiler.methods import Method
from fastsim.compiler.statistics import Floats, Output, Schedule
from fastsim.dynamics.forward_sensitivity import LINEAR_STATISTICS, MOMENTS, Sensitivities, has_moment
from fastsim.dynamics.next_generation import Reproduction, Verdict
from fastsim.dynamics.stability import Equilibria, Stability
from fastsim.dynamics.subsystem import Frozen
from fastsim.errors import InputError
from fastsim.ir.graph import ZERO, symbol
from fastsim.ir.structure import without_accumulators
from fastsim.ir.system import System
from fastsim.model.model import Model
from fastsim.solver.batch import Runs, parameters
from fastsim.sweep.axes.axis import listed
from fastsim.sweep.labels import Coordinate, attributes
from fastsim.sweep.outputs import Result, sizes_of
from fastsim.sweep.schema import OutputSpec

ELASTICITY_TO = "elasticity_to"  # a dimension; `parameter` belongs to one_at_a_time

_MOST_REGIME_STATES = 10  # every combination is listed in the attributes
_NO_REGIME, _FIRST_REGIME = 1, 2

Arrays = list[NDArray[Any]]


class Analysis(Protocol):
    results: list[Result]
    needs: list[Result]  # what the kernel must give for it, stored or not
    doubts: dict[tuple[str, int], str]  # what to say of the runs that have some code in some result
    seconds_per_run: float  # on a typical core

    def __call__(self, runs: Runs, values: Mapping[str, Floats], schedule: Schedule) -> Arrays:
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
    def __init__(self, model: Model, dtype: str) -> None:
        system = model._system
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

    def __call__(self, runs: Runs, values: Mapping[str, Floats], schedule: Schedule) -> Arrays:
        r0, elasticities, verdicts = self._reproduction(dataclasses.replace(runs, time=runs.start))
        return [r0, verdicts, *[elasticities] * self._has_parameters]


class EquilibriumAnalysis:
    def __init__(self, model: Model, dtype: str, with_elasticities: bool) -> None:
        system = model._system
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
        self._changed = parameters(system) if with_elasticities else []
        elasticities = [elasticity_of(result, system) for result in self.results if self._changed]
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
        self.results += elasticities
        finals = tuple(Output(state, "final") for state in position)
        self.needs = [Result(name="the final states", sizes={}, dtype=dtype, attributes={}, outputs=finals)]
        self.seconds_per_run = _seconds(len(rates))
        self.doubts = {
            ("stability", int(Stability.NOT_FOUND)): (
                "have no equilibrium that could be found, so theirs is NaN. Unless they failed, they grow "
                "without bound or settle very slowly: look at one over a longer time"
            )
        }

    def __call__(self, runs: Runs, values: Mapping[str, Floats], schedule: Schedule) -> Arrays:
        from fastsim.dynamics.steady_state import settle

        final = values[self.needs[0].name][:, 0]
        found = settle(self.frozen, runs, runs.evaluate(self.initial), final)
        return self.describe(found) + (self._elasticities(runs, found) if self._changed else [])

    def _elasticities(self, runs: Runs, found: Equilibria) -> Arrays:
        shifts = self.frozen.shifts(runs, found.states, self.initial, self._changed)
        shifts[found.stability == Stability.MARGINAL] = np.nan
        if self.frozen.has_jumps and self.frozen.totals:  # which then need not be those of the initial state
            shifts[:] = np.nan
        padded = np.pad(_relative(shifts, found.states), [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
        return [padded[:, columns] for columns in self._columns]

    def describe(self, found: Equilibria) -> Arrays:
        padded = np.column_stack([found.states, np.full(len(found.states), np.nan)])
        states = [padded[:, columns] for columns in self._columns]
        arrays: Arrays = [*states, found.leading.real, found.leading.imag, found.stability]
        if self._has_regime:
            codes = sum((np.abs(each) > 0).any(axis=1) << bit for bit, each in enumerate(states))
            arrays.append(np.where(found.stability == Stability.NOT_FOUND, _NO_REGIME, _FIRST_REGIME + codes))
        return arrays


class ElasticityAnalysis:
    def __init__(self, system: System, saved: list[Result], method: Method) -> None:
        self._sensitivities = Sensitivities(system, [result.outputs for result in saved], method)
        self.results, self._saved = [elasticity_of(result, system) for result in saved], saved
        self._moments = [_moment_of(each) for each in saved if each.outputs[0].statistic in MOMENTS]
        self.needs = [*saved, *self._moments]
        self.seconds_per_run = _seconds(len(system.states)) * len(parameters(system))
        self.doubts: dict[tuple[str, int], str] = {}

    def __call__(self, runs: Runs, values: Mapping[str, Floats], schedule: Schedule) -> Arrays:
        moments = [column for each in self._moments for column in values[each.name][:, 0].T]
        slopes = self._sensitivities(runs, schedule, moments)
        return [_relative(slope, values[each.name]) for slope, each in zip(slopes, self._saved, strict=True)]


def _moment_of(result: Result) -> Result:
    outputs = tuple(dataclasses.replace(each, statistic=MOMENTS[each.statistic]) for each in result.outputs)
    return dataclasses.replace(result, name=f"the time of {result.name}", outputs=outputs)


def _relative(slopes: Floats, values: Floats) -> Floats:
    return slopes / np.where(values == 0, np.nan, values)[..., None]


# A sweep that stores nothing of its runs still gives each a status, for which the kernel needs some output.
NOTHING = Result(
    name="no output", sizes={}, dtype="float64", attributes={}, outputs=(Output(ZERO, "constant"),)
)


_r0, _equilibrium = functools.lru_cache(16)(R0Analysis), functools.lru_cache(16)(EquilibriumAnalysis)


def make_analyses(spec: OutputSpec, model: Model, saved: Sequence[Result], method: Method) -> list[Analysis]:
    asked, dtype = spec.analyses or [], spec.dtype
    if model._system.timing.is_only_method and {"r0", "equilibrium"} & set(asked):
        raise InputError(
            f"{model.name} counts its steps, as a fixed delay does, and R0 and stability are judged for "
            'differential equations alone. Run it for longer and use the summary "final" instead.'
        )
    analyses: list[Analysis] = [_r0(model, dtype)] if "r0" in asked else []
    if "elasticities" in asked and not parameters(model._system):
        raise InputError(f"{model.name} has no parameters, so no elasticities. Declare some with 'param'.")
    if "equilibrium" in asked:
        analyses.append(_equilibrium(model, dtype, "elasticities" in asked))
    if "elasticities" in asked:
        system, linear = (
            model._system,
            [each for each in saved if each.outputs[0].statistic in LINEAR_STATISTICS],
        )
        # A moment ends a step, so each has a kernel to itself: outputs must not affect one another.
        timed = [[each] for each in saved if all(has_moment(output, system) for output in each.outputs)]
        analyses += [ElasticityAnalysis(system, group, method) for group in [linear, *timed] if group]
        if not analyses:
            raise InputError(
                "none of these outputs has an elasticity. Name some variables, or the summaries final, mean "
                "or integral; or use a one_at_a_time axis."
            )
    return analyses
