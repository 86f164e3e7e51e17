"""Compiles a solver, or loads it from Numba's cache on disk.

Numba caches only functions that have a file, and cannot tell closures apart. So each kernel gets a stub
file, always the same two lines, named by a hash of everything that its machine code depends on.
"""

import contextlib
import functools
import gc
import hashlib
import importlib.util
import os
import platform
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import platformdirs
from numba.core.compiler_lock import global_compiler_lock

from fastsim.files.text import user_path
from fastsim.simd import target
from fastsim.simd.vector import Compiled
from fastsim.version import __version__

_STUB = "def kernel(job):\n    return solve(job)\n"
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_TOOLCHAIN = [Path(__file__).parents[1] / package for package in ("ir", "compiler", "simd")]

_loaded: dict[str, Compiled] = {}
_locks: dict[str, threading.Lock] = {}


def load(digest: str, make: Callable[[], Compiled], job_type: Any, home: Path) -> Any:
    """The Numba dispatcher of `make()`, a function of one argument, which `digest` identifies.

    It comes from this process's memory, from the disk, or from the compiler. Only threads that want the same
    function wait for one another. `home` is the package that holds its source.
    """
    with _locks.setdefault(digest, threading.Lock()):
        if digest not in _loaded:
            _loaded[digest] = _compile(make(), f"{digest} {environment(*_TOOLCHAIN, home)}", job_type)
    return _loaded[digest]


def _compile(solve: Compiled, key: str, job_type: Any) -> Compiled:
    name = "fastsim_kernel_" + hashlib.sha256(key.encode()).hexdigest()[:32]
    for folder in _folders():
        with contextlib.suppress(OSError, RuntimeError):  # Numba's error for a folder that it cannot write to
            return _through_cache(solve, _private(folder) / f"{name}.py", job_type)

    def kernel(job: Any) -> bool:
        return bool(solve(job))

    with _compiling():
        uncached: Compiled = numba.njit((job_type,), **_OPTIONS)(kernel)
    return uncached


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Sets the process up for compiling a kernel.

    LLVM's scheduler overfills 16 registers, which costs up to a seventh. With 32 it gains as much. Numba makes
    millions of objects, and collecting them meanwhile would add a third to its time.
    """
    with global_compiler_lock, contextlib.ExitStack() as restore:
        llvmlite.binding.set_option("fastsim", f"-enable-misched={int(target.REGISTERS > 16)}")
        restore.callback(llvmlite.binding.set_option, "fastsim", "-enable-misched=true")
        if gc.isenabled():
            gc.disable()
            restore.callback(gc.enable)
        yield


@functools.cache
def environment(*packages: Path) -> str:
    """All that shapes a kernel apart from its program: these packages' source, the versions and the CPU."""
    paths = sorted(path for package in packages for path in package.rglob("*.py"))
    source = hashlib.sha256(b"".join(map(Path.read_bytes, paths)))
    versions = (__version__, sys.version, numba.__version__, llvmlite.__version__, platform.machine())
    return repr((source.hexdigest(), versions, target.CPU_NAME, target.CPU_FEATURES, target.LANES))


def _folders() -> Iterator[Path]:
    chosen = os.environ.get("FASTSIM_CACHE_DIR")
    yield (user_path(chosen) if chosen else platformdirs.user_cache_path("fastsim", False)) / "kernels"
    yield Path(tempfile.gettempdir()) / f"fastsim-kernels-{os.getuid() if hasattr(os, 'getuid') else 'user'}"


def _private(folder: Path) -> Path:
    """The folder, if only its owner can write to it: a cache holds pickles and machine code."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.lstat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError(f"others can write to {folder}")
    return folder.absolute()


def _through_cache(solve: Compiled, stub: Path, job_type: Any) -> Compiled:
    if not stub.exists() or stub.read_bytes() != _STUB.encode():
        _write_whole(stub, _STUB.encode())
    spec = importlib.util.spec_from_file_location(stub.stem, stub)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[stub.stem] = importlib.util.module_from_spec(spec)  # a cached kernel imports it
    vars(module)["solve"] = solve
    spec.loader.exec_module(module)

    kernel = numba.njit(cache=True, **_OPTIONS)(module.kernel)
    folder, seal = Path(kernel.stats.cache_path), stub.with_suffix(".sha256")

    def cached_files() -> list[Path]:
        return sorted(folder.glob(f"{stub.stem}.*.nb[ic]"))

    def checksum() -> bytes:
        return hashlib.sha256(b"".join(path.read_bytes() for path in cached_files())).digest()

    # Numba would crash on a cut-off file, and run a damaged one.
    if not (seal.exists() and seal.read_bytes() == checksum()):
        for path in cached_files():
            path.unlink(missing_ok=True)
    with _compiling():
        kernel.compile((job_type,))
    kernel.disable_compile()
    if not kernel.stats.cache_hits:
        with contextlib.suppress(OSError):
            _write_whole(seal, checksum())
    compiled: Compiled = kernel
    return compiled


def _write_whole(path: Path, data: bytes) -> None:
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as temporary:
        temporary.write(data)
    Path(temporary.name).replace(path)
