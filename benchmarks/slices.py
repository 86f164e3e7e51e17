"""What shards and rounding do to a store of a million trajectories: bytes read, and time to write and scan."""

import tempfile
import time
from pathlib import Path

import psutil
import xarray

import fastsim
from benchmarks.harness import show
from fastsim.formatting import format_bytes

RUNS, ROUNDS = 1_000_000, 3
LAYOUTS = {"whole": {"shards": False}, "sharded": {}, "rounded": {"keep_bits": 16}}  # whole is format 2's
READERS = {
    "open_results": fastsim.open_results,
    "open_zarr": xarray.open_zarr,
    "open_zarr, a chunk a block": lambda store: by_block(xarray.open_zarr(store, chunks=None)),
}
SLICES = {"one trajectory": {"draw": RUNS // 3}, "one time": {"time": 50}}


def by_block(dataset):
    return dataset.chunk(draw=dataset.block_shape[0])


def sweep(output):
    draws = {"sample": "sobol", "n": RUNS, "ranges": {"beta": [0.01, 0.3], "gamma": [0.01, 0.3]}}
    keys = {"time": {"stop": 500, "save_every": 5}, "solver": {"step": 1, "check": "none"}}
    return fastsim.Sweep("workout", axes={"draw": draws}, output={"variables": ["O"], **output}, **keys)


def seconds(work):
    """On the clock, and of CPU time."""
    began = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - began[0], time.process_time() - began[1]


def bytes_read(values):
    values.compute()  # so that no import is counted
    process = psutil.Process()
    before = process.io_counters().read_chars
    values.compute()
    return process.io_counters().read_chars - before


def timings(label, work, stores, rounds=ROUNDS):
    """Rows of the best times. The stores take turns, so that a change in the machine's load meets them all."""
    turns = [[seconds(lambda name=name: work(name)) for name in stores] for _ in range(rounds)]
    for which, clock in enumerate(("", ", CPU")):
        best = [min(turn[place][which] for turn in turns) for place in range(len(stores))]
        yield row(label + clock, best, lambda value: f"{value:.2f} s")


def row(label, values, text):
    return [label, text(values[0]), *(f"{text(each)} ({each / values[0]:.3f})" for each in values[1:])]


def main():
    with tempfile.TemporaryDirectory() as folder:
        stores = {name: Path(folder, name) for name in LAYOUTS}
        rows = [["", *LAYOUTS]]
        rows += timings("write", lambda name: sweep(LAYOUTS[name]).run(stores[name], overwrite=True), stores)
        files = [[each for each in store.rglob("*") if each.is_file()] for store in stores.values()]
        rows.append(row("files", list(map(len, files)), str))
        rows.append(row("size", [sum(file.stat().st_size for file in each) for each in files], format_bytes))
        for reader, open_store in READERS.items():
            opened = {name: open_store(store).O.reset_coords(drop=True) for name, store in stores.items()}
            for label, place in SLICES.items():
                read = [bytes_read(values.isel(place)) for values in opened.values()]
                rows.append(row(f"{reader}: {label}", read, format_bytes))
            rounds = ROUNDS if reader == "open_results" else 1
            rows += timings(
                f"{reader}: scan", lambda name, opened=opened: opened[name].mean().compute(), stores, rounds
            )
        show(f"A store of {RUNS:,} runs x 101 times, with ratios to whole chunks", rows)
