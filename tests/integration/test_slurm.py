"""A real SLURM with one node, and the files in cluster/ as they are shipped."""

import subprocess
import tempfile
from pathlib import Path

import pytest
from processes import (
    BLOCK_RUNS,
    BLOCKS,
    CLUSTER_FILES,
    PATIENCE,
    call,
    files,
    marked,
    wait_for_blocks,
    wait_until,
)

pytestmark = pytest.mark.integration

SETTINGS = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=debug Nodes=ALL Default=YES State=UP
"""


@pytest.fixture(autouse=True)
def _slurm(spawn, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:  # a socket's path must be short
        folder = Path(name)
        (folder / "spool").mkdir()
        (folder / "slurm.conf").write_text(SETTINGS.format(folder=folder))
        monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        call("mungekey", "--create", f"--keyfile={folder}/key")
        places = [f"--{kind}-file={folder}/{kind}" for kind in ("key", "pid", "log", "seed")]
        spawn("munged", "--foreground", "--force", f"--socket={folder}/socket", *places)
        wait_until((folder / "socket").exists, "munge")
        spawn("slurmctld", "-D")
        spawn("slurmd", "-D", "-N", "localhost")

        def is_idle():
            return subprocess.run(["sinfo", "-h", "-o", "%t"], capture_output=True).stdout == b"idle\n"

        wait_until(is_idle, "the node", pause=0.2)
        yield
        call("scancel", "--partition=debug")


def jobs():
    return call("squeue", "-h", "-o", "%i").split()


def cluster_file(tmp_path, more=""):
    path = tmp_path / "slurm.toml"
    path.write_text(f'{(CLUSTER_FILES / "slurm.toml").read_text()}\ninterface = "lo"\n{more}')
    return path


def test_a_cancelled_worker_job_is_survived(undisturbed, long_sweep, spawn, tmp_path):
    store = tmp_path / "long.zarr"
    run = spawn("fastsim", "run", long_sweep, "--block-runs", BLOCK_RUNS, "--cluster", cluster_file(tmp_path))
    wait_for_blocks(run, store, 20)
    call("scancel", call("squeue", "-h", "-t", "running", "-o", "%i").split()[0])
    assert run.wait(PATIENCE) == 0
    assert files(store) == undisturbed
    wait_until(lambda: not jobs(), "the jobs to end", pause=0.2)
    logs = "".join(path.read_text() for path in (tmp_path / "fastsim-logs").iterdir())
    assert "tls://" in logs
    assert not list(tmp_path.glob(".fastsim-key-*"))  # the keys


def test_a_job_that_the_queue_refuses(long_sweep, spawn, tmp_path):
    run = spawn("fastsim", "run", long_sweep, "--cluster", cluster_file(tmp_path, 'queue = "nowhere"'))
    assert run.wait(PATIENCE) == 1
    assert "invalid partition" in run.log.read_text().lower()
    assert "Traceback" not in run.log.read_text()
    assert not (tmp_path / "long.zarr").exists()


def test_jobs_that_never_start_are_given_up_and_withdrawn(long_sweep, spawn, tmp_path):
    held = cluster_file(tmp_path, 'directives = ["--hold"]')
    run = spawn("fastsim", "run", long_sweep, "--cluster", held, "--worker-wait", 3)
    assert run.wait(PATIENCE) == 1
    assert "no workers for 3 s" in run.log.read_text()
    wait_until(lambda: not jobs(), "the jobs to go", pause=0.2)


def test_a_plain_job_goes_on_where_it_was_cancelled(undisturbed, long_sweep, tmp_path):
    store = tmp_path / "long.zarr"
    job = [CLUSTER_FILES / "sweep.sbatch", long_sweep, "--block-runs", BLOCK_RUNS]
    number = call("sbatch", "--parsable", *job).strip()
    wait_until(lambda: marked(store) >= 5, "some blocks")
    call("scancel", number)
    wait_until(lambda: not jobs(), "the job to end", pause=0.2)
    assert marked(store) < BLOCKS
    assert "Interrupted. " in Path(f"slurm-{number}.out").read_text()
    call("sbatch", *job)
    wait_until(lambda: not jobs(), "the second job to end", pause=0.2)
    assert files(store) == undisturbed
