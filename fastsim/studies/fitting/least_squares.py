"""Bounded least squares for residuals that are cheapest in batches."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize
from scipy.stats import qmc

from fastsim.arrays import Floats
from fastsim.errors import InputError

Residuals = Callable[[Floats], Floats]  # from (point, parameter) to (point, observation)
Jacobian = Callable[[Floats], Floats]  # from (parameter,) to (observation, parameter)

_INITIAL_POPULATION = 2048
_MIN_POPULATION, _POPULATION_PER_PARAMETER = 64, 16
_GENERATIONS = 150
_RELATIVE_STEP = 1e-5  # of a central difference: near the cube root of the rounding error
_MIN_SCALE = 1e-3  # of its range, for a parameter that is near zero
_FLAT = 1e-6  # a singular value below this is within the error of those differences


@dataclass(frozen=True)
class Solution:
    point: Floats
    standard_errors: Floats  # NaN at a bound, infinite where the data do not determine a parameter
    at_bound: NDArray[np.bool_]
    has_converged: bool


def solve(residuals: Residuals, low: Floats, high: Floats, derivatives: Jacobian | None = None) -> Solution:
    """The least-squares point in a box. `derivatives` gives the exact Jacobian, or NaN where there is none."""

    def jacobian(point: Floats) -> Floats:
        if derivatives and np.isfinite(exact := derivatives(point)).all():
            return exact
        steps = np.diag(_RELATIVE_STEP * np.maximum(np.abs(point), _MIN_SCALE * (high - low)))
        above, below = np.minimum(point + steps, high), np.maximum(point - steps, low)
        ahead, behind = np.split(residuals(np.vstack([above, below])), 2)
        slopes: Floats = (ahead - behind).T / np.diag(above - below)
        if not np.isfinite(slopes).all():
            raise InputError(
                "runs fail right beside the best fit. Narrow the ranges in fit.free, or shorten the step."
            )
        return slopes

    with np.errstate(all="ignore"):
        # dogbox ends exactly on a bound, where the default method only approaches it.
        polished = optimize.least_squares(
            lambda point: residuals(point[None])[0],
            _search(residuals, low, high).clip(low, high),
            jacobian,
            bounds=(low, high),
            method="dogbox",
            x_scale="jac",
            ftol=1e-13,
            xtol=1e-13,
            gtol=None,
        )
    point = polished.x
    at_bound = (point <= low) | (point >= high)
    errors = np.full(len(point), np.nan)
    if not at_bound.all():
        errors[~at_bound] = _standard_errors(jacobian(point)[:, ~at_bound], polished.fun)
    return Solution(point, errors, at_bound, polished.status > 0)


def _search(residuals: Residuals, low: Floats, high: Floats) -> Floats:
    """The best point of differential evolution from a Sobol initial population. It is seeded, so fits repeat."""

    def costs(columns: Floats) -> Floats:
        squares = np.square(residuals(columns.T)).sum(axis=1)
        return np.where(np.isfinite(squares), squares, np.inf)

    initial = qmc.scale(qmc.Sobol(len(low), rng=0).random(_INITIAL_POPULATION), low, high)
    if np.isinf(initial_costs := costs(initial.T)).all():
        raise InputError(
            f"all {_INITIAL_POPULATION:,} trial runs failed or gave NaN. Check fit.observe and the ranges in "
            "fit.free, or shorten the step."
        )
    population = max(_MIN_POPULATION, _POPULATION_PER_PARAMETER * len(low))
    best: Floats = optimize.differential_evolution(
        costs,
        optimize.Bounds(low, high),
        init=initial[np.argsort(initial_costs)[:population]],
        maxiter=_GENERATIONS,
        tol=1e-4,
        atol=1e-8 * initial_costs.min(),  # an exact fit never meets a relative tolerance
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=0,
    ).x
    return best


def _standard_errors(jacobian: Floats, residuals: Floats) -> Floats:
    """Standard errors from s^2 (J'J)^-1, with J's columns scaled so that units do not decide what is singular."""
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1
    _, singular, directions = np.linalg.svd(jacobian / lengths, full_matrices=False)
    is_flat = singular < _FLAT
    variance = residuals @ residuals / (len(residuals) - np.count_nonzero(~is_flat))
    errors = np.sqrt(variance * np.square(directions[~is_flat].T / singular[~is_flat]).sum(axis=1)) / lengths
    return np.where((np.abs(directions[is_flat]) > np.sqrt(_FLAT)).any(axis=0), np.inf, errors)
