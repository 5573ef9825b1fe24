"""Read a text table, and write edited motion back into it: TUM, KITTI, EuRoC and CSV logs."""

from dataclasses import dataclass

import numpy as np
import torch

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io import conversions
from torch_pyramid.io.cells import BLANKS, Dialect, numbers_of
from torch_pyramid.io.clock import read_clock
from torch_pyramid.io.columns import TIME_UNITS
from torch_pyramid.io.layout import NAME_THE_COLUMNS, Layout, detect_layout, filled_width
from torch_pyramid.io.recording import Recording, Source, Template
from torch_pyramid.io.text import Text

_ROWS_AT_ONCE = 20_000


def read_table(
    text: Text, format: str | None, columns: str | None, time_unit: str | None
) -> Recording:
    """Read a table; whatever is not given is told from its content."""
    layout = detect_layout(text, format, columns)
    values, stamps = _read_cells(text, layout)
    rotations, positions = [], []
    for body in layout.columns.bodies:
        numbers = np.stack([values[column] for column in body.rotation], -1)
        try:
            rotations.append(conversions.to_quaternions(numbers))
        except conversions.BadRotationError as bad:
            hint = (
                ""
                if layout.header or bad.index
                else f". If the layout is another: {NAME_THE_COLUMNS}"
            )
            raise text.error(layout.rows[bad.index], f"{bad}{hint}") from None
        if body.position:
            positions.append(np.stack([values[column] for column in body.position], -1))

    clock, rate = read_clock(stamps, layout, text, time_unit) if stamps else (None, None)
    several = len(rotations) > 1
    motion = Recording(
        times=None if clock is None or rate is None else torch.from_numpy(clock / rate),
        rotations=torch.from_numpy(np.stack(rotations) if several else rotations[0]),
        positions=torch.from_numpy(np.stack(positions) if several else positions[0])
        if positions
        else None,
        names=[body.name for body in layout.columns.bodies] if several else None,
    )
    source = TableSource(
        text,
        layout,
        conversions.snapshot(motion),
        rate,
        format is not None or columns is not None,
        time_unit,
    )
    source.format, source.counter = layout.format, clock if rate is None else None
    return conversions.with_source(motion, source)


def _read_cells(text: Text, layout: Layout) -> tuple[dict[int, Array], list[str]]:
    """The numbers of each motion column, and the time stamps as written."""
    columns, (least, most) = layout.columns, layout.width
    values = {column: np.empty(len(layout.rows)) for column in columns.motion}
    stamps: list[str] = []
    for first in range(0, len(layout.rows), _ROWS_AT_ONCE):
        rows = layout.rows[first : first + _ROWS_AT_ONCE]
        table = [layout.dialect.split(text.lines[row]) for row in rows]
        for row, cells in zip(rows, table, strict=True):
            if len(cells) < least or (len(cells) > most and filled_width(cells) > most):
                raise text.error(row, f"expected {least} values, found {filled_width(cells)}")
        for column, into in values.items():
            cells = [cells[column] for cells in table]
            into[first : first + len(rows)] = numbers_of(
                cells, rows, layout.label(column), layout.dialect, text
            )
        if columns.time is not None:
            stamps += [cells[columns.time] for cells in table]
    return values, stamps


@dataclass
class TableSource(Source):
    """A table's text. Cells whose values have not changed are written back as they were."""

    text: Text
    layout: Layout
    original: Recording
    ticks_per_second: float | None
    told_layout: bool
    told_unit: str | None

    def fits(self, recording: Recording) -> bool:
        return conversions.same_shape(recording, self.original)

    def render(self, recording: Recording) -> bytes:
        edits = self._edits(recording)
        dialect, lines = self.layout.dialect, list(self.text.lines)
        for first in range(0, len(self.layout.rows), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            pending = [
                (columns, values[part].tolist(), changed[part].tolist())
                for columns, values, changed in edits
            ]
            for place, row in enumerate(self.layout.rows[part]):
                cells = None
                for columns, values, changed in pending:
                    if changed[place]:
                        cells = cells or dialect.split(lines[row])
                        for column, value in zip(columns, values[place], strict=True):
                            cells[column] = dialect.spell(value)
                if cells:
                    lines[row] = dialect.delimiter.join(cells)
        return self.text.encode(lines)

    def _edits(self, recording: Recording) -> list[tuple[tuple[int, ...], Array, Array]]:
        """For each group of columns: its new values, and the rows in which they differ."""
        edits, old = [], self.original
        for place, body in enumerate(self.layout.columns.bodies):
            new, before = (
                r.rotations.reshape(-1, len(r), 4)[place].numpy() for r in (recording, old)
            )
            spelled = (
                conversions.to_matrices(new).reshape(-1, 9) if len(body.rotation) == 9 else new
            )
            edits.append((body.rotation, spelled, conversions.differs(new, before)))
            if recording.positions is not None and old.positions is not None:
                new, before = (
                    p.reshape(-1, len(old), 3)[place].numpy()
                    for p in (recording.positions, old.positions)
                )
                edits.append((body.position, new, conversions.differs(new, before)))
        time = self.layout.columns.time
        if time is not None and recording.times is not None and old.times is not None:
            ticks = (recording.times * (self.ticks_per_second or 1)).numpy()[:, None]
            edits.append(((time,), ticks, (recording.times != old.times).numpy()))
        return edits

    def template(self) -> Template:
        layout, lines, dialect = self.layout, self.text.lines, self.layout.dialect
        columns, kept = layout.columns, layout.columns.used
        head = lines[: layout.rows[0]]
        for number in layout.header if len(kept) < layout.width[1] else []:
            own = dialect if len(dialect.split(head[number])) > kept[-1] else Dialect(BLANKS)
            marker = "# " if own.delimiter == BLANKS and head[number].startswith("# ") else ""
            cells = own.split(head[number].removeprefix(marker))
            head[number] = marker + own.delimiter.join(cells[c] for c in kept if c < len(cells))

        # A placeholder row that reads as the identity, and shows the decimal mark.
        cells = [dialect.spell(0.0)] * (kept[-1] + 1)
        for body in columns.bodies:
            for column in body.rotation[3:] if len(body.rotation) == 4 else body.rotation[::4]:
                cells[column] = dialect.spell(1.0)
        stamps, time = None, columns.time
        before, after = dialect.delimiter.join(cells[c] for c in kept), ""
        if time is not None:
            stamps = [dialect.split(lines[row])[time] for row in layout.rows]
            before = "".join(cells[c] + dialect.delimiter for c in kept if c < time)
            after = "".join(dialect.delimiter + cells[c] for c in kept if c > time)

        options = {} if self.told_unit not in TIME_UNITS else {"time_unit": str(self.told_unit)}
        if layout.format == "csv" and self.told_layout:
            options["columns"] = ",".join(layout.names[c] for c in kept)
        elif self.told_layout or not layout.header:
            options["format"] = layout.format
        newline = self.text.newline
        return Template(
            format=layout.format,
            head=self.text.mark + "".join(line + newline for line in head),
            before=before,
            after=after + newline,
            stamps=stamps,
            encoding=self.text.encoding,
            options=options,
            left_out=[layout.label(c) for c in range(layout.width[0]) if c not in kept],
        )
