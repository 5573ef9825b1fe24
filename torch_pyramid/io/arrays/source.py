"""Write edited motion back into the arrays that it came from, or into new ones."""

import dataclasses
import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import torch

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.arrays.archive import Archive, save_arrays
from torch_pyramid.io.arrays.layout import ArrayLayout
from torch_pyramid.io.arrays.roles import split
from torch_pyramid.io.errors import refuse_loss
from torch_pyramid.io.extras import Extras
from torch_pyramid.io.forms import Form, differs
from torch_pyramid.io.options import TIME_UNITS, Options
from torch_pyramid.io.recording import Recording, Source
from torch_pyramid.sampling.carried import carried

# AMASS repeats stretches of `poses` under these names.
_POSE_PARTS = (
    "root_orient", "global_orient", "pose_body", "body_pose", "pose_jaw", "pose_eye", "pose_hand"
)  # fmt: skip
_MOST_COLUMNS = 4096


@dataclass
class ArraySource(Source):
    """A file's arrays. Edited ones keep their shapes, and their dtypes if those are floats."""

    archive: Archive = field(repr=False)
    keys: dict[str, str]
    layout: ArrayLayout
    options: Options

    def options_for(self, recording: Recording) -> Options:
        return dataclasses.replace(
            self.options,
            sample_rate=self.options.sample_rate and recording.rate,
            time_axis=int(not self.layout.time_first),
            order=self.layout.order,
            array=None if self.archive.is_single else self.keys["rotations"],
        )

    def fits(self, recording: Recording) -> bool:
        """SMPL, whose clock is a rate, also takes a recording of another length."""
        if self.layout.flat and "rate" in self.keys and "times" not in self.keys:
            new, old = recording.points.shape, self.original.points.shape
            return (*new[:-2], new[-1]) == (*old[:-2], old[-1])
        return super().fits(recording)

    def resample(self, new: Recording, places: Array, rate: float, file: BinaryIO) -> None:
        self.save(new, file, places)

    def save(self, recording: Recording, file: BinaryIO, places: Array | None = None) -> None:
        is_new = places is not None or len(recording) != len(self.original)
        poses = self._stored(recording, is_new)
        arrays = {self.keys["rotations"]: poses} | self._companions(recording, poses)
        if "joints" in self.keys:
            keys = self.keys["rotations"], self.keys["joints"]
            parts = split(poses, *(self.archive.shapes[key][1:] for key in keys))
            arrays |= dict(zip(keys, parts, strict=True))
        new: dict[str, Callable[[], Array]] = {}
        for key, array in arrays.items():
            dtype = self.archive.dtypes[key]
            is_kept = dtype.kind == "f" and key != self.keys.get("times")
            new[key] = partial(np.asarray, array, dtype if is_kept else float)
        following = [key for key in self._per_sample() if is_new and key not in arrays]
        if places is not None:
            refuse_loss([key for key in following if self.archive.dtypes[key].hasobject])
            new |= {key: partial(self._resampled, key, places) for key in following}
        else:
            refuse_loss(following, "the samples have changed in number, which")
        self.archive.save(file, new)

    def _resampled(self, key: str, places: Array) -> Array:
        return carried(self.archive.load(key), places, key, self.starts)

    def _per_sample(self) -> list[str]:
        """A body's shape or a list of joints may be as long as the motion by chance."""
        return [
            key
            for key, shape in self.archive.shapes.items()
            if shape[:1] == (len(self.original),)
            and not (len(shape) == 1 and key in ("betas", "names", "parents"))
        ]

    def _stored(self, recording: Recording, is_new: bool) -> Array:
        return self.layout.stored(self._samples(recording, is_new))

    def _samples(self, recording: Recording, is_new: bool) -> Array:
        new, old = (r.turns.reshape(-1, len(r), 4).numpy() for r in (recording, self.original))
        numbers = [
            track.form.encode(now, track.numbers[:1]) if is_new else track.edited(now, before)[0]
            for track, now, before in zip(self.tracks, new, old, strict=True)
        ]
        samples = filled_samples(recording, self.layout, np.stack(numbers), self.options.time_unit)
        if not is_new and "joints" not in self.keys:
            given = self.layout.samples(self.archive.load(self.keys["rotations"]))
            same = ~differs(recording.points.numpy(), self.original.points.numpy())
            if "times" in (parts := self.layout.parts(samples)):
                is_on_time = np.asarray(recording.times) == np.asarray(self.original.times)
                parts["times"][..., is_on_time] = self.layout.parts(given)["times"][..., is_on_time]
                same &= is_on_time
            samples[same] = given[same]
        return samples

    def _companions(self, recording: Recording, poses: Array) -> dict[str, Any]:
        """The other arrays that change with the motion."""
        arrays: dict[str, Any] = {}
        keys, times, old = self.keys, recording.times, self.original.times
        if "positions" in keys and recording.positions is not None:
            new = recording.positions.numpy()
            root_only = len(self.archive.shapes[keys["positions"]]) < new.ndim
            is_swapped = self.layout.time_first and not root_only
            arrays[keys["positions"]] = new[0] if root_only else new.swapaxes(0, int(is_swapped))
        if times is not None and old is not None and not torch.equal(times, old):
            if "times" in keys:
                arrays[keys["times"]] = times.numpy() / TIME_UNITS[self.options.time_unit or "s"]
            if "rate" in keys and recording.rate:
                rate = round(recording.rate, 6)
                arrays[keys["rate"]] = np.full(self.archive.shapes[keys["rate"]], rate)
        return arrays | {key: poses[:, columns] for key, columns in self.pose_parts().items()}

    def pose_parts(self) -> dict[str, slice]:
        found, start = {}, 0
        if self.layout.flat and "joints" not in self.keys:
            original = self.archive.load(self.keys["rotations"])
            for key in (key for key in _POSE_PARTS if len(self.archive.shapes.get(key, ())) == 2):
                columns = slice(start, start + self.archive.shapes[key][1])
                if np.array_equal(self.archive.load(key), original[:, columns]):
                    found[key], start = columns, columns.stop
        return found

    def extras(self) -> Extras:
        archive, parts = self.archive, self.pose_parts()
        keys = [key for key in self.reading.left_out if key not in parts]
        plain = [key for key in keys if key in archive.shapes and not archive.dtypes[key].hasobject]
        widths = {key: math.prod(archive.shapes[key][1:]) for key in plain}
        columns = [k for k in self._per_sample() if widths.get(k, math.inf) <= _MOST_COLUMNS]
        names = [
            f"{key}_{k}" if widths[key] > 1 else key for key in columns for k in range(widths[key])
        ]

        def rows() -> Iterator[list[str]]:
            tables = [archive.load(key).reshape(len(self.original), -1) for key in columns]
            for row in range(len(self.original)):
                yield [_as_cell(value) for table in tables for value in table[row].tolist()]

        return Extras(
            [*map(_as_cell, names)],
            rows(),
            ((key, archive.load(key)) for key in plain),
            not_in_tables=[key for key in keys if key not in columns],
            not_in_arrays=[key for key in keys if key not in plain],
        )


