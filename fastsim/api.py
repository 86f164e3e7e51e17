"""Sweeps and single runs, from Python."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from fastsim.errors import FastsimWarning, InputError, blaming
from fastsim.files.text import user_path
from fastsim.files.toml import read_toml
from fastsim.model.model import Model, find_model
from fastsim.sweep.axes.table import read_tables
from fastsim.sweep.plan import Plan
from fastsim.sweep.schema import validate

if TYPE_CHECKING:
    import xarray
    from distributed import Client

ModelSource = str | os.PathLike[str] | Model


class Sweep:
    """Every combination of the axes' values, run through one model.

    The keywords are the keys of a sweep file: `case`, `set`, `axes`, `time`, `solver` and `output`.
    They are all checked here, and a fault raises `InputError`.
    """

    def __init__(self, model: ModelSource, **keys: Any) -> None:
        self._plan = _make_plan({"model": model, **keys}, Path())

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """The sweep in a TOML file. Paths in it are relative to that file."""
        path = user_path(path)
        keys = read_toml(path)
        sweep = cls.__new__(cls)
        with blaming(str(path)):
            sweep._plan = _make_plan(keys, path.parent)
        return sweep

    @property
    def model(self) -> Model:
        return self._plan.model

    @property
    def runs(self) -> int:
        return self._plan.runs

    def run(
        self,
        store: str | os.PathLike[str] | None = None,
        *,
        workers: int | None = None,
        client: Client | None = None,
        block_runs: int | None = None,
        overwrite: bool = False,
        worker_wait: float | None = None,
    ) -> xarray.Dataset:
        """Runs the sweep. Runs that fail get a `status` and a `FastsimWarning`, and disturb no others.

        store: a folder or s3:// address to write Zarr to; the dataset is then read lazily from it. If it
            holds part of this sweep, only the rest is computed. Default: in memory.
        workers: how many threads to use. Default: one for each core.
        client: a `distributed.Client` to run on, in place of threads.
        block_runs: the most runs in one task, and in one chunk of the store.
        overwrite: first remove the fastsim store that is at `store`. Nothing else is ever removed.
        worker_wait: give up after this many seconds with no worker. Default: 60, or 3600 with dask-jobqueue.
        """
        from fastsim.execute.execution import Execution
        from fastsim.store.reader import open_results

        if client is not None:
            from fastsim.execute.cluster.blocks import check_client

            check_client(client)
        execution = Execution(
            self._plan,
            store,
            workers=workers,
            cluster=None if client is None else contextlib.nullcontext(client),
            block_runs=block_runs,
            overwrite=overwrite,
            worker_wait=worker_wait,
        )
        if store is None:
            dataset = execution.into_memory().to_dataset()
        else:
            execution.into_store()
            dataset = open_results(store)
        for message in execution.warnings():
            warnings.warn(message, FastsimWarning, stacklevel=2)
        return dataset

    def __repr__(self) -> str:
        axes = "".join(f", {axis.name}: {axis.size}" for axis in self._plan.axes)
        return f"<fastsim.Sweep of {self.model.name}, {self.runs:,} runs{axes}>"


def simulate(model: ModelSource, **keys: Any) -> xarray.Dataset:
    """One run. It takes the keywords of `Sweep`, except `axes`."""
    if keys.get("axes"):
        raise InputError(
            "simulate makes one run, so it takes no axes. Use fastsim.Sweep(...).run() for many."
        )
    return Sweep(model, **keys).run()


def find_equilibria(
    model: ModelSource,
    *,
    case: str | None = None,
    set: Mapping[str, float] | None = None,
    time: Mapping[str, float] | None = None,
) -> xarray.Dataset:
    """The non-negative equilibria of one parameter set, with their stability, along the dimension `equilibrium`.

    The keywords are those of `Sweep`. Equations that depend on time are frozen at the stop, and others need
    none. It is a search from many guesses, so it can miss one.
    """
    from fastsim.studies.equilibria import list_equilibria, plan_listing

    return list_equilibria(plan_listing(find_model(model, Path()), {"case": case, "set": set, "time": time}))


def named_model(keys: Mapping[str, Any], folder: Path) -> Model:
    """The model that the keys of a sweep or a fit name."""
    if "model" not in keys:
        raise InputError('it names no model. Begin it with a line such as model = "workout".')
    return find_model(keys["model"], folder)


def _make_plan(keys: Mapping[str, Any], folder: Path) -> Plan:
    model = named_model(keys, folder)
    spec = validate({key: value for key, value in keys.items() if key != "model"})
    return Plan(model, read_tables(spec, model._system, folder))
