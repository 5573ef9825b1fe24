"""A table's other columns and lines, on their way to another clock or another format."""

import heapq
import itertools
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.extras import Extras
from torch_pyramid.io.forms import differs
from torch_pyramid.io.tables.cells import BLANKS, bare
from torch_pyramid.io.tables.rows import is_comment
from torch_pyramid.io.tables.values import Values
from torch_pyramid.io.text import Text
from torch_pyramid.sampling.carried import carried

# Some columns, their new values, and the rows in which those differ.
Edit = tuple[Sequence[int], Array, Array]


class Stretch(NamedTuple):
    """The old and the new rows of one body, and where the new lie among the old."""

    old: slice | Array
    new: slice | Array
    places: Array
    starts: Sequence[int]


def resampled(
    values: Values, columns: list[int], bodies: list[Stretch], nearest: Array
) -> Iterator[Edit]:
    """Where the columns must differ from those of the nearest rows."""
    for column, old in zip(columns, values.numbers(columns, quiet=True).T, strict=True):
        old = np.array(values.cells(column), object) if column in values.wordy else old
        new, name = old[nearest], values.layout.name(column) or values.layout.label(column)
        for body in bodies:
            new[body.new] = carried(old[body.old], body.places, name, body.starts)
        changed = new != old[nearest] if column in values.wordy else None
        changed = differs(new[:, None], old[nearest, None]) if changed is None else changed
        if column not in values.wordy and not (old % 1).any() and np.abs(old).max() < 2**63:
            new = new.astype(np.int64)
        yield [column], new[:, None], changed


def lines_between(
    text: Text, rows: Array, first: int, garbled: Container[int] = ()
) -> dict[int, list[str]]:
    """The lines from `first` on that are no rows, by the number of rows before them.

    A garbled row becomes a comment.
    """
    found: dict[int, list[str]] = {}
    numbers = np.setdiff1d(np.arange(first, len(text.lines)), rows)
    for number, place in zip(numbers.tolist(), rows.searchsorted(numbers).tolist(), strict=True):
        found.setdefault(place, []).append("# " * (number in garbled) + text.lines[number])
    return found


def among(
    rows: Iterable[str], notes: dict[int, list[str]], places: Array, old: Array
) -> Iterator[str]:
    """New rows at `places`, with each note before the first that follows its `old` one."""
    starts = places.searchsorted(np.append(old, np.inf)[[*notes]] - 0.5).tolist()
    placed = ((k, line) for k, own in zip(starts, notes.values(), strict=True) for line in own)
    return (line for _, line in heapq.merge(placed, enumerate(rows), key=lambda pair: pair[0]))


def extras_of(values: Values, columns: list[int], garbled: Array) -> Extras:
    """A garbled row counts as a note. The header of a format or an exporter is none."""
    layout, lines, rows = values.layout, values.text.lines, np.asarray(values.layout.rows.lines)
    dialect, names = layout.dialect, [layout.name(c) or layout.label(c) for c in columns]
    notes = lines_between(values.text, rows, rows[0])
    for place in np.flatnonzero(garbled).tolist():
        notes.setdefault(place, []).append(lines[rows[place]])
    is_plain = layout.format == "csv" and layout.header.kind == "table"
    above = [lines[n] for n in layout.rows.above if is_plain and n not in layout.header.lines]
    notes[-1] = lines.first((layout.rows.above or [0])[0]) + above
    notes = {
        k: [x if is_comment(x) else f"# {x}" for x in own if x.strip()] for k, own in notes.items()
    }

    def plain(cell: str) -> str:
        if dialect.decimal == "," and "," in cell and dialect.is_number(cell):
            return bare(cell).replace(".", "").replace(",", ".")
        if (text := cell.strip())[:1] == '"' == text[-1:]:
            return text[1:-1].replace('""', '"')
        return "" if dialect.delimiter == BLANKS and cell == "nan" else cell

    def cells() -> Iterator[list[str]]:
        for row, is_garbled in zip(layout.rows.lines, garbled.tolist(), strict=True):
            own = dialect.split(lines[row]) if columns and not is_garbled else []
            yield [plain(own[column]) if column < len(own) else "" for column in columns]

    def arrays() -> Iterator[tuple[str, Array]]:
        numbers = values.numbers(columns, quiet=True).T
        for name, column, own in zip(names, columns, numbers, strict=True):
            is_code = any(re.match(r"0\d", bare(cell)) for cell in values.cells(column, 200))
            if column in values.wordy or is_code or (np.abs(own) > 2**53).any():
                own = np.array([*map(plain, values.cells(column))])
            yield name, own
        if placed := sorted(
            itertools.chain(*([(k, x) for x in own] for k, own in notes.items())),
            key=lambda pair: pair[0],
        ):
            yield "notes", np.array([f"before sample {max(k, 0)}: {line}" for k, line in placed])

    return Extras(names, cells(), arrays(), {k: own for k, own in notes.items() if own})
