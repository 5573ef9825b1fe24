"""A table without its motion. Its columns keep their places, and those after the last are cut."""

import re
from typing import Any

import numpy as np

from torch_pyramid.io.options import FIXED_FORMATS, Options
from torch_pyramid.io.recording import Template
from torch_pyramid.io.tables.cells import BLANKS, Dialect, NestedDialect
from torch_pyramid.io.tables.clock import Timing
from torch_pyramid.io.tables.layout import Layout
from torch_pyramid.io.tables.twins import Twin
from torch_pyramid.io.tables.values import Values


def left_out(layout: Layout, timing: Timing, twins: list[Twin]) -> list[int]:
    """The columns that hold neither motion, nor these twins of it, nor the clock."""
    kept = {*_needed(layout, timing), *(column for twin in twins for column in twin.columns)}
    filled = {c for cells in layout.rows.sample for c, cell in enumerate(cells) if cell.strip()}
    return [c for c in range(layout.width[0]) if c not in kept and (c in filled or layout.name(c))]


def _needed(layout: Layout, timing: Timing) -> list[int]:
    clock = timing.clock.columns if timing.clock else []
    return [*layout.columns.motion, *dict(layout.columns.constants), *clock]


def template_of(values: Values, timing: Timing, twins: list[Twin], told: Options) -> Template:
    """The clock and counters are stored as they are, and so is a column that never changes."""
    layout, text, dialect = values.layout, values.text, values.layout.dialect
    first = values.whole_line()
    rigid = layout.header.rigid or isinstance(dialect, NestedDialect)
    width = len(dialect.split(first)) if rigid else max(_needed(layout, timing)) + 1
    width = max(width, *(max(t.columns) + 1 for t in twins if min(t.columns) < width), 0)
    twins = [twin for twin in twins if max(twin.columns) < width]
    cells, others = _placeholders(layout, twins, width), left_out(layout, timing, twins)
    counters = [clock.column for clock in layout.columns.clocks if clock.unit == "counter"]
    counters += [column for column in others if column < width and _counts(values.cells(column, 9))]
    stored = {*(timing.clock.columns if timing.clock else []), *counters} & {*range(width)}
    for column in [column for column in others if column < width and column not in stored]:
        if len({*values.cells(column, 9)}) == 1 and len(same := {*values.cells(column)}) == 1:
            if "\n" not in (cell := same.pop()):
                cells[column] = cell
                others.remove(column)
    # From the first stored column to the last, each row has its own text.
    span, stamps = range(min(stored, default=0), max(stored, default=-1) + 1), None
    if span:
        table = (dialect.split(text.lines[row]) for row in layout.rows.lines)
        table = (row + cells[len(row) :] if layout.fits(row) else cells for row in table)
        own = ([row[c] if c in stored else cells[c] for c in span] for row in table)
        stamps = [*map(dialect.delimiter.join, own)]
    marked = [*cells[: span.start], *["\0"] * bool(span), *cells[span.stop :]]
    before, _, after = dialect.join(marked, first).partition("\0")
    head = text.lines[: layout.rows.lines[0]] if rigid else _head(values, width)
    return Template(
        format=layout.format,
        head=text.mark + "".join(line + text.newline for line in head),
        before=before,
        after=after + text.newline,
        stamps=stamps,
        between=dialect.delimiter if len(span) > 1 else "",
        encoding=text.encoding,
        options=_options(layout, told, width),
        left_out=[layout.label(column) for column in others if column not in stored],
    )


def _counts(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and {*np.diff([*map(float, cells)])} == {1}


def _placeholders(layout: Layout, twins: list[Twin], width: int) -> list[str]:
    """A row that reads as the identity, and shows the decimal mark."""
    numbers = dict.fromkeys(layout.columns.motion, 0.0) | dict(layout.columns.constants)
    spelled = [(body.rotation, body.form) for body in layout.columns.bodies]
    for columns, form in spelled + [(twin.columns, twin.track.form) for twin in twins]:
        values = form.encode(np.eye(4)[3:], np.zeros((1, len(columns))))[0]
        numbers |= dict(zip(columns, (values + 0.0).tolist(), strict=True))
    return [layout.dialect.spell(numbers.get(column, np.nan)) for column in range(width)]


def _head(values: Values, width: int) -> list[str]:
    """What stands above the rows, with the names of that many columns."""
    layout, dialect = values.layout, values.layout.dialect
    head = values.text.lines[: layout.rows.lines[0]]
    for number in layout.header.lines if width < layout.width[1] else []:
        own = dialect if len(dialect.split(head[number])) >= width else Dialect(BLANKS)
        marker = "# " if own.delimiter == BLANKS and head[number].startswith("# ") else ""
        names = own.split(head[number].removeprefix(marker))[:width]
        head[number] = marker + own.delimiter.join(names)
    return head


def _options(layout: Layout, told: Options, width: int) -> dict[str, Any]:
    """What reads the template as this table was read."""
    names = ("time_unit", "sample_rate", "angles", "angle_unit", "order")
    options = {name: getattr(told, name) for name in names}
    if layout.header.renamed:
        columns = (re.sub(r"[,;=\s]+", "_", layout.name(c)) or "_" for c in range(width))
        options["columns"] = ",".join(columns)
    elif layout.format in FIXED_FORMATS and (told.format or not layout.header.names):
        options["format"] = layout.format
    return {name: value for name, value in options.items() if value is not None}
