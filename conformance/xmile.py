"""Runs folders of XMILE cases through the kernel, and compares them with the outputs that come with them.

    python conformance/xmile.py CASES [NAME ...]

Each folder of CASES holds model files (.xmile, .stmx) and expected outputs (output*.csv, output*.tab), as in
the repository SDXorg/test-models. The exit status is 1 if a model runs and differs for no known reason.
"""

import argparse
import csv
import math
import re
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray

import fastsim
from fastsim.files.text import read_text
from fastsim.model.stock_flow import naming, translate
from fastsim.model.stock_flow.scopes import Entry
from fastsim.sweep.spacing import regular_times

# Cases whose output is not what the specification asks of their model. Each has the replacements that make
# the model say what was really run. It counts as a conflict only if it then matches.
CONFLICTS = {
    "rounding": (
        "INT and MOD were truncated towards zero, and XMILE floors them",
        {
            "INT(StockA)": "IF StockA >= 0 THEN INT(StockA) ELSE -INT(-StockA)",
            "StockA mod 3": "IF StockA >= 0 THEN StockA mod 3 ELSE StockA mod -3",
        },
    ),
    "zeroled_decimals": ("the file asks for RK4, and the output is Euler's", {'"RK4"': '"Euler"'}),
}

_VENSIM_SETTINGS = {
    "initial_time",
    "final_time",
    "time_step",
    "saveper",
}  # in outputs, but not in every model
_SINGLE_DIGITS, _MOST_DIGITS = 6, 13
_ROUNDING = 1e-15  # of double precision: what is left of sin(pi), or of a sum that cancels
_VERDICTS = ("DIFFERS", "conflict", "matches", "refused")  # a folder gets the first that one of its files has


class Expected(NamedTuple):
    file: str
    times: np.ndarray
    columns: dict[str, np.ndarray]  # NaN where a cell is empty
    digits: int


def read_expected(path: Path) -> Expected:
    lines = read_text(path).strip().split("\n")
    header, *rows = csv.reader(lines, delimiter="\t" if "\t" in lines[0] else ",")
    cells = [[*row, *[""] * len(header)][: len(header)] for row in rows]
    times, *columns = np.array([[float(cell.strip() or "nan") for cell in row] for row in cells]).T
    digits = max(
        len(re.sub(r"\D", "", cell.lower().split("e")[0]).strip("0")) for row in rows for cell in row
    )
    named = dict(zip(header[1:], columns, strict=True))
    return Expected(path.name, times, named, min(max(digits, _SINGLE_DIGITS), _MOST_DIGITS))


def tolerance(values: np.ndarray, digits: int) -> np.ndarray:
    """A relative 1e-5 where the file prints six digits, 1e-11 where it prints twelve, and so on.

    Six digits mean single precision, where a sum keeps the rounding of the largest value that it has had.
    """
    largest = np.fmax.accumulate(np.abs(values))
    printed = (largest if digits == _SINGLE_DIGITS else np.abs(values)) * 10.0 ** (1 - digits)
    return np.where(largest == 0, _ROUNDING, np.fmax(printed, _ROUNDING * largest))


