"""Tables in which each row belongs to one of several bodies."""

import dataclasses
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.errors import FileFormatError, doubt, listed
from torch_pyramid.io.extras import Extras, Slots
from torch_pyramid.io.forms import Form, Track
from torch_pyramid.io.options import Options, option
from torch_pyramid.io.recording import Recording, Source
from torch_pyramid.io.tables.cells import bare
from torch_pyramid.io.tables.others import Stretch
from torch_pyramid.io.tables.source import TableSource

_MOST_BODIES = 1000


def as_joints(rows: Recording, column: str) -> Recording:
    """Rows that are near in time become one sample, which has the earliest of their stamps."""
    table = rows.source
    if not isinstance(table, TableSource) or rows.points.dim() > 2:
        raise FileFormatError(f"{option('body_column')} needs a table with one body in each row")
    layout, lines = table.values.layout, table.values.text.lines
    names = [layout.name(c) or str(c + 1) for c in range(layout.width[0])]
    spellings = [*map(str.casefold, names), *(str(c + 1) for c in range(len(names)))]
    if (column := str(column)).casefold() not in spellings:
        raise table.values.text.error(None, f"no column {column!r}; there are {listed(names, 20)}")
    place = spellings.index(column.casefold()) % len(names)
    labels = [bare(layout.dialect.split(lines[row])[place]) for row in layout.rows.lines]
    bodies = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    if len(bodies) > min(_MOST_BODIES, max(1, len(labels) // 2)) or not any(bodies):
        raise table.values.text.error(
            None, f"{column!r} has {len(bodies)} values, so it names no bodies"
        )
    joints = np.array([bodies[label] for label in labels])
    if rare := [repr(name) for name, k in bodies.items() if (joints == k).sum() == 1]:
        doubt(
            table.values.text.name,
            f"the bodies {listed(rare)} have one row each; are they misspelt?",
        )
    source = RowsSource(table, torch.from_numpy(joints), torch.from_numpy(_samples(joints, table)))
    times = None
    if rows.times is not None and table.options.sample_rate:
        times = torch.arange(int(source.samples.max()) + 1).double() / table.options.sample_rate
    elif rows.times is not None:
        times = torch.full((int(source.samples.max()) + 1,), torch.inf, dtype=torch.float64)
        times = times.scatter_reduce(0, source.samples, rows.times, "amin")
    motion = Recording(
        times=times,
        rotations=None if rows.rotations is None else source.by_joints(rows.rotations),
        positions=None if rows.positions is None else source.by_joints(rows.positions),
        names=list(bodies),
    )
    source.format, source.options = table.format, table.options
    turns = [] if motion.rotations is None else list(motion.rotations)
    source.tracks = [Track(Form(), joint.numpy().copy()) for joint in turns]
    own = names[place], layout.label(place)
    left_out = tuple(name for name in table.reading.left_out if name not in own)
    source.reading = dataclasses.replace(table.reading, left_out=left_out)
    return source.holding(motion)


def _samples(joints: Array, table: TableSource) -> Array:
    """For each row, its sample. In order of time, a new one starts where a body comes again."""
    ticks, samples = table.timing.ticks, np.empty(len(joints), np.int64)
    counts, rows = np.bincount(joints), np.arange(len(joints))
    if ticks is None or table.options.sample_rate or (np.diff(joints) != 0).sum() < len(counts):
        if counts.min() == counts.max():  # one body after the other, or no clock to go by
            samples[np.argsort(joints, kind="stable")] = rows % counts[0]
            return samples
    is_reset = ticks is not None and any((np.diff(ticks[joints == k]) < 0).any() for k in {*joints})
    sample, seen = 0, set[int]()
    for row in (rows if ticks is None or is_reset else np.argsort(ticks, kind="stable")).tolist():
        if joints[row] in seen:
            sample, seen = sample + 1, set()
        seen.add(joints[row])
        samples[row] = sample
    return samples


@dataclass
class RowsSource(Source):
    """The table as if it held one body, and the joint and the sample of each of its rows."""

    table: TableSource
    joints: Tensor
    samples: Tensor

    def by_joints(self, values: Tensor) -> Tensor:
        shape = int(self.joints.max()) + 1, int(self.samples.max()) + 1, values.shape[-1]
        return values.new_full(shape, torch.nan).index_put((self.joints, self.samples), values)

    def by_rows(self, recording: Recording) -> Recording:
        return self.table.original.with_points(recording.points[self.joints, self.samples])

    def fits(self, recording: Recording) -> bool:
        return super().fits(recording) and np.array_equal(recording.times, self.original.times)  # type: ignore[arg-type]

    def as_held(self, recording: Recording) -> Recording:
        """A sample without a row stays missing."""
        return recording.with_points(
            self.by_joints(self.table.as_held(self.by_rows(recording)).points)
        )

    def options_for(self, recording: Recording) -> Options:
        return self.table.options_for(recording)

    def save(self, recording: Recording, file: BinaryIO) -> None:
        self.table.save(self.by_rows(recording), file)

    def resample(self, new: Recording, places: Array, rate: float, file: BinaryIO) -> None:
        samples, joints = self.samples.numpy(), self.joints.numpy()
        groups = np.split(samples.argsort(kind="stable"), np.bincount(samples).cumsum())
        chosen = [groups[k] for k in places.round().astype(int)]
        seconds, places = (
            np.repeat(x, [*map(len, chosen)]) for x in (np.asarray(new.times), places)
        )
        rows, bodies = np.hstack(chosen), []
        for joint in np.unique(joints[rows]):
            old, own = np.flatnonzero(joints == joint), joints[rows] == joint
            old = old[samples[old].argsort()]
            among = np.interp(places[own], samples[old], range(len(old)))
            bodies.append(Stretch(old, own, among, samples[old].searchsorted(self.starts).tolist()))
        self.table.save_rows(seconds, rows, bodies, rate, file)

    def extras(self) -> Extras:
        extras, samples = super().extras(), [*self.samples.tolist(), len(self.original), -1]
        for row, lines in self.table.extras().notes.items():
            extras.notes.setdefault(samples[row], []).extend(lines)
        extras.arrays = [("notes", np.hstack([*extras.notes.values()]))] if extras.notes else []
        return extras

    def slots(self) -> Slots:
        return self.table.slots()
