"""The outputs of a kernel: a scalar of the model, and what is taken of it over time."""

from dataclasses import dataclass
from enum import Enum

from fastsim.ir.graph import Node


class Statistic(Enum):
    """What an output makes of its variable's trajectory. Each value is its name in a sweep file."""

    SERIES = "series"  # its value at each save time
    CONSTANT = "constant"  # of a variable that does not change
    FINAL = "final"
    MIN = "min"
    MAX = "max"
    TIME_OF_MIN = "time_of_min"
    TIME_OF_MAX = "time_of_max"
    MEAN = "mean"
    INTEGRAL = "integral"
    FIRST_CROSSING = "first_crossing"


SUMMARIES = [each for each in Statistic if each not in (Statistic.SERIES, Statistic.CONSTANT)]
INTEGRALS = (Statistic.MEAN, Statistic.INTEGRAL)
TIME_OF = {Statistic.MIN: Statistic.TIME_OF_MIN, Statistic.MAX: Statistic.TIME_OF_MAX}
EXTREME_AT = {time: extreme for extreme, time in TIME_OF.items()}


@dataclass(frozen=True)
class Output:
    """One scalar of the model, reduced over time as `statistic` says."""

    node: Node
    statistic: Statistic
    level: float = 0.0  # of a crossing