class Run:
    """With the file's own method and step, saving every variable at every step."""

    def __init__(self, xml: str) -> None:
        model = fastsim.Model.from_text(xml)
        self._entries: dict[str, Entry] = {
            naming.key(entry.scope.prefix + naming.shown(entry.variable.name)): entry
            for entry in translate(xml, "model").origins
            if entry and entry.name in model.variables
        }
        timing = model._system.timing
        self._step, self._times = timing.step, regular_times(timing.start, timing.stop, timing.step)
        self._result: xarray.Dataset = fastsim.simulate(
            model,
            time={"save_every": self._step},
            solver={"check": "none"},
            output={"variables": sorted(entry.name for entry in self._entries.values())},
        )

    def _series(self, column: str) -> xarray.DataArray | None:
        name, _, subscripts = column.removesuffix("]").partition("[")
        if (entry := self._entries.get(".".join(naming.path(name)))) is None:
            return None
        elements = zip(entry.dims, filter(None, subscripts.split(",")), strict=True)
        cell = tuple(
            dim.positions.get(naming.key(each)) if dim.positions else int(each) - 1 for dim, each in elements
        )
        return self._result[entry.name][(..., *cell)]

    def difference(self, expected: Expected) -> str | None:
        times = self._times
        rows = np.abs(expected.times[:, None] - times).argmin(axis=1)
        if np.abs(times[rows] - expected.times).max() > self._step / 10 or rows[-1] != len(times) - 1:
            return "the times differ"
        for column, values in expected.columns.items():
            if (series := self._series(column)) is None:
                if naming.key(column) in _VENSIM_SETTINGS:
                    continue
                return f"the model has no '{column}'"
            found = np.broadcast_to(series.values, times.shape)[rows]
            is_close = np.abs(found - values) <= tolerance(values, expected.digits)
            if (wrong := np.flatnonzero(~(is_close | np.isnan(values)))).size:
                row = wrong[0]
                return f"'{column}' is {found[row]:.13g} at {times[rows[row]]:g}, not {values[row]:.13g}"
        return None


def compare(xml: str, outputs: list[Expected]) -> tuple[bool, list[str]]:
    """Whether one of the outputs is matched, and how the others differ. They can contradict each other."""
    run = Run(xml)
    notes = [f"{each.file}: {found}" for each in outputs if (found := run.difference(each))]
    return len(notes) < len(outputs), notes


def completed(xml: str, expected: Expected) -> str:
    """With the constants that an export has lost, and written as ???, taken from the output's first row."""

    def fill(variable: re.Match[str]) -> str:
        name = naming.key(variable[1])
        values = [v[0] for column, v in expected.columns.items() if naming.key(column.split("[")[0]) == name]
        return variable[0].replace("???", ", ".join(str(value) for value in values if math.isfinite(value)))

    return re.sub(r'(?s)<aux name="([^"]*)">.*?</aux>', fill, xml)


def judge(path: Path, outputs: list[Expected]) -> tuple[str, list[str]]:
    xml = read_text(path)
    try:
        is_matched, notes = compare(xml, outputs)
    except fastsim.InputError as error:
        notes = [str(error).removeprefix("model: ").split("\n")[0]]
        try:
            if "???" in xml and compare(completed(xml, outputs[0]), outputs)[0]:
                notes.append("It matches once its missing constants are taken from the output.")
        except fastsim.InputError:
            pass
        return "refused", notes
    if is_matched:
        return "matches", [f"Not {note}." for note in notes]
    reason, replacements = CONFLICTS.get(path.parent.name, ("", {}))
    for old, new in replacements.items():
        xml = xml.replace(old, new)
    return ("conflict", [reason]) if reason and compare(xml, outputs)[0] else ("DIFFERS", notes)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", type=Path)
    parser.add_argument("names", nargs="*", help="the folders to run; default: all")
    arguments = parser.parse_args()
    counts: Counter[str] = Counter()
    for folder in [arguments.cases / name for name in arguments.names] or sorted(arguments.cases.glob("*")):
        models = sorted([*folder.glob("*.xmile"), *folder.glob("*.stmx")])
        if not models or not (outputs := list(map(read_expected, sorted(folder.glob("output*"))))):
            continue
        files = {path.name: judge(path, outputs) for path in models}
        verdict = min((verdict for verdict, _ in files.values()), key=_VERDICTS.index)
        counts[verdict] += 1
        print(f"{verdict:9}{folder.name}", flush=True)
        for name, (own, notes) in files.items():
            if notes:
                print(f"{'':11}{name}: {own}: {' '.join(notes)}")
    if not counts:
        parser.error(f"no folder of {arguments.cases} has a model and an output")
    print(
        f"\nOf {counts.total()} folders:",
        ", ".join(f"{count} {name}" for name, count in counts.most_common()),
    )
    return int("DIFFERS" in counts)


if __name__ == "__main__":
    sys.exit(main())
