"""The MOTION part of a BVH file: read it, and write it back."""

import dataclasses
import itertools
import re
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.bvh.hierarchy import Joint, parse_hierarchy
from torch_pyramid.io.clocks import check_clock
from torch_pyramid.io.errors import doubt
from torch_pyramid.io.extras import Slots
from torch_pyramid.io.forms import Euler, Track, differs
from torch_pyramid.io.options import Options
from torch_pyramid.io.recording import Reading, Recording, Source
from torch_pyramid.io.tables.cells import BLANKS, Dialect, number_in, numbers_of, tolerate_lines
from torch_pyramid.io.tables.rows import is_words
from torch_pyramid.io.text import Text
from torch_pyramid.sampling.carried import carried


def is_bvh(text: Text) -> bool:
    """Whether the text opens, perhaps after a title, like a BVH file."""
    return any(re.match(r"(?i)\s*hierarchy\s*($|root\b)", line) for line in text.lines.first(50))


def read_bvh(text: Text, options: Options) -> Recording:
    """Read each joint's rotation and position, both relative to its parent."""
    joints, motion_line = parse_hierarchy(text)
    filled = [
        n for n in range(motion_line + 1, len(text.lines)) if text.lines[n].strip(" \t\0\x1a")
    ]
    frames = _header_number(text, filled[:1], "Frames")
    frame_time = _header_number(text, filled[1:2], "Frame Time")
    rows, width = filled[2:], sum(len(joint.channels) for joint in joints)
    if notes := [
        n for n in rows if is_words(text.lines[n]) and len(text.lines[n].split()) != width
    ]:
        doubt(text.place(notes[0]), "this line holds no frame, and stays as it is")
        rows = sorted({*rows} - {*notes})
    if len(rows) > 1 and len(text.lines[rows[-1]].split()) < width:
        doubt(text.place(rows[-1]), "the last line is cut short, and is no frame")
        rows.pop()
    if not rows:
        raise text.error(filled[0], f"the file says {frames:g} frames, but holds none")
    if frames != len(rows):
        fault = f"the file says {frames:g} frames, but holds {len(rows)}, which are read"
        doubt(text.place(filled[0]), fault)
    frame_time = 1 / options.sample_rate if options.sample_rate else frame_time

    dialect = Dialect(BLANKS, "," if "," in text.lines[rows[0]] else ".")
    values, faults = np.full((len(rows), width), np.nan), dict[int, str]()
    for place, row in enumerate(rows):
        if len(cells := text.lines[row].split()) == width:
            values[place], bad = numbers_of(cells, dialect)
            faults |= {row: f"a value {bad[min(bad)]}"} if bad else {}
        else:
            faults[row] = f"expected {width} values, found {len(cells)}"
    tolerate_lines(text, faults, len(rows))

    tracks = [Track(Euler(joint.order, "deg"), values[:, joint.angle_columns]) for joint in joints]
    rotations = np.stack([track.form.decode(track.numbers) for track in tracks])
    times = np.arange(len(rows)) * frame_time
    check_clock(times, text.name)
    positions = np.stack([np.tile(joint.offset, (len(rows), 1)) for joint in joints])
    for position, joint in zip(positions, joints, strict=True):
        position[:, list(joint.position_columns)] = values[:, list(joint.position_columns.values())]
    numbers = {id(joint): number for number, joint in enumerate(joints)}
    motion = Recording(
        times=torch.from_numpy(times),
        rotations=torch.from_numpy(rotations),
        positions=torch.from_numpy(positions),
        names=[joint.name for joint in joints],
        parents=[numbers.get(id(joint.parent), -1) for joint in joints],
    )
    source = BvhSource(text, joints, filled[0], filled[1], rows, values, dialect, options)
    orders = ", ".join(dict.fromkeys(joint.order for joint in joints if joint.order))
    clock = "the stated rate" if options.sample_rate else "Frame Time"
    scaled = tuple(f"{j.name} {name}" for j in joints for name in j.channels if "scale" in name)
    source.reading = Reading("BVH", f"Euler angles in deg as {orders}", clock, (), scaled)
    source.tracks = tracks
    return source.holding(motion)


def _header_number(text: Text, lines: list[int], key: str) -> float:
    if not lines:
        raise text.error(None, f"the file ends before '{key}:'")
    pattern = r"(?i)\s*" + key.replace(" ", r"\s*") + r"\s*:?\s*(\S+)\s*"
    match = re.fullmatch(pattern, text.lines[lines[0]])
    if match and 0 <= (number := number_in(match[1], lines[0], key, text)) < 1e12:
        return number
    raise text.error(lines[0], f"expected '{key}:' and a number that is not negative")


