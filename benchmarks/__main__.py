import argparse
import importlib

from benchmarks.harness import hardware

PARTS = ["w1", "pipeline", "scale"]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Run on an otherwise idle machine.")
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
chosen = parser.parse_args().parts or PARTS
if unknown := set(chosen) - set(PARTS):
    parser.error(f"there is no part {unknown.pop()}")
print(hardware())
for part in chosen:
    importlib.import_module(f"benchmarks.{part}").main()
