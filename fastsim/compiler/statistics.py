"""What is asked of a kernel."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fastsim.ir.graph import Node

Floats = NDArray[np.float64]
Statistic = Literal["final", "min", "max", "time_of_min", "time_of_max", "mean", "integral", "first_crossing"]


@dataclass(frozen=True)
class Output:
    """One scalar of the model, reduced over time as `statistic` says."""

    node: Node
    statistic: Statistic | Literal["series", "constant"]
    level: float = 0.0  # for "first_crossing"


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The numbers that steer a kernel. Changing them needs no new compilation."""

    start: float
    stop: float
    step: float  # an adaptive method's first; 0 lets it choose
    rtol: float  # with fixed steps, the error that is tolerated
    atol: float = 0.0
    fine_atol: float = 0.0  # for states that can die out
    max_step: float = 0.0
    max_steps: float = 0.0
    splits: float = 0.0  # if 1, fixed steps also end soon after the start, and halfway between switches
    save_at: Floats
