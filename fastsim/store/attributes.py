"""The attributes at the root of a result, in memory or stored."""

import functools
import json
import platform
import zlib
from importlib.metadata import version
from typing import Any

from fastsim.store.tiling import sharded
from fastsim.sweep.blocks import Blocks
from fastsim.sweep.plan import Plan
from fastsim.version import __version__

FORMAT = 3
ESSENTIAL = ("model_files", "sweep", "grid_shape", "block_shape")  # what a store is resumed from


@functools.cache
def _versions() -> str:
    libraries = [f"{name} {version(name)}" for name in ("numba", "numpy", "zarr")]
    return ", ".join([f"python {platform.python_version()}", *libraries])


def root_attributes(plan: Plan) -> dict[str, Any]:
    files, sweep = plan.record
    return {
        "model": plan.system.name,
        **({"references": plan.system.citation} if plan.system.citation else {}),
        "model_text": plan.model.text,
        "model_files": files,
        "sweep": sweep,
        "variables": " ".join(
            result.name for result in plan.contents.results
        ),  # in an order that Zarr does not keep
        "model_variables": " ".join(plan.system.variables),
        "fingerprint": plan.fingerprint,
        "fastsim_version": __version__,
        "versions": _versions(),
    }


def store_attributes(plan: Plan, blocks: Blocks) -> dict[str, Any]:
    blocks, shards = sharded(plan, blocks)
    shapes: dict[str, Any] = {"grid_shape": list(blocks.grid), "block_shape": list(blocks.shape)}
    if blocks.shares:
        shapes |= {"reduced_shape": list(blocks.shares.grid), "share_shape": list(blocks.shares.shape)}
    if shards:
        shapes["shard_shapes"] = json.dumps({name: [each.shape, each.tile] for name, each in shards.items()})
    attributes = {"fastsim_format": FORMAT, **root_attributes(plan), **shapes}
    return {**attributes, "record_checksum": record_checksum(attributes)}


def record_checksum(attributes: dict[str, Any]) -> int:
    """The checksum of what a store is resumed from: one changed digit there would give wrong numbers."""
    record = [attributes.get(name) for name in ESSENTIAL]
    if attributes["fastsim_format"] != 1:
        record.append(attributes["fastsim_format"])
    record += [
        attributes[name] for name in ("reduced_shape", "share_shape", "shard_shapes") if name in attributes
    ]
    return zlib.crc32(json.dumps(record).encode())
