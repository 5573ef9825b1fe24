"""Write edited motion back into a table's own text."""

import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.forms import Track, differs
from torch_pyramid.io.options import TIME_UNITS, Options
from torch_pyramid.io.recording import Recording, Source, Template
from torch_pyramid.io.tables.cells import BLANKS, Dialect, NestedDialect
from torch_pyramid.io.tables.clock import Timing
from torch_pyramid.io.tables.layout import Layout
from torch_pyramid.io.tables.values import ROWS_AT_ONCE
from torch_pyramid.io.text import Text

# Some columns, their new values, and the rows in which those differ.
Edit = tuple[tuple[int, ...], Array, Array]


class Twin(NamedTuple):
    """Columns that repeat a body's rotation in another form, and are kept in step with it."""

    body: int
    columns: tuple[int, ...]
    track: Track


@dataclass
class TableSource(Source):
    """A table's text. Cells whose values have not changed are written back as they were."""

    text: Text
    layout: Layout
    options: Options
    timing: Timing
    twins: list[Twin]

    def render(self, recording: Recording) -> bytes:
        edits = [*self._motion_edits(recording), *self._time_edits(recording)]
        dialect, lines, rows = self.layout.dialect, list(self.text.lines), self.layout.rows.lines
        for first in range(0, len(rows), ROWS_AT_ONCE):
            part = slice(first, first + ROWS_AT_ONCE)
            pending = [
                (columns, new[part].tolist(), changed[part].tolist())
                for columns, new, changed in edits
            ]
            for place, row in enumerate(rows[part]):
                cells = None
                for columns, values, changed in pending:
                    if changed[place]:
                        cells = cells or dialect.split(lines[row])
                        cells += [""] * (max(columns) + 1 - len(cells))
                        for column, value in zip(columns, values[place], strict=True):
                            cells[column] = dialect.spell(value)
                if cells:
                    lines[row] = dialect.join(cells, lines[row])
        return self.text.encode(lines)

    def options_for(self, recording: Recording) -> Options:
        """What the values have told stays so, however they have changed."""
        unit = getattr(self.layout.columns.bodies[0].form, "unit", None)
        order = self.options.order or self.layout.header.guessed
        return dataclasses.replace(self.options, angle_unit=unit, order=order)

    def _motion_edits(self, recording: Recording) -> Iterator[Edit]:
        bodies, both = self.layout.columns.bodies, (recording, self.original)
        new, old = (r.rotations.reshape(len(bodies), -1, 4).numpy() for r in both)
        own = [Twin(place, body.rotation, self.tracks[place]) for place, body in enumerate(bodies)]
        for place, columns, track in own + self.twins:
            yield columns, *track.edited(new[place], old[place])
        if recording.positions is not None and self.original.positions is not None:
            new, old = (
                p.reshape(len(bodies), -1, 3).numpy()
                for p in (recording.positions, self.original.positions)
            )
            for place, body in enumerate(bodies):
                if body.position:
                    yield body.position, new[place], differs(new[place], old[place])

    def _time_edits(self, recording: Recording) -> Iterator[Edit]:
        clock, new, old = self.timing.clock, recording.times, self.original.times
        if clock is None or new is None or old is None:
            return
        ticks = (new * (self.timing.per_second or 1)).numpy()[:, None]
        if clock.fraction is not None:
            ticks = np.hstack([ticks // 1, np.round(ticks % 1 / TIME_UNITS[clock.fraction_unit])])
            ticks = ticks.astype(np.int64)
        yield tuple(clock.columns), ticks, (new != old).numpy()

    def left_out(self, twins: list[Twin]) -> list[int]:
        """The columns that hold neither motion, nor these twins of it, nor the clock."""
        layout, kept = self.layout, {*self._kept(), *(c for twin in twins for c in twin.columns)}
        filled = {c for cells in layout.rows.sample for c, cell in enumerate(cells) if cell.strip()}
        return [
            c for c in range(layout.width[0]) if c not in kept and (c in filled or layout.name(c))
        ]

    def _kept(self) -> list[int]:
        columns, clock = self.layout.columns, self.timing.clock
        return sorted(
            {*columns.motion, *dict(columns.constants), *(clock.columns if clock else [])}
        )

    def template(self) -> Template:
        layout, lines, dialect, clock = (
            self.layout,
            self.text.lines,
            self.layout.dialect,
            self.timing.clock,
        )
        first = lines[layout.rows.lines[0]]
        rigid = layout.header.rigid or isinstance(dialect, NestedDialect)
        kept = [*range(len(dialect.split(first)))] if rigid else self._kept()
        cells = self._placeholders(kept[-1] + 1)
        times = sorted(clock.columns) if clock else []
        # From the clock's first column to its last, each row is stored as it is.
        span = [c for c in kept if times and times[0] <= c <= times[-1]]
        stamps = None
        if span:
            table = (dialect.split(lines[row]) + [""] * span[-1] for row in layout.rows.lines)
            stamps = [
                dialect.delimiter.join(row[c] if c in times else cells[c] for c in span)
                for row in table
            ]
            cells[span[0]] = "\0"
        row = dialect.join([cells[c] for c in kept if c not in span[1:]], first)
        before, _, after = row.partition("\0")
        head = lines[: layout.rows.lines[0]] if rigid else self._head(kept)
        return Template(
            format=layout.format,
            head=self.text.mark + "".join(line + self.text.newline for line in head),
            before=before,
            after=after + self.text.newline,
            stamps=stamps,
            encoding=self.text.encoding,
            options=self._options(kept),
            left_out=[layout.label(c) for c in self.left_out(self.twins if rigid else [])],
        )

    def _placeholders(self, width: int) -> list[str]:
        """A row that reads as the identity, and shows the decimal mark."""
        layout, identity = self.layout, np.array([[0.0, 0.0, 0.0, 1.0]])
        numbers = dict.fromkeys(layout.columns.motion, 0.0) | dict(layout.columns.constants)
        spelled = [(body.rotation, body.form) for body in layout.columns.bodies]
        for columns, form in spelled + [(twin.columns, twin.track.form) for twin in self.twins]:
            values = form.encode(identity, np.zeros((1, len(columns))))[0]
            numbers |= dict(zip(columns, (values + 0.0).tolist(), strict=True))
        return [layout.dialect.spell(numbers.get(column, np.nan)) for column in range(width)]

    def _head(self, kept: list[int]) -> list[str]:
        """What stands above the rows, with the names of the kept columns alone."""
        layout, dialect = self.layout, self.layout.dialect
        head = self.text.lines[: layout.rows.lines[0]]
        for number in layout.header.lines if len(kept) < layout.width[1] else []:
            own = dialect if len(dialect.split(head[number])) > kept[-1] else Dialect(BLANKS)
            marker = "# " if own.delimiter == BLANKS and head[number].startswith("# ") else ""
            cells = own.split(head[number].removeprefix(marker))
            names = own.delimiter.join(cells[c] for c in kept if c < len(cells))
            lost_mark = head[number].startswith("#") and not (marker + names).startswith("#")
            head[number] = marker + "#" * lost_mark + names
        return head

    def _options(self, kept: list[int]) -> dict[str, Any]:
        """What reads the template as this table was read."""
        layout, told = self.layout, self.options
        options = {
            name: getattr(told, name)
            for name in ("time_unit", "sample_rate", "angles", "angle_unit", "order")
        }
        if (unit := getattr(layout.columns.bodies[0].form, "unit", None)) is not None:
            options["angle_unit"] = unit
        if layout.header.renamed:
            names = (re.sub(r"[,;=\s]+", "_", layout.name(c)) or "_" for c in kept)
            options["columns"] = ",".join(names)
        elif layout.format in ("tum", "kitti", "euroc") and (
            told.format or not layout.header.names
        ):
            options["format"] = layout.format
        return {name: value for name, value in options.items() if value is not None}
