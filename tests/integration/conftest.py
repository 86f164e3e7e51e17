import os
import subprocess

import pytest
from processes import PATIENCE


@pytest.fixture(scope="session", autouse=True)
def _sandbox():
    if not os.environ.get("FASTSIM_TEST_SANDBOX"):
        pytest.fail("These tests change the network. Start them with tests/integration/run.")


@pytest.fixture
def spawn(tmp_path):
    """Starts a program, with its output in the file `.log`. A failing test shows the end of each."""
    started = []

    def start(*arguments, **variables):
        log = tmp_path / f"program-{len(started)}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                list(map(str, arguments)),
                cwd=tmp_path,
                env=os.environ | variables,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        process.log = log
        started.append(process)
        return process

    yield start
    for process in reversed(started):
        process.kill()
        process.wait(PATIENCE)
        print(process.args, process.log.read_text(errors="replace")[-3000:], sep="\n")
