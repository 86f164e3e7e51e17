"""What the eigenvalues say of an equilibrium."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastsim.arrays import Flags, Floats
from fastsim.dynamics.subsystem import Subsystem

Complexes = NDArray[np.complex128]

MARGIN = (
    1e-7  # of the rate scale: a real part below this counts as zero, for a double root is known no better
)


class Stability(IntEnum):
    """The stability of an equilibrium. The numbers are part of the store's format."""

    PENDING = 0
    STABLE = 1
    MARGINAL = 2
    UNSTABLE = 3
    NOT_FOUND = 4


class Equilibria(NamedTuple):
    """An equilibrium for each run; NaN where none was found."""

    states: Floats
    leading: Complexes
    stability: NDArray[np.int8]


def deflated(
    subsystem: Subsystem, jacobians: Floats, rate_scale: Floats, absent: Flags | None = None
) -> Floats:
    """Moves the eigenvalues of conserved totals, and of `absent` states, to where they cannot be the leading one."""
    diagonal = np.arange(subsystem.size)
    far = (subsystem.size + 1) * (np.abs(jacobians[:, diagonal, diagonal]).max(axis=1) + rate_scale)
    matrices = jacobians.copy()
    for index, weights in subsystem.totals.items():
        matrices[:, index] -= far[:, None] * weights
    if absent is not None:
        matrices[absent[:, :, None] | absent[:, None, :]] = 0
        matrices[:, diagonal, diagonal] -= far[:, None] * absent
    return matrices


def leading_eigenvalues(matrices: Floats) -> Complexes:
    """Each matrix's eigenvalue with the largest real part, and of a pair the upper."""
    values = np.linalg.eigvals(matrices)
    leading = values[np.arange(len(values)), values.real.argmax(axis=1)]
    upper: Complexes = leading.real + 1j * np.abs(leading.imag)
    return upper


def classify(leading: Complexes, rate_scale: Floats) -> NDArray[np.int8]:
    growth = leading.real / rate_scale
    tests = [growth < -MARGIN, growth <= MARGIN, growth > MARGIN]
    kinds = [Stability.STABLE, Stability.MARGINAL, Stability.UNSTABLE]
    return np.select(tests, kinds, Stability.NOT_FOUND).astype(np.int8)
