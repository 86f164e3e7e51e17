"""Connects to a cluster, or starts one and takes it down again."""

import contextlib
import importlib.util
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security
from distributed.comm.addressing import get_address_host_port

from fastsim.errors import FastsimError, InputError, suggest
from fastsim.execute.cluster_file import QUEUES, ClusterSpec

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
# Dask serves HTTP even with no dashboard, by default to the whole network.
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}


def connect(address: str) -> contextlib.AbstractContextManager[Client]:
    """The address is checked now, and used on entry."""
    try:
        get_address_host_port(address)
    except (ValueError, NotImplementedError):
        raise InputError(
            f"'{address}' is not a scheduler's address. Write it like tcp://host:8786 or tls://host:8786."
        ) from None
    return _connected(address)


@contextlib.contextmanager
def _connected(address: str) -> Iterator[Client]:
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError) as error:
        raise FastsimError(
            f"Cannot connect to a scheduler at {address}: {str(error).rstrip('.')}. "
            "Check the address and any TLS settings, and that it is running."
        ) from None
    with contextlib.closing(client):
        yield client


def start(spec: ClusterSpec) -> contextlib.AbstractContextManager[Client]:
    """What the cluster needs is checked now, and it starts on entry."""
    if spec.kind != "local":
        if not all(map(importlib.util.find_spec, ["dask_jobqueue", "cryptography"])):
            raise InputError("A job queue needs two more packages: pip install dask-jobqueue cryptography")
        command = _queue_class(spec).job_cls.submit_command.split()[0]
        if shutil.which(command) is None:
            raise InputError(f"There is no {command} here. Run this where {spec.kind} jobs are submitted.")
        interfaces = psutil.net_if_addrs()
        if spec.interface and spec.interface not in interfaces:
            raise InputError(
                f"This machine has no interface '{spec.interface}'. {suggest(spec.interface, interfaces)}"
            )
    return _started(spec)


@contextlib.contextmanager
def _started(spec: ClusterSpec) -> Iterator[Client]:
    # Profiling takes a share of every worker's time, and nobody can see it without the dashboard.
    with dask.config.set({"distributed.worker.profile.enabled": False}), contextlib.ExitStack() as stack:
        try:
            cluster = stack.enter_context(_local(spec) if spec.kind == "local" else _queued(spec))
            if spec.kind != "local":
                cluster.scale(jobs=spec.workers)
                cluster.sync(_submitted, cluster)
        except (OSError, RuntimeError, ValueError) as error:
            reason = str(error).rpartition("stderr:")[2].strip().rstrip(".")
            raise FastsimError(
                f"The {spec.kind} cluster did not start: {reason}. Check the cluster file."
            ) from None
        yield stack.enter_context(contextlib.closing(Client(cluster, set_as_default=False)))


async def _submitted(cluster: Any) -> None:
    """Raises if the queue refuses a job, which `scale` would only log."""
    await cluster


def _local(spec: ClusterSpec) -> Any:
    return LocalCluster(
        n_workers=spec.workers or max(1, CPU_COUNT // spec.threads),
        threads_per_worker=spec.threads,
        host=_LOOPBACK,
        dashboard_address=None,
        scheduler_kwargs=_NO_DASHBOARD,
        silence_logs=logging.CRITICAL,
        **({"memory_limit": spec.memory} if spec.memory else {}),
    )


def _queue_class(spec: ClusterSpec) -> Any:
    return getattr(importlib.import_module("dask_jobqueue"), QUEUES[spec.kind])


def _queued(spec: ClusterSpec) -> Any:
    def configured(key: str, default: Any) -> Any:
        return dask.config.get(f"jobqueue.{spec.kind}.{key}", None) or default

    make = _queue_class(spec)  # first, because importing it loads its settings
    security = Security()
    options = {
        "walltime": spec.walltime,
        "queue": spec.queue,
        "project" if spec.kind in ("sge", "lsf") else "account": spec.account,
        "interface": spec.interface,
        "log_directory": spec.log_directory,
        "job_extra_directives": spec.directives,
    }
    return make(
        cores=spec.threads,
        processes=1,
        memory=spec.memory,
        job_name="fastsim",
        # Whoever can reach an open scheduler can run code as its owner.
        security=security if security.require_encryption else True,
        shared_temp_directory=configured("shared-temp-directory", str(Path.cwd())),
        scheduler_options=_NO_DASHBOARD | configured("scheduler-options", {}),
        worker_extra_args=[
            *configured("worker-extra-args", []),
            *["--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"],
        ],
        silence_logs=logging.CRITICAL,
        **{key: value for key, value in options.items() if value is not None},
    )
