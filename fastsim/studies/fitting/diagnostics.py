"""The warnings about a fit's estimates."""

from collections.abc import Iterator

import numpy as np

from fastsim.formatting import format_number
from fastsim.studies.fitting.least_squares import Solution
from fastsim.sweep.varied import Varied


def estimate_warnings(solution: Solution, free: Varied) -> Iterator[str]:
    names, point = np.array(free.names), solution.point
    if not solution.has_converged:
        yield (
            "The fit stopped before it converged. Narrow the ranges, free fewer parameters, or give weights that "
            "make the series' residuals alike in size."
        )
    if unknown := ", ".join(names[solution.is_undetermined]):
        yield f"The data do not determine {unknown}: other values fit as well. Free fewer parameters."
    if solution.rival is not None:
        other = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, solution.rival, strict=True))
        yield (
            f"Other values fit about as well, far outside the standard errors: {other}. "
            "Choose between them by narrowing the ranges in fit.free, or add data that tell them apart."
        )
    # An estimate may well rest on the model's own bound, or on 0 if the data agree with that.
    is_natural = free.is_at_bound(point) | ((point == 0) & ~solution.is_held_back)
    for place in np.flatnonzero(solution.at_bound & ~is_natural & ~solution.is_undetermined):
        yield (
            f"{names[place]} ends at {format_number(point[place])}, the edge of its range, so the best fit may lie "
            "beyond, and other estimates make up for that. Widen the range in fit.free, or fix the value in 'set'."
        )
