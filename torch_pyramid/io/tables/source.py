"""Write edited motion back into a table's own text."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO

import numpy as np
import torch

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.extras import Extras, Slots
from torch_pyramid.io.forms import differs
from torch_pyramid.io.options import TIME_UNITS, Options
from torch_pyramid.io.recording import Recording, Source
from torch_pyramid.io.tables import others
from torch_pyramid.io.tables.clock import RATE, Timing
from torch_pyramid.io.tables.columns import Clock
from torch_pyramid.io.tables.others import Edit, Stretch
from torch_pyramid.io.tables.twins import Twin
from torch_pyramid.io.tables.values import Values

_COUNT = r"(?:no_of_frames|total exported frames|nrows)\W{0,5}(\d+)"


@dataclass
class TableSource(Source):
    """A table's text. Cells whose values have not changed are written back as they were."""

    values: Values
    options: Options
    timing: Timing
    twins: list[Twin]
    other_columns: list[int]
    emptied: Sequence[int] = ()  # columns whose cells mean nothing

    @cached_property
    def garbled(self) -> Array:
        """The rows that new motion would cost something: of another width, or with words in it."""
        layout, lines = self.values.layout, self.values.text.lines
        return np.isin(
            layout.rows.lines,
            [n for n in sorted(self.values.reported) if layout.has_words(lines[n])],
        )

    def as_held(self, recording: Recording) -> Recording:
        stay = torch.from_numpy(self.garbled)[:, None]
        return recording.with_points(torch.where(stay, self.original.points, recording.points))

    def save(self, recording: Recording, file: BinaryIO) -> None:
        edits, clock = [*self._motion_edits(self.as_held(recording))], self.timing.clock
        if clock and recording.times is not None and self.original.times is not None:
            changed = (recording.times != self.original.times).numpy() & ~self.garbled
            edits.append((clock.columns, self._stamps(clock, recording.times.numpy()), changed))
        text, rows = self.values.text, self.values.layout.rows.lines
        text.save(file, text.edited(rows, self._edited(rows, edits)))

    def _edited(self, rows: Sequence[int], edits: list[Edit]) -> Iterator[str]:
        dialect = self.values.layout.dialect
        for part in self.values.stretches(len(rows)):
            pending = [(c, new[part].tolist(), changed[part].tolist()) for c, new, changed in edits]
            for place, row in enumerate(rows[part]):
                new = {
                    column: value if isinstance(value, str) else dialect.spell(value)
                    for columns, values, changed in pending
                    if changed[place]
                    for column, value in zip(columns, values[place], strict=True)
                }
                yield dialect.replaced(self.values.text.lines[row], new)

    def options_for(self, recording: Recording) -> Options:
        """What the values have told stays so, however they have changed."""
        layout = self.values.layout
        unit = getattr(layout.columns.bodies[0].form, "unit", None)
        order = self.options.order or layout.header.guessed
        return dataclasses.replace(self.options, angle_unit=unit, order=order)

    def _motion_edits(self, recording: Recording) -> Iterator[Edit]:
        bodies, both = self.values.layout.columns.bodies, (recording, self.original)
        own = [
            Twin(place, bodies[place].rotation, track) for place, track in enumerate(self.tracks)
        ]
        for place, columns, track, signs in own + self.twins:
            new, old = (r.turns.reshape(len(bodies), -1, 4).numpy() for r in both)
            numbers, changed = track.edited(new[place], old[place])
            yield columns, numbers * signs, changed
        yield (
            self.emptied,
            np.full((len(recording), len(self.emptied)), np.nan),
            np.ones(len(recording)),
        )
        new, old = (r.points.reshape(len(bodies), len(r), -1)[..., :3].numpy() for r in both)
        for place, body in enumerate(bodies):
            if body.position:
                yield body.position, new[place], differs(new[place], old[place])

    def _stamps(self, clock: Clock, seconds: Array) -> Array:
        ticks = seconds[:, None] * (self.timing.per_second or 1)
        if clock.fraction is None:
            return ticks
        parts = np.hstack([ticks // 1, np.round(ticks % 1 / TIME_UNITS[clock.fraction_unit])])
        return parts.astype(np.int64)

    def resample(self, new: Recording, places: Array, rate: float, file: BinaryIO) -> None:
        everything = Stretch(slice(None), slice(None), places, self.starts)
        self.save_rows(np.asarray(new.times), places, [everything], rate, file)

    def save_rows(
        self, seconds: Array, places: Array, bodies: list[Stretch], rate: float, file: BinaryIO
    ) -> None:
        """For each place the nearest row, with clocks, other columns and the header anew."""
        text, layout, main = self.values.text, self.values.layout, self.timing.clock
        sound = np.flatnonzero(~self.garbled)
        nearest = sound[np.interp(places, sound, np.arange(len(sound))).round().astype(int)]
        counts = np.concatenate([[0], np.abs(np.diff(seconds) * rate).round().cumsum()])
        edits = list[Edit]()
        for clock in layout.columns.clocks:
            old = self.values.numbers([clock.column], quiet=True)[:, 0]
            ticks = np.interp(places, np.arange(len(old)), old)[:, None]
            if self.timing.is_stamped and main and clock.column == main.column:
                ticks = self._stamps(clock := main, seconds)
            elif clock.unit == "counter":
                ticks = old[0] + counts[:, None]
            if clock.fraction is None or ticks.shape[1] == 2:
                edits.append((clock.columns, _tidy(ticks, old), ~np.isnan(ticks[:, 0])))
        taken = {column for clock in layout.columns.clocks for column in clock.columns}
        # Rotations that are not read come from the nearest row, since a filter would spoil them.
        taken.update(*layout.columns.spare, *(run for run in layout.columns.unread if len(run) > 3))
        columns = [column for column in self.other_columns if column not in taken]
        edits += others.resampled(self.values, columns, bodies, nearest)
        rows, (start, *_) = np.asarray(layout.rows.lines), layout.rows.above or [0]
        head = [
            _restated(line, rate, len(places)) if number >= start else line
            for number, line in enumerate(text.lines.first(rows[0]))
        ]
        if layout.header.kind == "TRC":  # its rates and counts stand below their names
            place, values = layout.header.lines[0] - 1, [f"{rate:.9g}"] * 2 + [str(len(places))]
            head[place] = layout.dialect.replaced(text.lines[place], dict(enumerate(values)))
        body = self._edited(rows[nearest].tolist(), edits)
        notes = others.lines_between(text, rows[sound], rows[0], {*rows[self.garbled].tolist()})
        lines = others.among(body, notes, places, sound)
        text.save(file, (line + text.newline for part in (head, lines) for line in part))

    def extras(self) -> Extras:
        return others.extras_of(self.values, self.other_columns, self.garbled)

    def slots(self) -> Slots:
        layout = self.values.layout
        rotations = [[*body.rotation] for body in layout.columns.bodies]
        positions = [dict(enumerate(body.position)) for body in layout.columns.bodies]
        return Slots(self.values.text, layout.dialect, layout.rows.lines, rotations, positions)


def _tidy(ticks: Array, old: Array) -> Array:
    """Whole numbers stay whole, unless that would show in the rate."""
    slack = 1e-4 * np.median(np.abs(np.diff(ticks[:, 0]))) if len(ticks) > 1 else 0
    is_whole = not (old % 1).any() and (np.abs(ticks - ticks.round()) <= slack).all()
    return ticks.round().astype(np.int64) if is_whole else ticks.round(9)


def _restated(line: str, rate: float, count: int) -> str:
    """A line of a header, with the new rate and count. Vicon's rate is a lone number."""
    patterns = {rf"(?<!capture ){RATE}": rate, r"^(\d+(?:\.\d*)?)(?=\W*$)": rate, _COUNT: count}
    for pattern, number in patterns.items():
        for match in reversed([*re.finditer(pattern, line, re.IGNORECASE)]):
            line = f"{line[: match.start(1)]}{number:.9g}{line[match.end(1) :]}"
    return line
