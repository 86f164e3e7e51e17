"""Splits delimited text into rows of cells."""

import collections
import csv
import functools
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastsim.errors import InputError
from fastsim.files.table.cells import NOT_AVAILABLE, NUMBER

MAX_CELLS = 200_000_000
HEAD = 10_000  # the lines in which a delimiter and a header are looked for

_CHARACTERS_AT_ONCE = 2**20
_DELIMITERS = "\t;|,"  # a comma comes last, because it may be a decimal mark
_DELIMITER_LINE = re.compile(r"sep=(.)\n")
_LINE = re.compile(r".*\n|.+")
_DELIMITER = re.compile(r"[,;\t\n]")
_ERROR = re.compile(r"#(N/[AV].*|[A-Z/0]+[!?].*|#+|GETTING_DATA)")  # as a spreadsheet shows one
_ERROR_ELSEWHERE = re.compile(r"#[\u00a1\u00bf]?[\w/]+[!?]")  # in capitals, in other languages


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts
    cells: list[str]


def is_comment(text: str) -> bool:
    """Whether a line or cell begins a comment. A spreadsheet's error, such as #N/A or #DIV/0!, does not."""
    if text[:1] != "#":
        return False
    cell = _DELIMITER.split(text, maxsplit=1)[0]
    is_error = _ERROR.fullmatch(cell) or (cell.isupper() and _ERROR_ELSEWHERE.fullmatch(cell))
    return not is_error and cell.casefold() not in NOT_AVAILABLE


def delimiters(text: str) -> list[str]:
    """The delimiters that the text may have, the likeliest first."""
    if declared := _DELIMITER_LINE.match(text):
        return [declared[1]]
    filled = (line for line in _lines(text) if line.strip() and not is_comment(line))
    lines = list(itertools.islice(filled, HEAD))
    counts = {each: sum(each in line for line in lines) for each in _DELIMITERS}
    usual = next((each for each in _DELIMITERS if 2 * counts[each] > len(lines)), ",")
    return [usual, *(each for each in _DELIMITERS if counts[each] and each != usual)]


def split(text: str, name: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, comments included."""
    lines = _lines(text)
    if _DELIMITER_LINE.match(text):
        lines = itertools.chain(["\n"], itertools.islice(lines, 1, None))
    last, is_sound = 0, functools.cache(lambda: _closes_its_quotes(text, delimiter))
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            first, last = last + 1, reader.line_num
            has_swallowed = last > first and _holds_rows(cells, delimiter)
            if has_swallowed and (_has_ditto(cells, delimiter) or not is_sound()):
                raise InputError(f"{name}, row {first}: a quotation mark is not closed. Close or remove it.")
            if any(cells := list(map(str.strip, cells))):
                yield Row(last, cells)
    except InputError:
        raise
    except (csv.Error, ValueError) as error:
        raise InputError(f"{name}, row {last + 1}: it cannot be read ({error}). Save it as CSV.") from None


def filled_cells(text: str, delimiter: str) -> int:
    """About how many cells hold anything. It splits no row, so that too large a table is refused at once."""
    is_filling = bytes(byte not in f"{delimiter}\n".encode() for byte in range(256))
    count = 0
    for start in range(0, len(text), _CHARACTERS_AT_ONCE):
        piece = text[start : start + _CHARACTERS_AT_ONCE + 1].encode()
        filling = np.frombuffer(piece.translate(is_filling, delete=b' "'), dtype=bool)
        count += int(np.count_nonzero(filling[:-1] > filling[1:]))
    return count


def check_size(name: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{name} has more than {MAX_CELLS:,} cells. Split it, or remove unused columns.")


def _lines(text: str) -> Iterator[str]:
    """The lines, one at a time, because the text may fill much of the memory."""
    return map(re.Match.group, _LINE.finditer(text))


def _closes_its_quotes(text: str, delimiter: str) -> bool:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        collections.deque(reader, maxlen=0)
    except csv.Error:
        return False
    return True


def _has_ditto(cells: list[str], delimiter: str) -> bool:
    """Whether two cells that are just a quotation mark have enclosed all that is between them."""
    return any(cell.startswith((delimiter, "\n")) for cell in cells)


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines has swallowed rows of numbers."""
    swallowed = (line.split(delimiter) for cell in cells for line in cell.split("\n")[1:])
    full = (row for row in swallowed if len(row) >= max(len(cells), 2))
    return any(NUMBER.fullmatch(cell.strip()) for row in full for cell in row)
