"""A table's cells, a column at a time."""

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.tables.cells import BLANKS, Dialect, numbers_of
from torch_pyramid.io.tables.layout import Layout
from torch_pyramid.io.tables.rows import filled_width
from torch_pyramid.io.text import Text

ROWS_AT_ONCE = 20_000


class Values:
    """NumPy reads a table of plain numbers at once. Any other is split row by row."""

    def __init__(self, text: Text, layout: Layout) -> None:
        self.text, self.layout = text, layout
        self.plain = self._plain_table()

    def _plain_table(self) -> Array | None:
        dialect, rows, lines = self.layout.dialect, self.layout.rows.lines, self.text.lines
        if type(dialect) is not Dialect or dialect.decimal != ".":
            return None
        body = (
            lines[rows.start : rows.stop] if isinstance(rows, range) else [lines[n] for n in rows]
        )
        delimiter = None if dialect.delimiter == BLANKS else dialect.delimiter
        try:
            table = np.loadtxt(body, delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        least, most = self.layout.width
        fits = len(table) == len(rows) and least <= table.shape[1] <= most
        return table if fits and not np.isinf(table).any() else None

    def numbers(self, columns: list[int]) -> Array:
        """`(T, len(columns))`. Every row is checked for its width."""
        if self.plain is not None and max(columns) < self.plain.shape[1]:
            return self.plain.take(columns, 1)
        layout, (least, most) = self.layout, self.layout.width
        result = np.empty((len(layout.rows.lines), len(columns)))
        for first in range(0, len(result), ROWS_AT_ONCE):
            rows = list(layout.rows.lines[first : first + ROWS_AT_ONCE])
            table = [layout.dialect.split(self.text.lines[row]) for row in rows]
            for row, cells in zip(rows, table, strict=True):
                if len(cells) < least or (len(cells) > most and filled_width(cells) > most):
                    raise self.text.error(
                        row, f"expected {least} values, found {filled_width(cells)}"
                    )
            for place, column in enumerate(columns):
                cells = [cells[column] if column < len(cells) else "" for cells in table]
                numbers = numbers_of(cells, rows, layout.label(column), layout.dialect, self.text)
                result[first : first + len(rows), place] = numbers
        return result

    def cells(self, column: int, most: int | None = None) -> list[str]:
        """A column as it is written."""
        split, lines = self.layout.dialect.split, self.text.lines
        return [
            "".join(split(lines[row])[column : column + 1]) for row in self.layout.rows.lines[:most]
        ]
