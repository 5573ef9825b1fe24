"""A table's cells, a column at a time."""

import functools

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.recording import FEW
from torch_pyramid.io.tables.cells import BLANKS, Dialect, numbers_of, tolerate_lines
from torch_pyramid.io.tables.layout import Layout
from torch_pyramid.io.tables.rows import filled_width
from torch_pyramid.io.text import Text

ROWS_AT_ONCE = 20_000


class Values:
    """NumPy reads a table of plain numbers at once. Any other is split row by row."""

    def __init__(self, text: Text, layout: Layout) -> None:
        self.text, self.layout = text, layout
        self.reported = set[int]()

    @functools.cached_property
    def plain(self) -> Array | None:
        dialect, rows, lines = self.layout.dialect, self.layout.rows.lines, self.text.lines
        if type(dialect) is not Dialect or dialect.decimal != ".":
            return None
        body = [lines[n] for n in rows]
        delimiter = None if dialect.delimiter == BLANKS else dialect.delimiter
        try:
            table = np.loadtxt(body, delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        least, most = self.layout.width
        fits = len(table) == len(rows) and least <= table.shape[1] <= most
        return table if fits and not np.isinf(table).any() else None

    def numbers(self, columns: list[int], quiet: bool = False) -> Array:
        """`(T, len(columns))`, with NaN for a bad cell, and for a row of another width."""
        if self.plain is not None and max(columns) < self.plain.shape[1]:
            return self.plain.take(columns, 1)
        layout, faults = self.layout, dict[int, str]()
        result = np.empty((len(layout.rows.lines), len(columns)))
        for first in range(0, len(result), ROWS_AT_ONCE):
            rows = layout.rows.lines[first : first + ROWS_AT_ONCE]
            table = [layout.dialect.split(self.text.lines[row]) for row in rows]
            for row, cells in zip(rows, table, strict=True):
                if not layout.fits(cells):
                    faults[row] = f"expected {layout.width[0]} values, found {filled_width(cells)}"
                    cells.clear()
            for place, column in enumerate(columns):
                cells = [cells[column] if column < len(cells) else "" for cells in table]
                result[first : first + len(rows), place], bad = numbers_of(cells, layout.dialect)
                faults = {rows[k]: f"{layout.label(column)} {bad[k]}" for k in bad} | faults
            if len(faults) > FEW * len(result) and not quiet:
                break
        self.report({} if quiet else faults)
        return result

    def report(self, faults: dict[int, str]) -> None:
        """Each bad line once."""
        new = {row: cause for row, cause in faults.items() if row not in self.reported}
        tolerate_lines(self.text, new, len(self.layout.rows.lines))
        self.reported.update(new)

    def whole_line(self) -> str:
        """The first row that has the right width."""
        lines = (self.text.lines[row] for row in self.layout.rows.lines)
        return next(line for line in lines if self.layout.fits(self.layout.dialect.split(line)))

    def cells(self, column: int, most: int | None = None) -> list[str]:
        """A column as it is written."""
        split, lines = self.layout.dialect.split, self.text.lines
        rows = self.layout.rows.lines[:most]
        return ["".join(split(lines[row])[column : column + 1]) for row in rows]
