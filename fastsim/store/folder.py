"""Storage in a folder, on a local or a shared disk."""

import contextlib
import errno
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

_TRIES_TO_REMOVE = 20
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EPERM)


@dataclass(frozen=True)
class Folder:
    """Files are written beside their writer's ticket and then moved, so no ticket means no write."""

    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def read(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def names(self, prefix: str = "") -> list[str]:
        try:
            return os.listdir(self.path / prefix)  # noqa: PTH208 (a Path for each of 10^5 markers is slow)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def begin(self, ticket: str) -> None:
        (self.path / ticket).parent.mkdir(parents=True)
        (self.path / ticket).touch()

    def put(self, files: Mapping[str, Sequence[bytes]], ticket: str) -> None:
        changed: set[Path] = set()
        for key, parts in files.items():
            target = self.path / key
            with self._draft(parts, ticket) as draft:
                changed |= self._make_folder(target.parent)
                draft.replace(target)
        for folder in changed:
            _sync_folder(folder)

    def put_new(self, key: str, data: bytes, ticket: str) -> bool:
        target = self.path / key
        with self._draft([data], ticket) as draft:
            try:
                target.hardlink_to(draft)
            except FileExistsError:
                return False
            except OSError as error:
                if error.errno not in _UNSUPPORTED:
                    raise
                if target.exists():  # the best that a file system without links allows
                    return False
                draft.replace(target)
        _sync_folder(target.parent)
        return True

    def remove(self, key: str) -> None:
        path = self.path / key
        if path.is_symlink() or not path.is_dir():
            path.unlink(missing_ok=True)
        else:
            for _ in range(_TRIES_TO_REMOVE):  # another writer may be adding to it
                shutil.rmtree(path, ignore_errors=True)
                if not path.exists():
                    break
            else:
                shutil.rmtree(path)
        with contextlib.suppress(FileNotFoundError):
            _sync_folder(path.parent)

    @contextlib.contextmanager
    def _draft(self, parts: Sequence[bytes], ticket: str) -> Iterator[Path]:
        draft = (self.path / ticket).with_name(os.urandom(8).hex())
        try:
            with draft.open("wb") as file:
                file.writelines(parts)
                file.flush()
                os.fsync(file.fileno())
            yield draft
        finally:
            draft.unlink(missing_ok=True)

    def _make_folder(self, folder: Path) -> set[Path]:
        """Gives it, and each folder that it changed. It never brings back a store that was removed."""
        if folder == self.path or folder.is_dir():
            return {folder}
        changed = self._make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        return {folder, *changed}


def _sync_folder(folder: Path) -> None:
    if os.name == "nt":  # which cannot open a folder
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)
