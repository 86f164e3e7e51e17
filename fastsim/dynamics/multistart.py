"""All the non-negative equilibria of one run that Newton's method finds from many guesses."""

import numpy as np
from scipy.stats import qmc

from fastsim.compiler.statistics import Floats
from fastsim.dynamics.newton import load_newton
from fastsim.dynamics.stability import Equilibria, classify, deflated, leading_eigenvalues
from fastsim.dynamics.subsystem import Frozen
from fastsim.solver.batch import Runs

_GUESSES = 4096
_DECADES = 4  # either side of the states' sizes, for half of the guesses
_SAME = 1e-6


def census(frozen: Frozen, run: Runs, initial: Floats, final: Floats) -> Equilibria:
    """They have the conserved totals of `final`, and come in order of how many states persist."""
    n, newton = frozen.size, load_newton(frozen)
    sizes = np.maximum(frozen.sizes(initial), frozen.sizes(final))
    sizes[sizes == 0] = 1
    points = qmc.Sobol(2 * n + 2, rng=0).random(_GUESSES)
    spread = np.where(
        points[:, :1] < 0.5, points[:, 2 : n + 2], 10 ** (_DECADES * (2 * points[:, 2 : n + 2] - 1))
    )
    # Zeros lead to the equilibria at which some states have died out.
    guesses = np.vstack([final, sizes * spread * (points[:, n + 2 :] > points[:, 1:2] - 0.25)])

    def search(guesses: Floats, sizes: Floats) -> tuple[Floats, Floats, Floats]:
        givens, anchor = (
            np.repeat(each, len(guesses), axis=0) for each in (run.evaluate(frozen.givens), final)
        )
        roots = newton(givens, guesses, anchor, np.maximum(sizes, frozen.sizes(guesses)))
        is_kept = roots.are_found & (roots.states >= 0).all(axis=1)
        return roots.states[is_kept], roots.jacobians[is_kept], roots.pace[is_kept]

    # Again from the roots, because the tolerances follow the guess, which may have been far too large.
    states, jacobians, pace = search(search(guesses, sizes)[0], sizes)
    distinct, left = [], np.arange(len(states))
    while len(left):
        distinct.append(left[0])
        left = left[
            (np.abs(states[left] - states[left[0]]) > _SAME * (states[left[0]] + _SAME * sizes)).any(axis=1)
        ]
    order = sorted(distinct, key=lambda i: (np.count_nonzero(states[i]), *(states[i] == 0), *states[i]))
    leading = leading_eigenvalues(deflated(frozen, jacobians[order], pace[order]))
    return Equilibria(states[order], leading, classify(leading, pace[order]))
