"""Turns a sheet of an xlsx workbook into tab-separated text, so that it is read and recorded like any table.

It uses openpyxl because python-calamine gives an error cell, and a formula with no saved value, as an empty cell.
"""

import contextlib
import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import openpyxl

from fastsim.errors import InputError, suggest

_MAX_ROWS = 2**20  # as in Excel
_MAX_CELLS = 50_000_000
_PREVIEW_ROWS = 1000  # to tell a sheet of data from one of notes


def sheet_text(data: bytes, name: str, sheet: str | None) -> str:
    """The sheet as text, a line for each row. Cells give their stored values, whatever the format: 5 % is 0.05."""
    try:
        # openpyxl warns of styles and extensions that it would lose in saving.
        with warnings.catch_warnings(action="ignore"):
            rows = _read(data, name, sheet)
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged workbook can raise almost anything
        raise InputError(
            f"{name} is damaged, has a password or is not an xlsx workbook. Save it again as .xlsx or CSV."
        ) from None
    text = io.StringIO()
    # The empty last cell puts a tab on every line, which leaves no doubt about the delimiter.
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows([*row, ""] if row else [] for row in rows)
    return text.getvalue()


def _read(data: bytes, name: str, sheet: str | None) -> list[list[str]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        settings = b"".join(archive.read(each) for each in archive.namelist() if each == "xl/workbook.xml")
    rows, formulas, cells_seen = [], set[tuple[int, int]](), 0
    with _opened(data, data_only=False) as book:
        title = _choose_sheet(book, name, sheet)
        for number, cells in enumerate(_rows(book[title])):
            if number >= _MAX_ROWS or (cells_seen := cells_seen + len(cells)) > _MAX_CELLS:
                raise InputError(
                    f"{name} has more than {_MAX_ROWS:,} rows or {_MAX_CELLS:,} cells. Save it as CSV."
                )
            rows.append([_as_text(cell.value) for cell in cells])
            formulas.update((number, column) for column, cell in enumerate(cells) if cell.data_type == "f")
    if formulas:
        with _opened(data, data_only=True) as book:
            # A formula that gave an empty text has the type "str". One that was never calculated has no value.
            values = {
                (number, column): _as_text(cell.value)
                for number, cells in enumerate(_rows(book[title]))
                for column, cell in enumerate(cells)
                if (number, column) in formulas and (cell.value is not None or cell.data_type == "str")
            }
        # A program that cannot calculate may save zeros, and ask for a calculation on opening.
        if set(values.values()) != {"0"} or not re.search(rb'fullCalcOnLoad="(1|true)"', settings):
            for (number, column), value in values.items():
                rows[number][column] = value
    return rows


def _opened(data: bytes, *, data_only: bool) -> contextlib.closing[Any]:
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)
    return contextlib.closing(book)


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state too small a size, which would cut the table short
    yield from sheet.iter_rows()


def _choose_sheet(book: Any, name: str, wanted: str | None) -> str:
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        for title in titles:
            if title.strip().casefold() == wanted.strip().casefold():
                return title
        raise InputError(f"{name} has no sheet '{wanted}'. {suggest(wanted, titles)}")
    shown = [title for title in titles if book[title].sheet_state == "visible"] or titles
    filled = [title for title in shown if len(shown) == 1 or _has_numbers(book[title])] or shown[:1]
    if len(filled) > 1:
        raise InputError(
            f'{name} has numbers on the sheets {", ".join(filled)}. Name one, as in "{name}#{filled[0]}".'
        )
    return filled[0]


def _has_numbers(sheet: Any) -> bool:
    cells = itertools.chain.from_iterable(itertools.islice(_rows(sheet), _PREVIEW_ROWS))
    texts = (_as_text(cell.value) for cell in cells)
    return any(re.fullmatch(r"=.*|[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?", text) for text in texts)


def _as_text(value: object) -> str:
    match value:
        case None:
            return ""
        case float():
            text = repr(value).removesuffix(".0")
            is_doubtful = text[-4:-3] == "." and 1 <= abs(value) < 1000  # as if it had a thousands separator
            return f"{text}0" if is_doubtful else text
        case datetime.datetime():
            return value.isoformat(" ").removesuffix(" 00:00:00")
        case str():
            return " ".join(value.split())
        case int() | datetime.date() | datetime.time() | datetime.timedelta():
            return str(value)
    return "=..."  # an array formula