def _as_cell(value: object) -> str:
    """A spreadsheet must not run text as a formula."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else value
    return re.sub(r"^(?=[=+@\t\r-])", "'", text) if isinstance(text, str) else str(value)


def filled_samples(
    recording: Recording, layout: ArrayLayout, numbers: Array, time_unit: str | None = None
) -> Array:
    """`(..., T, *point)` from the rotations' numbers, with the positions and times that fit in."""
    samples = np.zeros((*recording.turns.shape[:-1], *layout.point))
    for role, view in layout.parts(samples).items():
        if role == "times":
            view[...] = np.asarray(recording.times) / TIME_UNITS[time_unit or "s"]
        else:
            view[...] = numbers.reshape(view.shape) if role == "rotations" else recording.positions
    if layout.point == (4, 4):
        samples[..., 3, 3] = 1
    return samples


def write_arrays(recording: Recording, format: str, extras: Extras, file: BinaryIO) -> None:
    """A new file: one array with time and position before the quaternion, or an archive."""
    if format == "npy" and recording.rotations is not None:
        layout = ArrayLayout((recording.points.shape[-1] + (recording.times is not None),), Form())
        np.save(file, filled_samples(recording, layout, recording.turns.numpy()))
        return
    roles = ("rotations", "positions", "times", "names", "parents")
    arrays = {role: part for role in roles if (part := getattr(recording, role)) is not None}
    if recording.rotations is None:  # points have time first
        arrays["positions"] = recording.points.movedim(-2, 0).contiguous().numpy()
    if format == "npy":
        np.save(file, arrays["positions"])
    else:
        save_arrays(file, itertools.chain(arrays.items(), extras.arrays))


class PointsSource(ArraySource):
    """Its array of points has the role of the rotations."""

    def options_for(self, recording: Recording) -> Options:
        return dataclasses.replace(super().options_for(recording), order=None, positions=True)

    def _stored(self, recording: Recording, is_new: bool) -> Array:
        points, shape = recording.points.numpy(), self.archive.shapes[self.keys["rotations"]]
        if not self.layout.time_first:
            return points
        return np.moveaxis(points, -2, 0).reshape(len(recording), *shape[1:])
