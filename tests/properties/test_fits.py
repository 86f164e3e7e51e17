"""Fits of random models to random data do not depend on how the problem is put, or else they warn.

Scales, origins and coefficients are parameters, so a few kernels serve all cases. FASTSIM_CAMPAIGN=N tries N models,
some with fixed steps or a free switching time, which need further kernels. Run it with `-m slow -s`.
"""

import collections
import functools
import itertools
import os
import re
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastsim

CAMPAIGN = int(os.environ.get("FASTSIM_CAMPAIGN", "0"))
FREE, RATES, SPAN = "abc", 6, 10.0
FLOWS = [
    ("", "x", "k0 * size * if(time < {switch}, 1, 0)"),
    ("x", "y", "k1 * x + k2 * x * y / size"),
    ("y", "z", "k3 * y"),
    ("y", "", "k4 * y"),
    ("z", "x", "k5 * z"),
]
OBSERVE = {"u": "gain_u * (mix * x + y) / size", "v": "gain_v * z / size"}


@functools.cache
def model(*, is_rewritten, is_switch_free):
    """Each rate is a fixed number or one of the free parameters. Rewritten, it has derivatives and a further state."""
    names = ["size", "period", "onset", "mix", "gain_u", "gain_v", "gain_w", *FREE]
    names += [f"unit_{each}" for each in FREE]
    names += [f"{part}{i}" for i in range(RATES) for part in ("fixed", *FREE)]
    lines = [f"param {name} = 1" for name in names]
    for i in range(RATES):
        shares = [f"{each}{i} * {each} / unit_{each}" for each in FREE]
        lines.append(f"k{i} = (fixed{i} + {' + '.join(shares)}) / period")
    flows = [(*ends, rate.format(switch="c" if is_switch_free else "onset")) for *ends, rate in FLOWS]
    if is_rewritten:
        lines += [*(f"state {state} = 1" for state in "zwxy"), "w' = -0.2 * w / period"]
        for state in "yzx":
            terms = [f"{'+' if to == state else '-'} ({rate})" for of, to, rate in flows if state in (of, to)]
            lines.append(f"{state}' = 0 {' '.join(terms)}")
    else:
        lines += [f"state {state} = 1" for state in "xyz"]
        lines += [f"flow f{i}: {of} -> {to} = {rate}" for i, (of, to, rate) in enumerate(flows)]
    return fastsim.Model.from_text("\n".join(lines))


class Problem:
    """A random model, and data that scipy makes from it."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.is_switch_free = CAMPAIGN > 0 and seed % 4 == 3
        self.solver = {"step": "auto"} if CAMPAIGN > 0 and seed % 8 == 2 else {"method": "dop853"}
        self.rates, self.onset = 10 ** rng.uniform(-1.3, 0.3, RATES), rng.uniform(2, 8)
        self.initial, self.mix = rng.uniform(0.1, 1, 3), rng.choice([0, rng.uniform(0, 2)])
        self.places = rng.choice(RATES, 2 if self.is_switch_free else 3, replace=False)
        self.truth = np.append(self.rates[self.places], [self.onset] * self.is_switch_free)
        self.low = self.truth * rng.choice([0, 1e-4, 0.05, 0.3], 3)
        self.high = self.truth * 10 ** rng.uniform(0.4, 2.5, 3)
        if self.is_switch_free:
            self.low[2], self.high[2] = 0.5, 9.5
        self.times = np.sort(rng.uniform(0.1, SPAN, rng.integers(10, 40)))
        clean = self.predicted(self.truth)
        self.noise = 10 ** rng.uniform(-4, -1.3) * clean.std(axis=1, keepdims=True)
        self.values = clean + self.noise * rng.normal(size=clean.shape)

    def predicted(self, point):
        k, onset = self.rates.copy(), point[2] if self.is_switch_free else self.onset
        k[self.places] = point[: len(self.places)]

        def rates(_, state, supply):
            x, y, z = state
            uptake = k[1] * x + k[2] * x * y
            return [supply - uptake + k[5] * z, uptake - (k[3] + k[4]) * y, k[3] * y - k[5] * z]

        options = {"method": "DOP853", "dense_output": True, "rtol": 1e-10, "atol": 1e-12}
        early = solve_ivp(rates, (0, onset), self.initial, args=(k[0],), **options)
        late = solve_ivp(rates, (onset, SPAN), early.y[:, -1], args=(0,), **options)
        x, y, z = np.where(self.times < onset, early.sol(self.times), late.sol(self.times))
        return np.array([self.mix * x + y, z])

    def chi_squared(self, point):
        return np.sum(((self.predicted(point) - self.values) / self.noise) ** 2)

    @functools.cached_property
    def expected_errors(self):
        clean, steps = self.predicted(self.truth), 1e-5 * self.truth
        slopes = np.array(
            [((self.predicted(self.truth + h) - clean) / self.noise).ravel() for h in np.diag(steps)]
        )
        return steps * np.sqrt(np.diag(np.linalg.inv(slopes @ slopes.T)))


@dataclass(frozen=True)
class Form:
    """One way to put a problem."""

    size: float = 1
    period: float = 1
    origin: float = 0
    gains: tuple = (1, 1)
    units: tuple = (1, 1, 1)
    order: str = FREE
    is_shuffled: bool = False
    is_rewritten: bool = False
    unrelated_noise: float = 0  # of a third series, which is left out if this is 0


def other_forms(rng):
    def scale(decades, count=None):
        return 10 ** rng.uniform(-decades, decades, count)

    plain = Form()
    return {
        "states rescaled": replace(plain, size=scale(12)),
        "data rescaled": replace(plain, gains=tuple(scale(12, 2))),
        "parameters rescaled": replace(plain, units=tuple(scale(12, 3))),
        "time rescaled": replace(plain, period=scale(7)),
        "time shifted": replace(plain, origin=rng.choice([2020, -500, 738_000])),
        "reordered": replace(plain, order="".join(rng.permutation(list(FREE))), is_shuffled=True),
        "rewritten": replace(plain, is_rewritten=True),
        "unrelated series": replace(plain, is_rewritten=True, unrelated_noise=30 * scale(1)),
    }


class Outcome(NamedTuple):
    estimates: np.ndarray
    errors: np.ndarray
    warnings: list
    rival: np.ndarray | None


def fit(problem, form):
    """The fit of a problem in one form, in the problem's own units."""
    units, origins, count = np.array(form.units, float), np.zeros(3), len(problem.times)
    if problem.is_switch_free:
        units[2], origins[2] = form.period, form.origin
    fixed = {"size": form.size, "period": form.period, "onset": form.origin + form.period * problem.onset}
    fixed |= {"mix": problem.mix, "gain_u": form.gains[0], "gain_v": form.gains[1]}
    fixed |= {f"unit_{name}": unit for name, unit in zip(FREE, units, strict=True)}
    fixed |= {f"initial_{state}": form.size * x for state, x in zip("xyz", problem.initial, strict=True)}
    fixed |= {f"fixed{i}": 0 if i in problem.places else rate for i, rate in enumerate(problem.rates)}
    fixed |= {f"{name}{i}": 0 for name, i in itertools.product(FREE, range(RATES))}
    fixed |= {f"{name}{i}": 1 for name, i in zip(FREE, problem.places, strict=False)}

    data = {"time": form.origin + form.period * problem.times}
    data |= dict(zip("uv", np.array(form.gains)[:, None] * problem.values, strict=True))
    weights, observe = dict(zip("uv", (problem.noise[:, 0] * form.gains) ** -2, strict=True)), OBSERVE
    if form.is_rewritten:
        observe = {"w": "gain_w * w"} | OBSERVE
        data["w"] = np.exp(-0.2 * problem.times) + form.unrelated_noise * problem.rng.normal(size=count)
        weights["w"] = 1 if form.unrelated_noise else 0
    rows = problem.rng.permutation(count) if form.is_shuffled else slice(None)
    ranges = dict(zip(FREE, (origins + units * [problem.low, problem.high]).T, strict=True))
    with warnings.catch_warnings(record=True, action="always", category=fastsim.FastsimWarning) as seen:
        found = fastsim.fit(
            model(is_rewritten=form.is_rewritten, is_switch_free=problem.is_switch_free),
            set=fixed,
            time={"start": form.origin, "stop": form.origin + form.period * SPAN},
            solver=problem.solver,
            fit={
                "data": {name: column[rows] for name, column in data.items()},
                "observe": observe,
                "weights": weights,
                "free": {name: ranges[name] for name in form.order},
            },
        ).sel(parameter=list(FREE))
    messages = [str(each.message) for each in seen]
    named = dict(re.findall(r"\b([abc]) = ([-+.\de]*\d)", " ".join(messages)))
    rival = (np.array([float(named[name]) for name in FREE]) - origins) / units if named else None
    return Outcome(
        (found.estimate.values - origins) / units, found.standard_error.values / units, messages, rival
    )


