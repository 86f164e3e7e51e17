"""Text as people save it, and sizes as people read them."""

import codecs
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from fastsim.errors import InputError, suggest


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, with newlines as line ends."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        alike = sorted(other.name for other in path.parent.glob(f"*{path.suffix}") if other.is_file())
        advice = suggest(path.name, alike) if alike else "Check the path."
        raise InputError(f"There is no file {path}. {advice}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give a readable text file.") from None
    has_wide_mark = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ["utf-16"] if has_wide_mark else ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")


def format_bytes(count: float) -> str:
    units = ["bytes", "kB", "MB", "GB", "TB", "PB"]
    power = 0
    while count >= 999.5 and power < len(units) - 1:
        count, power = count / 1000, power + 1
    return f"{count:.3g} {units[power]}"


def format_seconds(seconds: float) -> str:
    if seconds < 10:
        return f"{seconds:.2g} s"
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def format_number(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return (
        str(int(value)) if math.isfinite(value) and value == int(value) and abs(value) < 1e15 else str(value)
    )


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_table(rows: Iterable[Sequence[str]], indent: str = "") -> str:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = ([cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width] for row in rows)
    return "\n".join((indent + "  ".join(row)).rstrip() for row in cells)
