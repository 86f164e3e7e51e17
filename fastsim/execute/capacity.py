"""Refuses, before any work, a sweep that the machine cannot hold."""

import shutil

import psutil

from fastsim.errors import InputError
from fastsim.store.folder import Folder
from fastsim.sweep.blocks import Blocks
from fastsim.sweep.plan import Plan
from fastsim.text import format_bytes

_LARGEST_CHUNK = 2**31 - 2**20  # Blosc's limit
_COPIES_OF_A_BLOCK = 3  # computed, converted and compressed
_SMALLER = 'save fewer variables or times, use summaries, or set dtype = "float32"'


def _free_memory() -> int:
    return int(psutil.virtual_memory().available)


def check_memory(plan: Plan) -> None:
    needed, free = plan.runs * plan.bytes_per_run, _free_memory()
    if needed > free:
        raise InputError(
            f"The result takes {format_bytes(needed)}, and {format_bytes(free)} of memory is free. "
            f"Write it to a store with run(store=...), or {_SMALLER}."
        )


def check_disk(folder: Folder, needed: int) -> None:
    existing = next(path for path in (folder.path, *folder.path.parents) if path.exists())
    free = shutil.disk_usage(existing).free
    if needed > free:
        raise InputError(
            f"The result takes {format_bytes(needed)}, and the disk of {existing} has "
            f"{format_bytes(free)} free. Choose another disk, or {_SMALLER}."
        )


def check_blocks(plan: Plan, blocks: Blocks, at_once: int) -> None:
    size = blocks.runs_each * plan.working_bytes_per_run
    if size > min(_LARGEST_CHUNK, _free_memory() / (_COPIES_OF_A_BLOCK * min(at_once, blocks.count))):
        raise InputError(
            f"A block of {blocks.runs_each:,} runs takes {format_bytes(size)}, which is too much to work on. "
            "Use fewer runs in a block, or fewer workers."
        )