@dataclass
class BvhSource(Source):
    """A BVH file's text and hierarchy. It also takes a recording of another length."""

    text: Text
    joints: list[Joint]
    frames_line: int
    frame_time_line: int
    rows: list[int]
    values: Array
    dialect: Dialect
    options: Options
    format = "bvh"
    precision = 1e-8

    def fits(self, recording: Recording) -> bool:
        return recording.rotations is not None and recording.turns.shape[:-2] == (len(self.joints),)

    def as_held(self, recording: Recording) -> Recording:
        """A joint may lack channels."""
        rotations, positions = recording.turns.clone(), self._rest_positions(len(recording))
        for place, (joint, track) in enumerate(zip(self.joints, self.tracks, strict=True)):
            if len(joint.order) < 3:
                angles = track.form.encode(rotations[place].numpy(), track.numbers[:1])
                rotations[place] = torch.from_numpy(track.form.decode(angles))
            if recording.positions is not None:
                axes = list(joint.position_columns)
                positions[place, :, axes] = recording.positions[place, :, axes]
        return dataclasses.replace(recording, rotations=rotations, positions=positions)

    def _rest_positions(self, count: int) -> Tensor:
        offsets = torch.tensor([joint.offset for joint in self.joints], dtype=torch.float64)
        return offsets[:, None].repeat(1, count, 1)

    def options_for(self, recording: Recording) -> Options:
        return Options(sample_rate=self.options.sample_rate and recording.rate)

    def resample(self, new: Recording, places: Array, rate: float, file: BinaryIO) -> None:
        self.save(new, file, places)

    def save(self, recording: Recording, file: BinaryIO, places: Array | None = None) -> None:
        count, head = len(recording), self.text.lines.first(self.rows[0])
        same_length = count == len(self.rows) and places is None
        values = self.values.copy() if same_length else np.tile(self.values[0], (count, 1))
        scales = [
            c for joint in self.joints for name, c in joint.channels.items() if "scale" in name
        ]
        if scales and places is not None:
            values[:, scales] = carried(self.values[:, scales], places, "a scale")
        for place, (joint, track) in enumerate(zip(self.joints, self.tracks, strict=True)):
            rotations = recording.turns[place].numpy()
            if same_length:
                angles = track.edited(rotations, self.original.turns[place].numpy())[0]
            else:
                angles = track.form.encode(rotations, track.numbers[:1])
            values[:, joint.angle_columns] = angles
            if recording.positions is not None:
                for axis, column in joint.position_columns.items():
                    values[:, column] = recording.positions[place, :, axis].numpy()

        if recording.times is not None and count > 1 and self.original.times is not None:
            step = float(recording.times.diff().median())
            if len(self.rows) == 1 or not np.isclose(step, float(self.original.times[1]), 1e-9, 0):
                head[self.frame_time_line] = f"Frame Time: {self._spell(step)}"
        if same_length:
            edited = map(
                self._edited, self.rows, values, differs(values[..., None], self.values[..., None])
            )
            lines = self.text.edited([*range(len(head)), *self.rows], itertools.chain(head, edited))
        else:
            head[self.frames_line] = f"Frames: {count}"
            body = (" ".join(map(self._spell, row.tolist())) for row in values)
            others = sorted({*range(self.rows[0], len(self.text.lines))} - {*self.rows})
            notes = filter(is_words, map(self.text.lines.__getitem__, others))
            lines = (line + self.text.newline for line in itertools.chain(head, body, notes))
        self.text.save(file, lines)

    def _edited(self, row: int, numbers: Array, changed: Array) -> str:
        line = self.text.lines[row]
        if changed.any() and len(line.split()) != len(numbers):
            line = " ".join(["1"] * len(numbers))
        new = {column: self._spell(numbers[column]) for column in np.flatnonzero(changed).tolist()}
        return self.dialect.replaced(line, new)

    def _spell(self, value: float) -> str:
        digits = f"{round(value, 12) + 0.0:.12f}".rstrip("0").rstrip(".")
        return digits.replace(".", self.dialect.decimal)

    def slots(self) -> Slots:
        rotations = [joint.angle_columns for joint in self.joints]
        positions = [joint.position_columns for joint in self.joints]
        return Slots(self.text, self.dialect, self.rows, rotations, positions)
