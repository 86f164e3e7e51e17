"""How a run ended. The numbers are part of the store's format."""

from enum import IntEnum


class Status(IntEnum):
    PENDING = 0
    OK = 1
    NOT_FINITE = 2

    @property
    def label(self) -> str:
        return self.name.lower()


REMEDIES = {
    Status.NOT_FINITE: (
        "a state became infinite or NaN, and the run is NaN from then on. Try a shorter step; "
        "if that does not help, look for a division by zero or for growth without bound"
    ),
}
