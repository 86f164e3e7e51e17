"""All the non-negative equilibria of one run that Newton's method finds from many guesses."""

import numpy as np
from scipy.stats import qmc

from fastsim.arrays import Floats
from fastsim.dynamics.newton import load_newton
from fastsim.dynamics.stability import Equilibria, classify, deflated, leading_eigenvalues
from fastsim.dynamics.subsystem import Subsystem
from fastsim.solver.batch import Batch

_GUESSES = 4096
_DECADES = 4  # either side of the states' sizes, for half of the guesses
_SAME = 1e-6


def multistart(subsystem: Subsystem, batch: Batch, initial: Floats, final: Floats) -> Equilibria:
    """The equilibria with the conserved totals of `final`, in order of how many states persist."""
    n, newton = subsystem.size, load_newton(subsystem)
    sizes = np.maximum(subsystem.sizes(initial), subsystem.sizes(final))
    sizes[sizes == 0] = 1
    points = qmc.Sobol(2 * n + 2, rng=0).random(_GUESSES)
    spread = np.where(
        points[:, :1] < 0.5, points[:, 2 : n + 2], 10 ** (_DECADES * (2 * points[:, 2 : n + 2] - 1))
    )
    # Zeros lead to the equilibria at which some states have died out.
    guesses = np.vstack([final, sizes * spread * (points[:, n + 2 :] > points[:, 1:2] - 0.25)])

    def search(guesses: Floats, sizes: Floats) -> tuple[Floats, Floats, Floats]:
        parameters, reference = (
            np.repeat(each, len(guesses), axis=0) for each in (batch.evaluate(subsystem.parameters), final)
        )
        roots = newton(parameters, guesses, reference, np.maximum(sizes, subsystem.sizes(guesses)))
        is_kept = roots.are_found & (roots.states >= 0).all(axis=1)
        return roots.states[is_kept], roots.jacobians[is_kept], roots.rate_scale[is_kept]

    # Again from the roots, because the tolerances follow the guess, which may have been far too large.
    states, jacobians, rate_scale = search(search(guesses, sizes)[0], sizes)
    distinct, left = [], np.arange(len(states))
    while len(left):
        distinct.append(left[0])
        left = left[
            (np.abs(states[left] - states[left[0]]) > _SAME * (states[left[0]] + _SAME * sizes)).any(axis=1)
        ]
    order = sorted(distinct, key=lambda i: (np.count_nonzero(states[i]), *(states[i] == 0), *states[i]))
    leading = leading_eigenvalues(deflated(subsystem, jacobians[order], rate_scale[order]))
    return Equilibria(states[order], leading, classify(leading, rate_scale[order]))
