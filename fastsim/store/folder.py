"""A store's folder: whose it is, and which of its blocks are done."""

import json
import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fastsim.errors import InputError, StoreError
from fastsim.store.metadata import FORMAT
from fastsim.sweep.blocks import Blocks

RECORDS = "_run"  # a group, because Zarr warns about any other folder at the root


@dataclass(frozen=True)
class Folder:
    path: Path

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Folder":
        if not isinstance(location, str | os.PathLike) or not os.fspath(location) or "://" in str(location):
            raise InputError(f"{location!r} is not the path of a folder. Give one, such as 'results.zarr'.")
        return cls(Path(location).expanduser().absolute())

    @property
    def is_vacant(self) -> bool:
        return not self.path.exists() or (self.path.is_dir() and not any(self.path.iterdir()))

    @property
    def is_laid_out(self) -> bool:
        """Whether all metadata and coordinates are there. The records group is created after them."""
        return (self.path / RECORDS / "zarr.json").exists()

    def attributes(self) -> dict[str, Any] | None:
        """The root attributes, or None if this is no fastsim store."""
        try:
            attributes: dict[str, Any] = json.loads((self.path / "zarr.json").read_bytes())["attributes"]
            is_newer = attributes["fastsim_format"] > FORMAT
        except (OSError, ValueError, LookupError, TypeError):
            return None
        if is_newer:
            raise StoreError(
                f"{self.path} was written by fastsim {attributes['fastsim_version']}. Upgrade to it."
            )
        return attributes

    def blocks(self) -> Blocks:
        status = json.loads((self.path / "status" / "zarr.json").read_bytes())
        return Blocks(tuple(status["shape"]), tuple(status["chunk_grid"]["configuration"]["chunk_shape"]))

    @property
    def _markers(self) -> Path:
        return self.path / RECORDS / "done"

    def done_blocks(self) -> set[int]:
        return {int(marker.name) for marker in self._markers.glob("*") if marker.name.isdigit()}

    def statuses(self, block: int) -> Counter[int]:
        counts = json.loads((self._markers / str(block)).read_bytes())["statuses"]
        return Counter({int(status): count for status, count in counts.items()})

    def mark_done(self, block: int, statuses: Counter[int]) -> None:
        self.put(f"{RECORDS}/done/{block}", [json.dumps({"statuses": statuses}).encode()])

    def put(self, key: str, parts: list[bytes]) -> None:
        """Writes a file that is whole or absent, whenever the process dies."""
        path = self.path / key
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = path.with_name(f"{path.name}.{os.urandom(8).hex()}.partial")
        try:
            with temporary.open("wb") as file:
                file.writelines(parts)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
