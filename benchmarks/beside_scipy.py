"""fastsim against scipy in a loop and on stacked runs, as `fastsim compare` measures it."""

import fastsim
from benchmarks import workloads
from benchmarks.harness import cores
from fastsim.cli.compare import speeds


def main():
    for work, step in [(workloads.w1(), 1), (workloads.w2(), 1 / 24)]:
        with cores(1):
            table = fastsim.compare(work.sweep({"step": step}), error=1e-6, seconds=60)
        print(f"\n{work.name}. {speeds(table)}\n{table.verdict}", flush=True)
