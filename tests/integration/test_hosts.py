"""Workers in network namespaces, started by the scripts in cluster/, and a disk that really fills."""

import os

import psutil
import pytest
from processes import BLOCK_RUNS, CLUSTER_FILES, PATIENCE, call, files, marked, wait_for_blocks, wait_until

pytestmark = pytest.mark.integration

SCHEDULER = "10.77.0.1"


@pytest.fixture
def hosts(spawn, tmp_path, monkeypatch):
    """A scheduler, and two workers behind the links `link2` and `link3`."""
    call("ip", "link", "add", "bridge0", "up", "type", "bridge")
    call("ip", "address", "add", f"{SCHEDULER}/24", "dev", "bridge0")
    call("bash", CLUSTER_FILES / "make-tls.sh", tmp_path / "tls")
    monkeypatch.setenv("DASK_CONFIG", str(tmp_path / "tls" / "dask.yaml"))
    scheduler = spawn(
        "bash", CLUSTER_FILES / "scheduler.sh", SCHEDULER, DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL="15s"
    )
    for number in (2, 3):
        host, link = f"host{number}", f"link{number}"
        call("ip", "netns", "add", host)
        call("ip", "link", "add", link, "type", "veth", "peer", "name", "eth0", "netns", host)
        call("ip", "link", "set", link, "master", "bridge0", "up")
        call("ip", "-n", host, "address", "add", f"10.77.0.{number}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            call("ip", "-n", host, "link", "set", device, "up")
        worker = ["bash", CLUSTER_FILES / "worker.sh", SCHEDULER, "--nthreads", 1]
        spawn("ip", "netns", "exec", host, *worker)
    wait_until(lambda: scheduler.log.read_text().count("Register worker") >= 2, "the workers", pause=0.2)
    return scheduler


def test_a_host_that_is_cut_off(undisturbed, long_sweep, hosts, spawn, tmp_path):
    store, address = tmp_path / "long.zarr", f"tls://{SCHEDULER}:8786"
    keyless = spawn("fastsim", "run", long_sweep, "--scheduler", address, DASK_CONFIG=os.devnull)
    assert keyless.wait(PATIENCE) == 2
    call("bash", CLUSTER_FILES / "make-tls.sh", tmp_path / "other")
    other = str(tmp_path / "other" / "dask.yaml")
    stranger = spawn("fastsim", "run", long_sweep, "--scheduler", address, DASK_CONFIG=other)
    assert stranger.wait(PATIENCE) == 1
    assert "Cannot connect" in stranger.log.read_text()
    sockets = psutil.Process(hosts.pid).net_connections()
    listening = {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}
    assert [place for place in listening if place.ip != "127.0.0.1"] == [(SCHEDULER, 8786)]

    run = spawn("fastsim", "run", long_sweep, "--block-runs", BLOCK_RUNS, "--scheduler", address)
    wait_for_blocks(run, store, 40)
    call("ip", "link", "set", "link3", "down")
    assert run.wait(PATIENCE) == 0
    assert "Remove worker addr: tls://10.77.0.3" in hosts.log.read_text()
    assert files(store) == undisturbed

    # The other host's disk is not the driver's.
    private = tmp_path / "private"
    private.mkdir()
    script = 'mount -t tmpfs tmpfs "$1" && exec fastsim run "$2" -o "$1/out.zarr" --scheduler "$3"'
    apart = spawn("unshare", "--mount", "sh", "-c", script, "sh", private, long_sweep, address)
    assert apart.wait(PATIENCE) == 1
    assert "does not see the store" in apart.log.read_text()
    assert not list(private.iterdir())

    orphan = spawn("fastsim", "run", long_sweep, "-o", "orphan", "--block-runs", 50, "--scheduler", address)
    wait_for_blocks(orphan, tmp_path / "orphan", 5)
    hosts.kill()
    assert orphan.wait(PATIENCE) == 1
    assert "The scheduler is gone" in orphan.log.read_text()
    assert "Traceback" not in "".join(each.log.read_text() for each in (stranger, apart, orphan))


def test_a_disk_that_fills(undisturbed, long_sweep, spawn, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    store = disk / "out.zarr"
    # The values alone would fit, so the sweep starts; but each file takes whole pages.
    call("mount", "-t", "tmpfs", "-o", "size=3m", "tmpfs", disk)
    try:
        run = spawn("fastsim", "run", long_sweep, "-o", store, "--block-runs", BLOCK_RUNS)
        assert run.wait(PATIENCE) == 1
        assert "No space left on device. Make room" in run.log.read_text()
        assert marked(store) > 0
        assert files(store).items() - undisturbed.items() == {
            ("zarr.json", (store / "zarr.json").read_bytes())
        }
        call("mount", "-o", "remount,size=30m", disk)
        call("fastsim", "run", store)
        assert files(store) == undisturbed
    finally:
        call("umount", "--lazy", disk)
