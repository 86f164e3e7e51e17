"""Cluster files: what `--cluster` starts."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

import pydantic
from pydantic import BeforeValidator, Field, model_validator

from fastsim.errors import InputError, suggest
from fastsim.sweep.schema import one_of
from fastsim.sweep.toml_file import read_toml

QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}


def _matching(pattern: str, example: str) -> BeforeValidator:
    """These values go into a job script, so nothing that a shell would act on may pass."""

    def check(value: object) -> str:
        if not isinstance(value, str) or not re.fullmatch(pattern, value, re.IGNORECASE):
            raise ValueError(f"'{value}' cannot be used. Write it like \"{example}\", in quotes.")
        return value

    return BeforeValidator(check)


class ClusterSpec(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(strict=True, frozen=True)

    kind: Annotated[str, BeforeValidator(lambda name: str(name).lower()), one_of("local", *QUEUES)]
    workers: Annotated[int, Field(ge=1)] | None = None
    threads: Annotated[int, Field(ge=1)] = 1
    memory: Annotated[str, _matching(r"(?=[\d.]*[1-9])\d+(\.\d+)? ?[MGT](i?B)?", "4GB")] | None = None
    walltime: Annotated[str, _matching(r"\d+:[0-5]\d:[0-5]\d", "01:30:00")] | None = None
    queue: Annotated[str, _matching(r"[\w.,@-]+", "normal")] | None = None
    account: Annotated[str, _matching(r"[\w.@-]+", "project42")] | None = None
    interface: Annotated[str, _matching(r"\w[\w.:-]*", "ib0")] | None = None
    log_directory: Annotated[str, _matching(r"[\w./+-]+", "logs")] | None = None
    directives: list[Annotated[str, _matching(r"-[ -~]+", "--constraint=avx512")]] | None = None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: dict[str, Any]) -> dict[str, Any]:
        dask_names = {"jobs": "workers", "n_workers": "workers", "processes": "workers", "cores": "threads"}
        for key in sorted(given.keys() - cls.model_fields.keys()):
            raise ValueError(f"unknown key '{key}'. {suggest(dask_names.get(key, key), cls.model_fields)}")
        if "kind" not in given:
            raise ValueError('it names no kind. Begin it with kind = "local" or kind = "slurm".')
        return given

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        if self.kind == "local":
            for key in sorted(self.model_fields_set - {"kind", "workers", "threads", "memory"}):
                raise ValueError(f"'{key}' is for job queues, not for a local cluster. Remove it.")
        elif self.workers is None or self.memory is None:
            raise ValueError('a job queue needs both workers and memory, as in workers = 4, memory = "4GB".')
        return self


def read_cluster_file(path: Path) -> ClusterSpec:
    try:
        return ClusterSpec.model_validate(read_toml(path))
    except pydantic.ValidationError as failure:
        error = failure.errors()[0]
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    else:
        expected = (
            "a list in square brackets" if error["type"] == "list_type" else "a whole number above zero"
        )
        message = f"expected {expected}, not {error['input']!r:.60}."
    raise InputError(": ".join([str(path), *map(str, error["loc"][:1]), message]))
