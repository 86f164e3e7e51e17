"""What Dask, Zarr and the command line add to the kernel."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import w1
from benchmarks.harness import best_seconds, cores, show
from fastsim.kernel.kernel import load_kernel

SIZES = (250, 200, 200)
ROUNDS = 3
SMALL_SWEEP = Path(__file__).parent.parent / "sweeps" / "workout_rates.toml"


def bare_kernel_seconds(plan):
    """All blocks through the kernel alone, timing nothing else."""
    kernel, blocks, total = load_kernel(plan.program), plan.blocks(), 0.0
    for block in range(blocks.count):
        swept = plan.swept_inputs(blocks.region(block))
        arguments = (
            plan.schedule,
            len(next(iter(swept.values()))),
            plan.base,
            swept,
            [1] * len(plan.outputs),
        )
        total += best_seconds(lambda arguments=arguments: kernel(*arguments), repeats=1)[0]
    return total


def stored_seconds(sweep, workers):
    with tempfile.TemporaryDirectory() as folder, cores(workers):
        return best_seconds(lambda: sweep.run(folder, workers=workers), repeats=1)[0]


def run_command():
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fastsim", "run", SMALL_SWEEP, "-o", folder]
        subprocess.run(command, check=True, capture_output=True)


def main():
    stored_seconds(w1.sweep(), 1)  # compiles and imports
    sweep = w1.sweep(SIZES)
    rounds = []
    for _ in range(ROUNDS):  # interleaved, so that a change in the machine's load meets all three
        with cores(1):
            bare = bare_kernel_seconds(sweep._plan)
        rounds.append((bare, stored_seconds(sweep, 1), stored_seconds(sweep, 2)))
    bare, one, two = map(min, zip(*rounds, strict=True))
    show(
        f"W1 with {sweep.runs:,} runs",
        [
            ["bare kernel, one core", f"{sweep.runs / bare:,.0f} runs/s", ""],
            [
                "into Zarr, one core",
                f"{sweep.runs / one:,.0f} runs/s",
                f"{bare / one:.0%} of the bare kernel",
            ],
            ["into Zarr, two cores", f"{sweep.runs / two:,.0f} runs/s", f"{one / two:.2f}x one core"],
        ],
    )
    show("Command line, warm cache", [[SMALL_SWEEP.name, f"{best_seconds(run_command, repeats=4)[0]:.2f} s"]])
