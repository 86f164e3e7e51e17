"""The files that a model is made from."""

import posixpath
from pathlib import Path

from fastsim.files.text import read_text
from fastsim.model.language.lines import Line
from fastsim.model.language.syntax import Declaration, parse

EXTENSION = "<{}>"  # the name of a text that is read after the files, though none includes it


class Sources:
    """The text of each file that a model reads. Without a folder, it has only the texts that it was given."""

    def __init__(self, texts: dict[str, str], folder: Path | None) -> None:
        self.texts, self._folder = texts, folder  # by path from the main file, which comes first
        self.is_recorded = folder is None

    def read(self, quoted: str, line: Line) -> tuple[str, str]:
        """The name and the text of a file that `line` refers to."""
        path = quoted[1:-1].replace("\\", "/")
        name = posixpath.normpath(posixpath.join(posixpath.dirname(line.file), path))
        if name not in self.texts:
            if self._folder is None:
                advice = "Load the model from its folder."
                raise line.error(f"{name} is not among the model's recorded files. {advice}")
            with line.error_context():
                self.texts[name] = read_text(self._folder / name)
        return name, self.texts[name]

    def declarations(self) -> list[Declaration]:
        """The declarations of the main file, its extensions and all that they include, each file once."""
        main, *others = self.texts
        files = [main, *(name for name in others if name == EXTENSION.format(name[1:-1]))]
        found: list[Declaration] = []
        for file in files:
            for declaration in parse(self.texts[file], file):
                if declaration.kind != "include":
                    found.append(declaration)
                elif (name := self.read(declaration.parts[0], declaration.line)[0]) not in files:
                    files.append(name)
        return found
