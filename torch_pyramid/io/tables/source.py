"""Write edited motion back into a table's own text."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.forms import differs
from torch_pyramid.io.options import TIME_UNITS, Options
from torch_pyramid.io.recording import Recording, Source, Template
from torch_pyramid.io.tables.clock import RATE, Timing
from torch_pyramid.io.tables.columns import Clock
from torch_pyramid.io.tables.layout import Layout
from torch_pyramid.io.tables.template import template_of
from torch_pyramid.io.tables.twins import Twin
from torch_pyramid.io.tables.values import ROWS_AT_ONCE, Values
from torch_pyramid.io.text import Text

# Some columns, their new values, and the rows in which those differ.
Edit = tuple[Sequence[int], Array, Array]
_COUNT = r"(?:no_of_frames|total exported frames|nrows)\W{0,5}(\d+)"


@dataclass
class TableSource(Source):
    """A table's text. Cells whose values have not changed are written back as they were."""

    text: Text
    layout: Layout
    options: Options
    timing: Timing
    twins: list[Twin]

    def render(self, recording: Recording) -> bytes:
        edits, clock = [*self._motion_edits(recording)], self.timing.clock
        if clock and recording.times is not None and self.original.times is not None:
            changed = (recording.times != self.original.times).numpy()
            edits.append((clock.columns, self._stamps(clock, recording.times.numpy()), changed))
        return self._edited(list(self.text.lines), self.layout.rows.lines, edits)

    def _edited(self, lines: list[str], rows: Sequence[int], edits: list[Edit]) -> bytes:
        dialect = self.layout.dialect
        for first in range(0, len(rows), ROWS_AT_ONCE):
            part = slice(first, first + ROWS_AT_ONCE)
            pending = [(c, new[part].tolist(), changed[part].tolist()) for c, new, changed in edits]
            for place, row in enumerate(rows[part]):
                if not any(changed[place] for *_, changed in pending):
                    continue
                like, cells = lines[row], dialect.split(lines[row])
                if is_garbled := not self.layout.fits(cells):
                    cells = [dialect.spell(np.nan)] * self.layout.width[0]
                    like = Values(self.text, self.layout).whole_line()
                for columns, values, changed in pending:
                    if changed[place] or is_garbled:
                        cells += [""] * (max(columns) + 1 - len(cells))
                        for column, value in zip(columns, values[place], strict=True):
                            cells[column] = dialect.spell(value)
                lines[row] = dialect.join(cells, like)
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
        for place, columns, track, signs in own + self.twins:
            numbers, changed = track.edited(new[place], old[place])
            yield columns, numbers * signs, changed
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

    def resampled(self, new: Recording, places: Array, rate: float) -> bytes:
        return self.rows_at(np.asarray(new.times), places, rate)

    def rows_at(self, seconds: Array, places: Array, rate: float) -> bytes:
        """For each place the nearest row, with all its clocks set anew, under a true header."""
        rows, values, edits = self.layout.rows.lines, Values(self.text, self.layout), list[Edit]()
        counts = np.concatenate([[0], np.abs(np.diff(seconds) * rate).round().cumsum()])
        main = self.timing.clock
        for clock in self.layout.columns.clocks:
            old = values.numbers([clock.column], quiet=True)[:, 0]
            ticks = np.interp(places, np.arange(len(old)), old)[:, None]
            if self.timing.is_stamped and main and clock.column == main.column:
                ticks = self._stamps(clock := main, seconds)
            elif clock.unit == "counter":
                ticks = old[0] + counts[:, None]
            if clock.fraction is None or ticks.shape[1] == 2:
                edits.append((clock.columns, _tidy(ticks, old), ~np.isnan(ticks[:, 0])))
        head = [_restated(line, rate, len(places)) for line in self.text.lines[: rows[0]]]
        body = [self.text.lines[rows[k]] for k in places.round().astype(int)]
        return self._edited([*head, *body, ""], range(len(head), len(head) + len(body)), edits)

    def template(self) -> Template:
        options = self.options_for(self.original)
        return template_of(Values(self.text, self.layout), self.timing, self.twins, options)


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
