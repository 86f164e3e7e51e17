"""What Dask, Zarr and the command line add to the kernel, from small sweeps to large."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import workloads
from benchmarks.harness import best_seconds, cores, show
from benchmarks.kernel import bare

SIZES = [(10, 10, 10), (25, 20, 20), (40, 50, 50), (100, 100, 100), (250, 200, 200)]
ROUNDS = 2
SMALL_SWEEP = Path(__file__).parent.parent / "sweeps" / "workout_rates.toml"


def bare_kernel_seconds(plan):
    blocks = plan.blocks()
    with cores(1):
        return sum(
            best_seconds(bare(plan, blocks.region(block)), repeats=1)[0] for block in range(blocks.count)
        )


def stored_seconds(sweep, workers):
    with tempfile.TemporaryDirectory() as folder, cores(workers):
        return best_seconds(lambda: sweep.run(folder, workers=workers), repeats=1)[0]


def run_command():
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fastsim", "run", SMALL_SWEEP, "-o", folder]
        subprocess.run(command, check=True, capture_output=True)


def main():
    rows = [["runs", "bare kernel", "into Zarr", "share", "on two cores", "speed-up"]]
    for sizes in SIZES:
        sweep = workloads.w1_sweep(sizes)
        turns = [
            (bare_kernel_seconds(sweep._plan), stored_seconds(sweep, 1), stored_seconds(sweep, 2))
            for _ in range(ROUNDS)
        ]
        kernel, one, two = (sweep.runs / min(seconds) for seconds in zip(*turns, strict=True))
        rows.append(
            [
                f"{sweep.runs:,}",
                f"{kernel:,.0f}",
                f"{one:,.0f}",
                f"{one / kernel:.0%}",
                f"{two:,.0f}",
                f"{two / one:.2f}x",
            ]
        )
    show("W1 at step 1, runs/s", rows)
    show("Command line, warm cache", [[SMALL_SWEEP.name, f"{best_seconds(run_command, repeats=4)[0]:.2f} s"]])
