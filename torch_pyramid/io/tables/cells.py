"""From a line of a table to cells, and from cells to numbers."""

import contextlib
import re
from dataclasses import dataclass

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.errors import tolerate
from torch_pyramid.io.text import Text

BLANKS = " "
DELIMITERS = (";", "\t", "|", ",", BLANKS)
_MISSING = {"", "nan", "-nan", "-nan(ind)", "na", "n/a", "#n/a", "null", "none", "-"}
_SPELLINGS = str.maketrans({"−": "-", "\u00a0": None, "\u202f": None, "'": None})
_NUMBER = re.compile(r"[+-]?([.,]?\d[\d.,]*([eE][+-]?\d+)?|[1-9]\d{0,2}( \d{3})+([.,]\d*)?)")
_INNERMOST = re.compile(r'([^,;\s()\[\]"]+)')
_UNBROKEN = re.compile(r'((?:"[^"]*"|\S)+)')


@dataclass(frozen=True)
class Dialect:
    """How a table separates its cells, and the fraction of a number from its whole part."""

    delimiter: str
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        """The cells as they are written, with their quotes and padding."""
        if '"' not in line:
            return line.split(None if self.delimiter == BLANKS else self.delimiter)
        if self.delimiter == BLANKS:
            return _UNBROKEN.findall(line)
        cells: list[list[str]] = []
        quoted = False
        for piece in line.split(self.delimiter):
            if not quoted:
                cells.append([])
            cells[-1].append(piece)
            if quoted or piece.lstrip().startswith('"'):
                quoted ^= piece.count('"') % 2 == 1
        return [self.delimiter.join(pieces) for pieces in cells]

    def replaced(self, line: str, new: dict[int, str]) -> str:
        """With new cells in some columns. All else stays, also the blanks around those."""
        if not new:
            return line
        parts = self._with_separators(line)
        while len(parts) // 2 <= max(new):
            parts[-1:] = parts[-1] + self.delimiter, "", ""
        for column, cell in new.items():
            parts[2 * column + 1] = cell
        return "".join(parts)

    def _with_separators(self, line: str) -> list[str]:
        """What lies between the cells and the cells in turn, from the first of the former."""
        if self.delimiter == BLANKS and type(self) is Dialect:
            return _UNBROKEN.split(line)
        parts = [""]
        for cell in self.split(line):
            before, core, after = cell.partition(cell.strip()) if cell.strip() else (cell, "", "")
            parts[-1:] = parts[-1] + before, core, after + self.delimiter
        return [*parts[:-1], parts[-1][:-1]]

    def joined(self, texts: list[str]) -> str:
        """As cells, in quotes where they need those."""
        marks = re.compile(f'["\\r\\n{self.delimiter}]')
        cells = (
            '"' + text.replace('"', '""') + '"' if marks.search(text) else text for text in texts
        )
        return self.delimiter.join(cells)

    def number(self, cell: str) -> float:
        """NaN for a missing value; `ValueError` for anything else that is not a number."""
        text = bare(cell).translate(_SPELLINGS)
        if text.lower() in _MISSING:
            return np.nan
        grouping = "," if self.decimal == "." else "."
        if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{grouping} ]\d{{3}})+([{self.decimal}]\d*)?", text):
            text = text.replace(grouping, "").replace(" ", "")
        if grouping in text or "_" in text:
            raise ValueError(text)
        return float(text.replace(",", "."))

    def is_number(self, cell: str) -> bool:
        """Whether a cell holds a number, with either decimal mark."""
        return bool(_NUMBER.fullmatch(bare(cell).translate(_SPELLINGS)))

    def spell(self, value: float) -> str:
        """The shortest text that reads back as this very number."""
        if value != value:
            return "nan" if self.delimiter == BLANKS else ""
        text = repr(value).replace(".", self.decimal)
        return f'"{text}"' if self.delimiter in text else text


@dataclass(frozen=True)
class SingleBlanks(Dialect):
    """Each blank ends a cell, so that cells can be empty."""

    def split(self, line: str) -> list[str]:
        return line.split(BLANKS)


@dataclass(frozen=True)
class NestedDialect(Dialect):
    """Cells that hold several numbers, as Unity's `(x, y, z)` and OpenSim's `w,x,y,z`."""

    def split(self, line: str) -> list[str]:
        return _INNERMOST.findall(line)

    def _with_separators(self, line: str) -> list[str]:
        return _INNERMOST.split(line)

    def spell(self, value: float) -> str:
        return repr(value)


def bare(cell: str) -> str:
    """A cell without padding and quotes."""
    return cell.strip().strip('"').strip()


def guess_delimiter(line: str) -> str:
    """The delimiter that splits a data row into the most numbers."""

    def numbers(delimiter: str) -> int:
        dialect = Dialect(delimiter)
        return sum(dialect.is_number(cell) for cell in dialect.split(line))

    best = max(DELIMITERS, key=numbers)
    if best == BLANKS:
        # Blanks split off the numbers in a text cell too, such as `take 2`.
        for delimiter in DELIMITERS[:3]:
            words = [cell.split() for cell in line.split(delimiter) if not _NUMBER.fullmatch(cell)]
            joined = any(len(w) > 1 and all(map(Dialect(BLANKS).is_number, w)) for w in words)
            if numbers(delimiter) >= 4 and not joined:
                return delimiter
    # In `1,5;2,5` and `1,5 2,5` the commas split off numbers too, but leave pieces that are none.
    if best in (",", BLANKS):
        pieces = [cell for cell in line.split(",") if cell.strip()]
        if best == BLANKS and "," in line and all(map(Dialect(",").is_number, pieces)):
            return ","
    return best


def numbers_of(cells: list[str], dialect: Dialect) -> tuple[Array, dict[int, str]]:
    """The cells as float64, and by their places what is wrong with those that are NaN instead."""
    with contextlib.suppress(ValueError):
        if dialect.decimal == "." and "_" not in "".join(cells):
            if not np.isinf(values := np.array(cells, dtype=float)).any():
                return values, {}
    values, faults = np.full(len(cells), np.nan), {}
    for place, cell in enumerate(cells):
        try:
            if np.isinf(number := dialect.number(cell)):
                faults[place] = f"is {bare(cell)[:40]!r}; expected a finite number"
            else:
                values[place] = number
        except ValueError:
            faults[place] = f"is {bare(cell)[:40]!r}, which is not a number"
    return values, faults


def number_in(word: str, line: int, what: str, text: Text) -> float:
    """One that must be there, with either decimal mark."""
    values, faults = numbers_of([word], Dialect(BLANKS, "," if "," in word else "."))
    if np.isnan(values[0]):
        raise text.error(line, f"{what} {faults.get(0, f'is {word!r}, which is not a number')}")
    return float(values[0])


def tolerate_lines(text: Text, faults: dict[int, str], total: int) -> None:
    if faults:
        tolerate(text.place(min(faults)), faults[min(faults)], len(faults), total)
