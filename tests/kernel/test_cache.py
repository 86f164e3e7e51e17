"""The kernel cache, as separate processes see it."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import fastsim
from fastsim.kernel.kernel import _kernels
model = fastsim.Model.from_text("time 0 to 1 step 1\\nparam secret_name = 3\\nstate y = 0\\ny' = secret_name")
final = fastsim.simulate(model, output={"variables": [], "summaries": {"y": "final"}}).y_final
print(float(final), *(len(kernel._solve.stats.cache_hits) for kernel in _kernels.values()))
"""


def run(cache, **environment):
    environment = os.environ | {"FASTSIM_CACHE_DIR": str(cache)} | environment
    return subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True).strip()


def test_a_damaged_cache_is_compiled_again(tmp_path):
    assert run(tmp_path) == "3.0 0"
    (code,) = tmp_path.rglob("*.nbc")
    data = bytearray(code.read_bytes())
    data[300] ^= 1
    code.write_bytes(data)
    assert run(tmp_path) == "3.0 0"
    assert run(tmp_path) == "3.0 1"
    (stub,) = tmp_path.rglob("*.py")
    assert "secret_name" not in stub.read_text()


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_cache_that_others_can_write_to_is_not_used(tmp_path):
    shared = tmp_path / "kernels"
    shared.mkdir()
    shared.chmod(0o777)
    assert run(tmp_path, TMPDIR=str(tmp_path)) == "3.0 0"
    assert not list(shared.iterdir())
    assert len(list(tmp_path.rglob("*.nbc"))) == 1
