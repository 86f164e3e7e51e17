"""Reads a table as people and spreadsheets save it: any common delimiter, decimal commas, titles, empty rows."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from fastsim.errors import InputError, suggest

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GAPS = {"", "na", "n/a", "#n/a", "nan", "null", "-", "\u2013", ".", "..", "..."}
_COMMENT = re.compile(r"#(?!N/[AV]|[A-Z/0]+[!?]|#+([,;\t]|$))")  # but not a spreadsheet's error, such as #N/A
_DELIMITER_LINE = re.compile(r"sep=(.)\n")


@dataclass(frozen=True)
class Row:
    number: int  # as an editor or a spreadsheet counts
    cells: list[str]


class Table:
    """`header` is the last row above the first one that ends in a number, and `body` is all from that on."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self._delimiter, rows = _split(text, name)
        first = next((i for i, row in enumerate(rows) if _NUMBER.fullmatch(row.cells[-1])), None)
        if first is None:
            raise InputError(f"{name} has no row that ends in a number. Write numbers plainly, like 1234.5.")
        self.body = rows[first:]
        self.header = rows[first - 1] if first else None
        for row in rows[:first]:  # a first row of data with a fault in it must not pass for a header
            is_below_header = any(all(above.cells[1:]) for above in rows[:first] if above.number < row.number)
            if _NUMBER.fullmatch(row.cells[0]) or (
                is_below_header and any(map(_NUMBER.fullmatch, row.cells))
            ):
                raise self.error(
                    row, f"'{row.cells[-1]}' is not a number, or a value is missing. Mend the row."
                )
        self._marks = _decimal_marks(self.body)

    def error(self, row: Row, message: str) -> InputError:
        return InputError(f"{self.name}, row {row.number}: {message}")

    def number(self, row: Row, column: int) -> float:
        cell = row.cells[column]
        if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
            raise self.error(row, f"'{cell}' is not a number. Write it plainly, like 1234.5.")
        usual_mark = "," if self._delimiter == ";" else "."
        if _COULD_BE_THOUSANDS.fullmatch(cell) and not all(
            mark in cell for mark in self._marks or [usual_mark]
        ):
            raise self.error(
                row,
                f"'{cell}' could be a decimal or have a thousands separator. Write it as '{cell}0' or without one.",
            )
        return value


class Columns(Table):
    """A table that may have gaps. Its header is the first row with all of `names`, in any letter case."""

    def __init__(self, text: str, name: str, names: Sequence[str]) -> None:
        self.name = name
        self._delimiter, rows = _split(text, name)
        if not rows:
            raise InputError(f"{name} is empty. Give it the columns {', '.join(names)}.")
        header = max(rows, key=lambda row: sum(bool(_places(row, each)) for each in names))
        self._columns = {}
        for each in names:
            if not (places := _places(header, each)):
                raise self.error(
                    header, f"there is no column '{each}'. {suggest(each, filter(None, header.cells))}"
                )
            if len(places) > 1:
                raise self.error(header, f"'{each}' heads two columns. Keep one.")
            self._columns[each] = places[0]
        self.header, self.body = header, rows[rows.index(header) + 1 :]
        width = max(column for column, cell in enumerate(header.cells) if cell) + 1
        for row in self.body:
            if any(row.cells[width:]):
                raise self.error(
                    row,
                    "it has more values than the header has names. Name each column, and write 1.5, not 1,5.",
                )
        self._marks = _decimal_marks(self.body)

    def numbers(self, name: str) -> list[float]:
        """A column, with NaN in its gaps."""
        column = self._columns[name]
        return [
            math.nan if row.cells[column].casefold() in _GAPS else self.number(row, column)
            for row in self.body
        ]


def _places(row: Row, name: str) -> list[int]:
    alike = [column for column, cell in enumerate(row.cells) if cell.casefold() == name.casefold()]
    return [column for column in alike if row.cells[column] == name] or alike


def _decimal_marks(rows: list[Row]) -> set[str]:
    cells = [cell for row in rows for cell in row.cells if _NUMBER.fullmatch(cell)]
    sure = [cell for cell in cells if not _COULD_BE_THOUSANDS.fullmatch(cell)]
    return {mark for mark in ".," if any(mark in cell for cell in sure)}


def _split(text: str, name: str) -> tuple[str, list[Row]]:
    """The rows that hold anything, without the columns that hold nothing."""
    delimiters = "\t;|,"  # a comma comes last, because it may be a decimal mark
    if declared := _DELIMITER_LINE.match(text):
        delimiters, text = declared[1], "\n" + text[declared.end() :]
    lines = [line for line in text.split("\n") if line.strip() and not _COMMENT.match(line)]
    delimiter = next(
        (each for each in delimiters if 2 * sum(each in line for line in lines) > len(lines)), ","
    )
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [
            Row(reader.line_num, [cell.strip().replace("\u2212", "-") for cell in cells]) for cells in reader
        ]
    except csv.Error as error:
        raise InputError(f"{name} cannot be read as a table: {error}. Save it as CSV.") from None
    rows = [row for row in rows if any(row.cells) and not _COMMENT.match(row.cells[0])]
    used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})
    return delimiter, [Row(row.number, [(row.cells[c : c + 1] or [""])[0] for c in used]) for row in rows]
