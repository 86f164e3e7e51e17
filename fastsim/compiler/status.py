"""How a run ended. The numbers are part of the store's format."""

from enum import IntEnum


class Status(IntEnum):
    PENDING = 0
    OK = 1
    NOT_FINITE = 2
    OUT_OF_RANGE = 3
    STEP_LIMIT = 4
    STEP_TOO_SMALL = 5
    PROBABLY_STIFF = 6

    @property
    def label(self) -> str:
        return self.name.lower()


REMEDIES = {
    Status.NOT_FINITE: (
        "a state became infinite or NaN, and the run is NaN from then on. Try a shorter step; "
        "if that does not help, look for a division by zero or for growth without bound"
    ),
    Status.OUT_OF_RANGE: (
        "a state left its declared range, and the run's values are kept as computed. Try a shorter step or "
        "a tighter tolerance; if that does not help, check the parameters and initial values, or widen the range"
    ),
    Status.STEP_LIMIT: (
        "the run used up max_steps, and is NaN from then on. Raise max_steps, or loosen rtol or atol; "
        "a condition on a state that flips back and forth needs a fixed step"
    ),
    Status.STEP_TOO_SMALL: (
        "no step was short enough for the tolerance, and the run is NaN from then on. Look for a singularity "
        "or for growth without bound there, or loosen rtol or atol"
    ),
    Status.PROBABLY_STIFF: (
        "a fast process forces too many short steps, and the run is NaN from then on. Replace that process "
        "by its equilibrium, raise max_steps, or use an implicit solver such as scipy's Radau"
    ),
}
