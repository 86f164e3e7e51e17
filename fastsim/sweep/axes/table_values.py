"""The values of a `table` axis, once they are read and checked."""

import functools
import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from fastsim.arrays import Floats


@dataclass(frozen=True, eq=False)
class RunsTable:
    """A run for each row. A sweep's record holds only the `summary`, and a store the values, as coordinates."""

    columns: dict[str, Floats]  # by the name of what each sets, in the model's order
    labels: NDArray[Any] | None  # whole numbers, or strings as objects
    kept: dict[str, NDArray[Any]] = field(default_factory=dict)  # columns that set nothing

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())))

    @functools.cached_property
    def summary(self) -> dict[str, Any]:
        """Hashes that depend on the values alone, not on the file's name, format or layout."""
        columns = {name: _digest(values.astype("<f8").tobytes()) for name, values in self.columns.items()}
        summary: dict[str, Any] = {"rows": self.size, "columns": columns}
        if self.labels is not None:
            kind = "labels" if self.labels.dtype.kind == "O" else "numbers"
            summary[kind] = _digest(json.dumps(self.labels.tolist()).encode())
        if self.kept:
            summary["keep"] = {
                name: [values.dtype.name, _digest(json.dumps(values.tolist()).encode())]
                for name, values in self.kept.items()
            }
        return summary


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