def agrees(outcome, plain, form):
    # A further series adds to the estimate of the scatter, which is itself uncertain.
    ratio = 1.5 if form.unrelated_noise else 1.02
    is_near = np.abs(outcome.estimates - plain.estimates) <= 0.05 * np.nan_to_num(plain.errors)
    is_as_sure = ~(np.abs(np.log(outcome.errors / plain.errors)) > np.log(ratio))
    return (
        is_near | np.isclose(outcome.estimates, plain.estimates, rtol=1e-6, atol=0)
    ).all() and is_as_sure.all()


def is_sound(problem, outcome):
    """Whether a fit is at least as good as the truth, by scipy, with errors like those that the noise implies."""
    is_best = problem.chi_squared(outcome.estimates) <= problem.chi_squared(problem.truth) + 0.01
    is_as_sure = ~(np.abs(np.log(outcome.errors / problem.expected_errors)) > np.log(2.5))
    return is_best and (is_as_sure.all() or not is_well_posed(problem))


def is_well_posed(problem):
    return (problem.expected_errors < 0.1 * problem.truth).all()


def deserves_its_warning(problem, outcome):
    if (
        outcome.rival is not None
        and problem.chi_squared(outcome.rival) < problem.chi_squared(problem.truth) + 8
    ):
        return True
    return not is_well_posed(problem)


@pytest.mark.slow
def test_a_fit_does_not_depend_on_the_form_of_its_problem():
    counts, wrong, needless = collections.Counter(), [], []
    for seed in range(CAMPAIGN or 1):
        problem = Problem(seed)
        plain = fit(problem, Form())
        judged = [("plain", plain, is_sound(problem, plain))]
        for name, form in other_forms(problem.rng).items():
            outcome = fit(problem, form)
            # Where the plain fit warns, it is no standard for the others.
            is_right = is_sound(problem, outcome) if plain.warnings else agrees(outcome, plain, form)
            judged.append((name, outcome, is_right))
        for name, outcome, is_right in judged:
            counts.update(fits=1, warned=bool(outcome.warnings))
            if not is_right and not outcome.warnings:
                wrong.append((seed, name, outcome, plain))
            if is_right and outcome.warnings and not deserves_its_warning(problem, outcome):
                needless.append((seed, name, outcome))
    print(dict(counts), f"wrong without a warning: {len(wrong)}, right but warned: {len(needless)}")
    print(*wrong, *needless, sep="\n")
    assert not wrong
    assert len(needless) < counts["fits"] / 100
