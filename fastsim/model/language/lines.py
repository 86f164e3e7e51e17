"""A model's text as logical lines, each able to quote itself in an error."""

import contextlib
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from fastsim.errors import InputError

_CODE_AND_COMMENT = re.compile(r'((?:[^#"]+|"[^"]*"|")*+)(?:#(.*))?')
_LONGEST_QUOTE = 400
_DIM = re.compile(r"\s*(replace\s+)?dim\s")
_STRING = re.compile(r'"[^"]*"')
_ENDS_UNFINISHED = re.compile(r"([-+*/^,=]|\b(and|or))\s*$")
# What a word processor or a PDF makes of typed characters. Each stays one character, so columns hold.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00d7\u00b7\u2019\u2032\u201c\u201d\ufeff", "--**''\"\" ")


@dataclass(frozen=True)
class Line:
    file: str
    number: int
    code: str  # without comments; a continued line keeps its line breaks
    comment: str

    def place(self, seen_from: "Line") -> str:
        return f"line {self.number}" + ("" if self.file == seen_from.file else f" of {self.file}")

    @contextlib.contextmanager
    def error_context(self) -> Iterator[None]:
        """Makes any fault of input quote this line."""
        try:
            yield
        except InputError as error:
            raise self.error(str(error)) from None

    def error(self, message: str, position: int | None = None) -> InputError:
        """The error to raise for this line, pointing at an offset into `code` if one is given."""
        if position is None:
            return InputError.in_line(self.file, self.number, message, _excerpt(self.code.strip(), 0)[0])
        before = self.code[:position].split("\n")
        whole = self.code.split("\n")[len(before) - 1].replace("\t", " ").rstrip()
        quoted, column = _excerpt(whole, len(before[-1]))
        return InputError.in_line(
            self.file, self.number + len(before) - 1, message, f"{quoted}\n{' ' * column}^"
        )


def _excerpt(text: str, position: int) -> tuple[str, int]:
    """The part of a long text around a position, and where that is in the part."""
    first = max(0, min(position - _LONGEST_QUOTE // 2, len(text) - _LONGEST_QUOTE))
    before = "..." if first > 0 else ""
    after = "..." if first + _LONGEST_QUOTE < len(text) else ""
    return before + text[first : first + _LONGEST_QUOTE] + after, len(before) + position - first


def physical_lines(text: str) -> list[str]:
    return re.split(r"\r\n?|\n", unicodedata.normalize("NFC", text))


def logical_lines(text: str, file: str) -> Iterator[Line]:
    """The text's declarations. One goes on while a bracket is open or a line ends in an operator or a comma.

    Its description is the comments on its own lines, and the indented ones right below it.
    """
    codes: list[str] = []
    comments: list[str] = []
    first = depth = 0
    is_unfinished = is_dim = False

    def finished() -> Line:
        return Line(file, first, "\n".join(codes).rstrip(), " ".join(filter(None, comments)))

    for number, raw in enumerate(physical_lines(text), start=1):
        parts = _CODE_AND_COMMENT.match(raw)
        assert parts is not None
        code, comment = parts[1].translate(_TYPOGRAPHY), (parts[2] or "").strip()
        describes_above = bool(code and comment) and code.isspace()
        if codes and not is_unfinished and not describes_above:
            yield finished()
            codes, comments = [], []
        if not codes:
            if not code.strip():
                continue
            first, depth = number, 0
            is_dim = bool(_DIM.match(code))  # whose last element may be "65+"
        codes.append(code)
        comments.append(comment)
        if bare := _STRING.sub('""', code).strip():
            depth += sum(map(bare.count, "([")) - sum(map(bare.count, ")]"))
            is_unfinished = depth > 0 or bool(_ENDS_UNFINISHED.search(bare.rstrip("+-") if is_dim else bare))
    if codes:
        yield finished()
