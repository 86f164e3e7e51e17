"""Text files as people save them."""

import logging
import os
import re
from pathlib import Path

from fastsim.errors import InputError, suggest
from fastsim.formatting import format_bytes

_MAX_BYTES = 200 * 10**6
_WORKBOOK = re.compile(r"(.*?\.xls[xm])(?:#(.*))?", re.IGNORECASE)
_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
# They are tried after a byte order mark's. Latin-1 takes any bytes, so the decoder never goes on to guess.
_ENCODINGS = ["utf-8", "windows-1252", "latin-1"]

logging.getLogger("bs4.dammit").addHandler(logging.NullHandler())  # it takes an empty file for a faulty one


def user_path(path: str | os.PathLike[str]) -> Path:
    """The path, with ~ as the home folder."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path raises for an unknown user)


def read_text(path: Path, max_bytes: int = _MAX_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, with newlines as line ends.

    A workbook's text is its sheet, separated by tabs. `book.xlsx#name` chooses among several.
    """
    if book := _WORKBOOK.fullmatch(path.name):
        from fastsim.files.workbook import sheet_text

        return sheet_text(_read_bytes(path.with_name(book[1]), max_bytes), book[1], book[2])
    from bs4 import UnicodeDammit  # slow to import

    decoded = UnicodeDammit(_read_bytes(path, max_bytes), user_encodings=_ENCODINGS)
    text = decoded.unicode_markup or ""
    if "\0" in text or decoded.original_encoding == "latin-1":
        form = ".xlsx or CSV" if path.suffix.lower() in _OTHER_SPREADSHEETS else "plain text in UTF-8"
        raise InputError(f"{path} is not a text file. Save it as {form}.")
    # Files that were joined have a byte order mark at the start of each.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\n\ufeff", "\n").lstrip("\ufeff")


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            if path.is_file() and path.stat().st_size <= max_bytes:
                return file.read()
            if not path.is_file() and len(piped := file.read(max_bytes + 1)) <= max_bytes:
                return piped
    except FileNotFoundError:
        if not str(path).isprintable():
            advice = "Write a path with / between its folders."
            raise InputError(f"There is no file {str(path)!r}. {advice}") from None
        others = (other for other in path.parent.glob("*") if other.name.endswith(path.suffix))
        alike = sorted(other.name for other in others if other.is_file())
        advice = suggest(path.name, alike) if alike else "Check the path."
        raise InputError(f"There is no file {path}. {advice}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give a readable text file.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} cannot be a file's path. Check it.") from None
    raise InputError(f"{path} is over the limit of {format_bytes(max_bytes)}. Check the path, or split it.")
