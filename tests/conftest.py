import json
from pathlib import Path

import pytest

from fastsim.cli import main

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def reference():
    return json.loads((ROOT / "tests" / "data" / "compartment-reference.json").read_text())


@pytest.fixture
def sweeps():
    return ROOT / "sweeps"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and gives its exit status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return ending.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def client():
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as connected:
        yield connected
