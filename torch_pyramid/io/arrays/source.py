"""Write edited motion back into the arrays that it came from, or into new ones."""

import base64
import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.arrays import archive
from torch_pyramid.io.arrays.layout import USUAL_KEYS, ArrayLayout
from torch_pyramid.io.arrays.roles import split
from torch_pyramid.io.forms import Form, Pairs, ScalarFirst
from torch_pyramid.io.options import TIME_UNITS, Options
from torch_pyramid.io.recording import Recording, Source, Template, doubt, listed

# AMASS repeats stretches of `poses` under these names.
_POSE_PARTS = (
    "root_orient", "global_orient", "pose_body", "body_pose", "pose_jaw", "pose_eye", "pose_hand"
)  # fmt: skip
# A compressed SMPL file keeps other arrays up to this size, such as the body's shape.
_SMALL = 4096


@dataclass
class ArraySource(Source):
    """A file's arrays. Edited ones keep their shapes; SMPL's also keep their dtypes."""

    members: dict[str, bytes] = field(repr=False)
    keys: dict[str, str]
    layout: ArrayLayout
    options: Options

    def _array(self, key: str) -> Array:
        return archive.load(self.members[f"{key}.npy"])

    def _split_shapes(self) -> list[list[int]]:
        """Of one sample of the root and of the other joints, if the file keeps them apart."""
        roles = ("rotations", "joints") if "joints" in self.keys else ()
        return [list(archive.shape_of(self.members[f"{self.keys[r]}.npy"])[1:]) for r in roles]

    def _order(self) -> str | None:
        return {Form: "xyzw", ScalarFirst: "wxyz"}.get(type(self.layout.form))

    def options_for(self, recording: Recording) -> Options:
        return dataclasses.replace(
            self.options,
            sample_rate=self.options.sample_rate and recording.rate,
            time_axis=int(not self.layout.time_first),
            order=self._order(),
        )

    def fits(self, recording: Recording) -> bool:
        """SMPL, whose clock is a rate, also takes a recording of another length."""
        if self.layout.flat and "rate" in self.keys and "times" not in self.keys:
            return recording.rotations.shape[:-2] == self.original.rotations.shape[:-2] and (
                (recording.positions is None) == (self.original.positions is None)
            )
        return super().fits(recording)

    def resampled(self, new: Recording, places: Array, rate: float) -> bytes:
        return self.render(new, places.round().astype(int))

    def render(self, recording: Recording, nearest: Array | None = None) -> bytes:
        poses = self.layout.stored(self._samples(recording))
        arrays = {self.keys["rotations"]: poses} | self._companions(recording, poses)
        if shapes_of_parts := self._split_shapes():
            parts = split(poses, *shapes_of_parts)
            arrays[self.keys["rotations"]], arrays[self.keys["joints"]] = parts
        members, stale = dict(self.members), []
        for name, member in self.members.items() if len(recording) != len(self.original) else ():
            has_rows = archive.shape_of(member)[:1] == (len(self.original),)
            if has_rows and name[:-4] not in (*arrays, "betas", "names"):
                if nearest is None or archive.is_pickle(member):
                    stale.append(name)
                    del members[name]
                else:
                    members[name] = archive.dump(archive.load(member)[nearest])
        if stale:
            doubt("the new file", f"leaves out {listed(stale)}, which follow the old samples")
        for key, array in arrays.items():
            dtype = self._array(key).dtype
            kept = dtype if self.layout.flat and dtype.kind == "f" else float
            members[f"{key}.npy"] = archive.dump(np.asarray(array, kept))
        return members["rotations.npy"] if self.format == "npy" else archive.archive_of(members)

    def _samples(self, recording: Recording) -> Array:
        new, old = (r.rotations.reshape(-1, len(r), 4).numpy() for r in (recording, self.original))
        numbers = [
            track.edited(now, before)[0]
            if now.shape == before.shape
            else track.form.encode(now, track.numbers[:1])
            for track, now, before in zip(self.tracks, new, old, strict=True)
        ]
        return filled_samples(recording, self.layout, np.stack(numbers), self.options.time_unit)

    def _companions(self, recording: Recording, poses: Array) -> dict[str, Any]:
        """The other arrays that change with the motion."""
        arrays: dict[str, Any] = {}
        keys, times, old = self.keys, recording.times, self.original.times
        if "positions" in keys and recording.positions is not None:
            new = recording.positions.numpy()
            root_only = self._array(keys["positions"]).ndim < new.ndim
            is_swapped = self.layout.time_first and not root_only
            arrays[keys["positions"]] = new[0] if root_only else new.swapaxes(0, int(is_swapped))
        if times is not None and old is not None and not torch.equal(times, old):
            if "times" in keys:
                arrays[keys["times"]] = times.numpy() / TIME_UNITS[self.options.time_unit or "s"]
            elif "rate" in keys and recording.rate:
                arrays[keys["rate"]] = round(recording.rate, 6)
        original, start = self._array(keys["rotations"]), 0
        for key in _POSE_PARTS if self.layout.flat and "joints" not in keys else ():
            if f"{key}.npy" in self.members and (part := self._array(key)).ndim == 2:
                if np.array_equal(part, original[:, start : start + part.shape[1]]):
                    arrays[key] = poses[:, start : start + part.shape[1]]
                    start += part.shape[1]
        return arrays

    def template(self) -> Template:
        times, layout, keys = self.original.times, self.layout, self.keys
        has_stamps = "times" in keys or layout.point in ((5,), (8,))
        stamps = [*map(repr, times.tolist())] if times is not None and has_stamps else None
        options: dict[str, Any] = {role: key for role, key in keys.items() if role != "rate"}
        options["shape"] = " ".join(map(str, layout.point))
        if "times" in keys:
            stamps = [repr(time) for time in self._array(keys["times"]).tolist()]
        told = {key: getattr(self.options, key) for key in ("angles", "angle_unit", "sample_rate")}
        told["time_unit"] = self.options.time_unit if "times" in keys else None
        told |= {
            "split": self._split_shapes(),
            "interleaved": layout.form == Pairs(True),
            "order": None
            if type(layout.form) is Form and keys["rotations"] in USUAL_KEYS and not layout.flat
            else self._order(),
            "time_first": layout.time_first,
            "flat": layout.flat,
            "root_only": bool(self.reading.without_position),
        }
        options |= {name: value for name, value in told.items() if value}
        others = {k: member for k, member in self.members.items() if k[:-4] not in options.values()}
        small = {
            name: base64.b64encode(member).decode()
            for name, member in others.items()
            if name[:-4] == keys.get("rate")
            or (layout.flat and len(member) <= _SMALL and name[:-4] not in _POSE_PARTS)
        }
        left_out = [f"array {name.removesuffix('.npy')!r}" for name in others if name not in small]
        options |= {"members": small} if small else {}
        return Template(format=self.format, stamps=stamps, options=options, left_out=left_out)


def filled_samples(
    recording: Recording, layout: ArrayLayout, numbers: Array, time_unit: str | None = None
) -> Array:
    """`(..., T, *point)` from the rotations' numbers, with the positions and times that fit in."""
    samples = np.zeros((*recording.rotations.shape[:-1], *layout.point))
    for role, view in layout.parts(samples).items():
        if role == "times":
            view[...] = np.asarray(recording.times) / TIME_UNITS[time_unit or "s"]
        else:
            view[...] = numbers.reshape(view.shape) if role == "rotations" else recording.positions
    if layout.point == (4, 4):
        samples[..., 3, 3] = 1
    return samples


def write_arrays(recording: Recording, format: str) -> bytes:
    """A new file: one array with time and position before the quaternion, or an archive."""
    if format == "npy":
        layout = ArrayLayout((recording.points.shape[-1] + (recording.times is not None),), Form())
        return archive.dump(filled_samples(recording, layout, recording.rotations.numpy()))
    parts = {
        role: getattr(recording, role) for role in ("rotations", "positions", "times", "names")
    }
    return archive.archive_of(
        {f"{role}.npy": archive.dump(part) for role, part in parts.items() if part is not None}
    )
