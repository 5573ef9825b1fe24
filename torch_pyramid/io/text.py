"""Text as people save it: any byte-order mark, UTF-16, a legacy code page, any line ending."""

import bisect
import codecs
import io
import itertools
import marshal
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import charset_normalizer

from torch_pyramid.io.errors import FileFormatError

# Numbers and names are ASCII, so any other code page gives the same motion and the same bytes.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]
_BREAK = re.compile(r"(\r\r\n|\r\n|\n|\r)")
# A line break inside a quoted cell ends no line.
_QUOTED_OR_BREAK = re.compile(
    rf'(?<![^,;\t|\r\n])"(?:[^"]|""){{0,2000}}+"(?![^,;\t|\r\n])|{_BREAK.pattern}'
)
_BLOCK = 1 << 17


def decoded(file: BinaryIO) -> io.TextIOWrapper:
    """The file as text that gives the same bytes back, with its byte-order mark."""
    head = file.read(8 * _BLOCK)
    while head[-1:] > b"\x7f" and (more := file.read(4)):  # to the end of a character
        head += more
    found = charset_normalizer.from_bytes(head, cp_isolation=_ENCODINGS, threshold=1).best()
    encoding = "utf_8" if found is None or found.encoding == "ascii" else found.encoding
    if encoding in ("utf_16", "utf_32"):
        encoding += "_le" if head.startswith(codecs.BOM_LE) else "_be"
    file.seek(0)
    return io.TextIOWrapper(file, encoding, "surrogateescape", newline="")


class Lines:
    """Lines without their endings. They are kept packed, since most are only carried along."""

    def __init__(self, pieces: Iterable[str]) -> None:
        self.blocks, self.starts = list[bytes](), [0]
        self.open: tuple[int, list[str]] = -1, []
        for piece in pieces:
            parts = _split(piece)
            parts = [*parts, ""] if parts[-1] else parts[:-1]
            self.blocks.append(zlib.compress(marshal.dumps(parts), 1))
            self.starts.append(self.starts[-1] + len(parts) // 2)

    def __len__(self) -> int:
        return self.starts[-1]

    def __getitem__(self, number: int) -> str:
        return self.whole(number)[0]

    def __iter__(self) -> Iterator[str]:
        return (line for line, _ in self.with_endings())

    def whole(self, number: int) -> tuple[str, str]:
        """A line and its ending."""
        if (opened := self.open)[0] != (block := bisect.bisect(self.starts, number) - 1):
            self.open = opened = block, marshal.loads(zlib.decompress(self.blocks[block]))
        place = 2 * (number - self.starts[block])
        return opened[1][place], opened[1][place + 1]

    def with_endings(self) -> Iterator[tuple[str, str]]:
        for block in self.blocks:
            parts = marshal.loads(zlib.decompress(block))
            yield from zip(parts[::2], parts[1::2], strict=True)

    def first(self, count: int) -> list[str]:
        return [*itertools.islice(self, count)]


def _split(piece: str) -> list[str]:
    """Lines and endings in turn, and what follows the last ending."""
    if '"' not in piece:
        return _BREAK.split(piece)
    cuts = [end for match in _QUOTED_OR_BREAK.finditer(piece) if match[1] for end in match.span()]
    return [piece[start:stop] for start, stop in itertools.pairwise([0, *cuts, len(piece)])]


@dataclass(frozen=True)
class Text:
    """A file's lines, and what is needed to save them the same way."""

    name: str
    lines: Lines
    encoding: str
    mark: str

    @property
    def newline(self) -> str:
        return self.lines.whole(0)[1] or "\n"

    def error(self, line: int | None, cause: str) -> FileFormatError:
        """An error at a zero-based line, or about the whole file."""
        return FileFormatError(f"{self.place(line)}: {cause}")

    def place(self, line: int | None) -> str:
        """Where a line starts as an editor counts, which takes in quoted line breaks."""
        if line is None:
            return self.name
        quoted = (earlier for earlier in itertools.islice(self.lines, line) if '"' in earlier)
        return f"{self.name}, line {line + 1 + sum(len(_BREAK.findall(one)) for one in quoted)}"

    def save(self, file: BinaryIO, lines: Iterable[str]) -> None:
        """Write lines that have their endings."""
        whole = itertools.chain([self.mark], lines)
        file.writelines(line.encode(self.encoding, "surrogateescape") for line in whole)

    def edited(self, rows: Sequence[int], lines: Iterable[str]) -> Iterator[str]:
        """All lines with their endings, and new ones in the place of the rows."""
        changes = zip(rows, lines, strict=True)
        row, new = next(changes, (-1, ""))
        for number, (line, ending) in enumerate(self.lines.with_endings()):
            yield (new if number == row else line) + ending
            row, new = next(changes, (-1, "")) if number == row else (row, new)


def read_text(file: BinaryIO, name: str) -> Text:
    """Split a file into lines."""
    try:
        with decoded(file) as stream:
            pieces = _pieces(stream)
            body = (first := next(pieces, "")).lstrip("\ufeff")
            if not body.strip():
                raise FileFormatError(f"{name}: the file is empty")
            if "\0" not in _BREAK.split(body, 1)[0]:
                lines = Lines(itertools.chain([body], pieces))
                return Text(name, lines, stream.encoding, first.removesuffix(body))
    except UnicodeDecodeError:
        pass
    raise FileFormatError(f"{name}: not a text file in a known encoding, nor .npy or .npz")


def _pieces(stream: io.TextIOWrapper) -> Iterator[str]:
    """Each ends with a line."""
    while piece := stream.read(_BLOCK) + stream.readline():
        most = len(piece) + 4000
        while (piece[-1] == "\r" or piece.count('"') % 2) and len(piece) < most:
            piece, most = piece + (line := stream.readline()), most * bool(line)
        yield piece
