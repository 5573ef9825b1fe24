"""A table's cells, a column at a time."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.errors import FEW
from torch_pyramid.io.tables.cells import BLANKS, Dialect, numbers_of, tolerate_lines
from torch_pyramid.io.tables.layout import Layout
from torch_pyramid.io.tables.rows import filled_width
from torch_pyramid.io.text import Text

_CELLS_AT_ONCE = 50_000


class Values:
    """NumPy reads a stretch of plain numbers at once. Any other is split row by row.

    Attributes:
        reported: The bad lines that the user has been told of.
        wordy: The columns in which text was met.
    """

    def __init__(self, text: Text, layout: Layout) -> None:
        self.text, self.layout = text, layout
        self.reported, self.wordy = set[int](), set[int]()

    def stretches(self, count: int) -> Iterator[slice]:
        size = _CELLS_AT_ONCE // self.layout.width[1] + 1
        return (slice(first, first + size) for first in range(0, count, size))

    def numbers(self, columns: Sequence[int], quiet: bool = False) -> Array:
        """`(T, len(columns))`, with NaN for a bad cell, and for a row of another width."""
        layout, faults = self.layout, dict[int, str]()
        result = np.empty((len(layout.rows.lines), len(columns)))
        for part in self.stretches(len(result) if columns else 0):
            rows = layout.rows.lines[part]
            lines = [self.text.lines[row] for row in rows]
            if (plain := self._plain(lines)) is not None and max(columns) < plain.shape[1]:
                result[part] = plain.take(columns, 1)
                continue
            table, found = [*map(layout.dialect.split, lines)], {}
            for row, cells in zip(rows, table, strict=True):
                if not layout.fits(cells):
                    found[row] = f"expected {layout.width[0]} values, found {filled_width(cells)}"
                    cells.clear()
            for place, column in enumerate(columns):
                cells = [cells[column] if column < len(cells) else "" for cells in table]
                result[part, place], bad = numbers_of(cells, layout.dialect)
                found = {rows[k]: f"{layout.label(column)} {bad[k]}" for k in bad} | found
                self.wordy.update([column] * bool(bad))
            faults |= {} if quiet else found
            if len(faults) > FEW * len(result):
                break
        self.report(faults)
        return result

    def _plain(self, lines: list[str]) -> Array | None:
        dialect, (least, most) = self.layout.dialect, self.layout.width
        if type(dialect) is Dialect and dialect.decimal == ".":
            delimiter = None if dialect.delimiter == BLANKS else dialect.delimiter
            with contextlib.suppress(ValueError):
                table = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
                fits = len(table) == len(lines) and least <= table.shape[1] <= most
                return table if fits and not np.isinf(table).any() else None
        return None

    def report(self, faults: dict[int, str]) -> None:
        """Each bad line once."""
        new = {row: cause for row, cause in faults.items() if row not in self.reported}
        tolerate_lines(self.text, new, len(self.layout.rows.lines))
        self.reported.update(new)

    def cells(self, column: int, most: int | None = None) -> list[str]:
        """A column as it is written."""
        split, lines = self.layout.dialect.split, self.text.lines
        rows = self.layout.rows.lines[:most]
        return ["".join(split(lines[row])[column : column + 1]) for row in rows]
