"""The kernel cache. It takes any function, so most of these give it one that compiles at once."""

import os
import shutil
import sys
import tempfile
import threading
from pathlib import Path

import numba
import pytest
from processes import call

import fastsim
from fastsim.simd import cache as kernels

SCRIPT = """
import fastsim
from fastsim.simd.cache import _loaded
print(float(fastsim.simulate("workout").O[-1]), *(len(each.stats.cache_hits) for each in _loaded.values()))
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTSIM_CACHE_DIR", str(tmp_path))
    return tmp_path


def answer_and_hits():
    kernel = kernels._compile(numba.njit(lambda job: job + 1), "plus one", numba.int64)
    return kernel(2), len(kernel.stats.cache_hits)


def test_another_process_loads_a_kernel_whose_stub_holds_nothing_of_the_model():
    final = float(fastsim.simulate("workout").O[-1])
    assert call(sys.executable, "-c", SCRIPT) == f"{final} 1\n"
    stub = kernels._loaded[
        fastsim.Sweep("workout")._plan.integrator.program.digest
    ].py_func.__code__.co_filename
    assert Path(stub).read_text() == "def kernel(job):\n    return solve(job)\n"


def test_a_damaged_cache_is_compiled_again(cache):
    assert answer_and_hits() == (3, 0)
    (code,) = cache.rglob("*.nbc")
    data = bytearray(code.read_bytes())
    data[300] ^= 1
    code.write_bytes(data)
    assert answer_and_hits() == (3, 0)
    assert answer_and_hits() == (3, 1)


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_cache_that_others_can_write_to_is_not_used(cache, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(cache))
    shared = cache / "kernels"
    shared.mkdir()
    shared.chmod(0o777)
    assert answer_and_hits() == (3, 0)
    assert not list(shared.iterdir())
    assert len(list(cache.rglob("*.nbc"))) == 1


@pytest.mark.parametrize("module", ["solver.kernel", "dynamics.newton"])
def test_the_key_covers_the_version_and_all_source_that_shapes_a_kernel(tmp_path, monkeypatch, module):
    imported = call(sys.executable, "-c", f"import sys, fastsim.{module}; print(*sys.modules)").split()
    copy = shutil.copytree(Path(fastsim.__file__).parent, tmp_path / "fastsim")
    packages = [copy / each.name for each in (*kernels._TOOLCHAIN, Path(module.partition(".")[0]))]
    # Messages, paths and NumPy's types shape no code. Newton's method takes only graphs from its subsystem.
    bystanders = ("errors", "formatting", "version", "arrays", "files", "solver" * ("newton" in module))
    names = [parts for name in imported if (parts := name.split("."))[0] == "fastsim" and parts[1:]]
    keys = [kernels.environment.__wrapped__(*packages)]
    for path in (tmp_path.joinpath(*parts) for parts in names if parts[1] not in bystanders):
        with (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).open("a") as file:
            file.write("# edited\n")
        keys.append(kernels.environment.__wrapped__(*packages))
    monkeypatch.setattr(kernels, "__version__", "99")
    keys.append(kernels.environment.__wrapped__(*packages))
    assert len(set(keys)) == len(keys) > 30


def test_a_kernel_is_compiled_again_when_its_source_changes(cache):
    def hits():
        kernels._loaded.pop("edited", None)
        kernels.environment.cache_clear()
        return len(
            kernels.load("edited", lambda: numba.njit(lambda job: job), numba.int64, home).stats.cache_hits
        )

    (home := cache / "package").mkdir()
    assert [hits(), hits()] == [0, 1]
    (home / "driver.py").write_text("# edited")
    assert [hits(), hits()] == [0, 1]


def test_a_compile_does_not_hold_up_a_kernel_that_is_loaded(cache):
    def load(digest, make=lambda: numba.njit(lambda job: job + 1)):
        return kernels.load(digest, make, numba.int64, cache)

    def make_once_the_other_has_run():
        is_compiling.set()
        waits.append(has_run.wait(20))
        return numba.njit(lambda job: job + 2)

    is_compiling, has_run, waits = threading.Event(), threading.Event(), []
    load("warm")
    cold = threading.Thread(target=load, args=("cold", make_once_the_other_has_run))
    cold.start()
    is_compiling.wait()
    assert load("warm")(1) == 2
    has_run.set()
    cold.join()
    assert waits == [True]
