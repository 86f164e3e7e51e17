"""How large a model may be. Each limit is far above real use, and is checked before the work that it bounds."""

import itertools
import math
import re
from collections.abc import Collection, Mapping

from fastsim.errors import InputError
from fastsim.model.language.lines import Line

LONGEST_FILE = 20_000_000  # characters
LONGEST_DECLARATION = 5_000_000  # characters
LONGEST_WORD = 1000
DEEPEST_NESTING = 10_000
MOST_LINES = 500_000  # in a file
MOST_FILES = 1000
LARGEST_ARRAY = 100_000
MOST_DIMS = 64  # of an array, as in NumPy
MOST_TERMS = 5_000_000
HIGHEST_ORDER = 1000
MOST_STAGES = 100_000  # of all smooths and delays

# Both take time in proportion to the square of their length: to compare, and to normalise.
_LONG_WORD = re.compile(rf"\b\w{{{LONGEST_WORD + 1}}}")
_ACCENT = r"[^\w\s\x00-\x7f]"
_PILE_OF_ACCENTS = re.compile(rf"(?<!{_ACCENT}){_ACCENT}{{{LONGEST_WORD + 1}}}")

Elements = Mapping[str, Collection[str]]  # of each dimension


def check_file(text: str, file: str) -> None:
    if len(text) > LONGEST_FILE or max(text.count("\n"), text.count("\r")) > MOST_LINES:
        raise InputError(
            f"{file} has more than {LONGEST_FILE:,} characters or {MOST_LINES:,} lines. "
            "Use arrays, and move data to CSV files."
        )
    if not text.isascii() and _PILE_OF_ACCENTS.search(text):
        raise InputError(f"{file} has more than {LONGEST_WORD:,} accents or signs in a row. Remove them.")


def check_line(line: Line) -> None:
    if len(line.code) > LONGEST_DECLARATION:
        raise line.error(
            f"this is longer than {LONGEST_DECLARATION:,} characters. Split it, or move data to a CSV file."
        )
    if word := _LONG_WORD.search(line.code):
        raise line.error(f"this word is longer than {LONGEST_WORD:,} characters. Shorten it.", word.start())
    brackets = re.findall(r"[][()]", line.code)
    if max(itertools.accumulate(1 if each in "([" else -1 for each in brackets), default=0) > DEEPEST_NESTING:
        raise line.error(f"brackets are nested more than {DEEPEST_NESTING:,} deep. Give inner parts names.")


def check_file_count(count: int, line: Line) -> None:
    if count > MOST_FILES:
        raise line.error(f"the model is made from more than {MOST_FILES:,} files. Join some of them.")


def check_stage_count(count: float) -> None:
    if count > MOST_STAGES:
        raise InputError(
            f"smooths and delays need more than {MOST_STAGES:,} states in all. Use lower orders."
        )


def array_size(dims: Collection[str], elements: Elements, line: Line) -> int:
    if len(dims) > MOST_DIMS:
        raise line.error(f"an array has more than {MOST_DIMS} dims. Use fewer.")
    if (size := math.prod(len(elements[dim]) for dim in dims)) > LARGEST_ARRAY:
        raise line.error(
            f"an array over {', '.join(dims)} has more than {LARGEST_ARRAY:,} elements. Use fewer."
        )
    return size
