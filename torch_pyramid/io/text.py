"""Text as people save it: any byte-order mark, UTF-16, a legacy code page, any line ending."""

import codecs
import re
from dataclasses import dataclass

from torch_pyramid.io.recording import FileFormatError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
ENCODINGS = (*_MARKS.values(), "cp1252", "latin-1")
_BREAK = re.compile(r"\r{0,2}\n|\r")
_QUOTED_BREAK = re.compile(r'(?<![^,;\t|\r\n])"(?:[^"]|""){0,2000}+"(?![^,;\t|\r\n])')


@dataclass(frozen=True)
class Text:
    """A file's lines, without their endings, and what is needed to save them the same way."""

    name: str
    lines: list[str]
    encoding: str
    mark: str
    newline: str

    def error(self, line: int | None, cause: str) -> FileFormatError:
        """An error at a zero-based line, or about the whole file."""
        return FileFormatError(f"{self.place(line)}: {cause}")

    def place(self, line: int | None) -> str:
        """Where a line starts as an editor counts, which takes in quoted line breaks."""
        if line is None:
            return self.name
        return f"{self.name}, line {line + 1 + len(_BREAK.findall(','.join(self.lines[:line])))}"

    def encode(self, lines: list[str]) -> bytes:
        return (self.mark + self.newline.join(lines)).encode(self.encoding)


def decode(data: bytes, name: str) -> Text:
    """Split a file into lines.

    Numbers and column names are ASCII, so a legacy code page need not be guessed right: any
    single-byte reading gives the same motion, and the same bytes when written back.
    """
    encodings = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:200]:
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            content = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in content:
            break
        mark = "\ufeff" if content.startswith("\ufeff") else ""
        content = content.lstrip("\ufeff").removesuffix("\x1a")
        lines = _lines(content)
        ending = _BREAK.match(content, len(lines[0]))
        return Text(name, lines, encoding, mark, ending[0] if ending else "\n")
    raise FileFormatError(f"{name}: not a text file in a known encoding, nor .npy or .npz")


def _lines(content: str) -> list[str]:
    """A line break inside a quoted cell ends no line."""
    lines, start = [""], 0
    for cell in _QUOTED_BREAK.finditer(content) if '"' in content else ():
        if _BREAK.search(cell[0]):
            first, *others = _BREAK.split(content[start : cell.start()])
            lines[-1:] = [lines[-1] + first, *others]
            lines[-1], start = lines[-1] + cell[0], cell.end()
    rest = content[start:]
    first, *others = _BREAK.split(rest) if "\r" in rest else rest.split("\n")
    return [*lines[:-1], lines[-1] + first, *others]
