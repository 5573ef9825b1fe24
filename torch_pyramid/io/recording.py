"""A recording in memory, and what it remembers of its file."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._atomic import replacing
from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.errors import listed, tolerate
from torch_pyramid.io.extras import Extras, Slots
from torch_pyramid.io.forms import Form, Track, unsound
from torch_pyramid.io.options import Options, option
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.manifolds.skeletons import checked_parents, joint_positions, to_world
from torch_pyramid.sampling.pace import Pace, pace_of, segments_of

Check = Callable[[Path], None]


def require_settled(recording: "Recording", *options: str) -> None:
    """Refuse to make a fact of a guess that one of these options would settle."""
    guesses = {} if recording.source is None else recording.source.reading.guesses
    for name in (name for name in options if name in guesses):
        raise ValueError(f"{guesses[name]}, and the result depends on it; set {option(name)}")


def decoded(form: Form, numbers: Array, place: Callable[[int], str], hint: str = "") -> Array:
    """Quaternions from `(..., T, numbers)`, in which a few bad samples become NaN."""
    quaternions = form.decode(numbers)
    for first in np.argwhere(bad := unsound(numbers, quaternions))[:1]:
        cause = form.fault(numbers[tuple(first)]) + hint * int(first[-1] == 0)
        tolerate(place(int(first[-1])), cause, int(bad.sum()), bad.size)
        numbers[bad] = np.nan
    return quaternions


@dataclass(frozen=True)
class Reading:
    """How a file was understood, in words. `guesses` are by the option that would settle each."""

    kind: str
    rotations: str
    clock: str = "none"
    without_position: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    guesses: dict[str, str] = field(default_factory=dict)


class Source:
    """What each format provides: all of a file that is not motion, so that nothing is lost.

    Attributes:
        original: The motion as it was read.
        tracks: Each body's rotations in the file's own numbers.
        counter: Frame numbers of unknown rate, if there is no clock.
        precision: That of its numbers, relative to their size.
    """

    format: str
    reading: Reading
    original: "Recording"
    tracks: list[Track]
    suffix: str = ""
    counter: Array | None = None
    options: Options
    precision = 1e-9

    def holding(self, motion: "Recording") -> "Recording":
        """The motion, remembering this file. `original` is a copy that edits cannot reach."""
        parts = {name: getattr(motion, name) for name in ("times", "rotations", "positions")}
        copies = {name: None if part is None else part.clone() for name, part in parts.items()}
        self.original = Recording(**copies)
        return dataclasses.replace(motion, source=self)

    def fits(self, recording: "Recording") -> bool:
        """Whether this file can hold the recording."""
        return recording.points.shape == self.original.points.shape and (
            recording.times is None
        ) == (self.original.times is None)

    def as_held(self, recording: "Recording") -> "Recording":
        """The recording without what this file has no place for."""
        return recording

    def options_for(self, recording: "Recording") -> Options:
        """What reads the file that `write` makes."""
        return self.options

    def write(self, recording: "Recording", path: Path, check: Check) -> None:
        """`save`, whole or not at all. `check` sees the file before it is in place."""
        with replacing(path) as scratch:
            with scratch.open("wb") as file:
                self.save(recording, file)
            check(scratch)

    def save(self, recording: "Recording", file: BinaryIO) -> None:
        """Write the file with the recording's motion in place of its own."""
        raise ValueError(f"a {self.reading.kind} is written to a path, and with all its stamps")

    def resample(self, new: "Recording", places: Array, rate: float, file: BinaryIO) -> None:
        """Write a file like this one that `fits` new samples, at these places among the old."""
        self.save(new, file)

    @cached_property
    def starts(self) -> list[int]:
        """The samples that follow a gap."""
        return [segment.start for segment in self.original.segments()]

    def extras(self) -> Extras:
        """What it holds beside the motion. By default, nothing that another format could take."""
        return Extras(not_in_tables=self.reading.left_out, not_in_arrays=self.reading.left_out)

    def slots(self) -> Slots | None:
        """None, unless it is text."""
        return None


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """Rotations, poses or points over time, as float64 tensors. A missing sample is NaN.

    To edit one, use `dataclasses.replace`; `io.write` then keeps the rest of the original file.

    Attributes:
        times: `(T,)` seconds, or None.
        rotations: `(T, 4)` or `(joints, T, 4)`, unit quaternions in xyzw order. None for
            landmarks, whose positions may also have two dimensions.
        positions: `(T, 3)` or `(joints, T, 3)` in the file's unit, or None. In a skeleton, each
            joint's rotation and position are relative to its parent. A body for which the file
            has no position stays at zero.
        names: The joints' names, or None.
        parents: For each joint the number of its parent, or -1 for a root; None if unknown.
        source: The rest of the file that this was read from, or None.

    Raises:
        ValueError: If the parts do not fit each other.

    Example:
        >>> walk = io.Recording(times=torch.arange(50.0) / 25, positions=torch.zeros(17, 50, 3))
        >>> walk.manifold, len(walk), round(walk.rate)
        ('euclidean', 50, 25)
    """

    times: Tensor | None = None
    rotations: Tensor | None = None
    positions: Tensor | None = None
    names: list[str] | None = None
    parents: list[int] | None = None
    source: Source | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("times", "rotations", "positions"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _as_float64(value, name))
        if self.rotations is None:
            shape = () if self.positions is None else tuple(self.positions.shape)
            if len(shape) not in (2, 3) or shape[-1] not in (2, 3) or 0 in shape:
                raise ValueError(
                    f"without rotations, positions must be (T, 2 or 3) or (points, T, 2 or 3) with "
                    f"T >= 1, got {shape or None}"
                )
        else:
            shape, turns = tuple(self.rotations.shape), self.rotations.numpy()
            if len(shape) not in (2, 3) or shape[-1] != 4 or 0 in shape:
                raise ValueError(
                    f"rotations must be (T, 4) or (joints, T, 4) with T >= 1, got {shape}"
                )
            if (np.einsum("...k,...k", turns, turns) == 0).any():
                raise ValueError("rotations hold a zero quaternion; mark a missing sample with NaN")
        for name, expected in (
            ("times", shape[-2:-1]),
            ("positions", (*shape[:-1], min(shape[-1], 3))),
        ):
            if (value := getattr(self, name)) is not None and tuple(value.shape) != expected:
                raise ValueError(f"{name} must have the shape {expected}, got {tuple(value.shape)}")
        if self.times is not None and self.times.isnan().any():
            raise ValueError("times hold NaN; expected a time for every sample, or None")
        if self.parents is not None and (len(shape) != 3 or len(self.parents) != shape[0]):
            object.__setattr__(self, "parents", None)  # they were those of other joints
        if self.parents is not None:
            object.__setattr__(self, "parents", checked_parents(self.parents))

    def __len__(self) -> int:
        return next(iter(self.parts.values())).shape[-2]

    @property
    def parts(self) -> dict[str, Tensor]:
        """The positions and the rotations, as far as there are any, by their manifolds."""
        both = {"euclidean": self.positions, "quaternion": self.rotations}
        return {manifold: part for manifold, part in both.items() if part is not None}

    @property
    def turns(self) -> Tensor:
        """`rotations`, for what cannot do without them."""
        if self.rotations is None:
            raise ValueError("this needs rotations, and the recording holds only points")
        return self.rotations

    @property
    def valid(self) -> Tensor:
        """`(T,)` or `(joints, T)`: False where a sample is missing."""
        return ~self.points.isnan().any(-1)

    @property
    def manifold(self) -> str:
        """The manifold of `points`: `"pose"`, `"quaternion"` or `"euclidean"`."""
        return "pose" if len(self.parts) == 2 else next(iter(self.parts))

    @property
    def points(self) -> Tensor:
        """Positions and rotations side by side, as the layer takes them."""
        first, *others = self.parts.values()
        return torch.cat([first, *others], -1) if others else first

    def with_points(self, points: Tensor) -> "Recording":
        """The same recording with other motion.

        Args:
            points: In the form of `points`, such as the result of `denoise`.

        Returns:
            A recording that `io.write` puts back into this one's file.
        """
        positions = None if self.positions is None else points[..., :3]
        rotations = None if self.rotations is None else points[..., -4:]
        return dataclasses.replace(self, rotations=rotations, positions=positions)

    def world(self) -> "Recording":
        """A skeleton's joints in the world's frame, by forward kinematics.

        Returns:
            A recording without parents. It has positions if the file holds bones, as BVH does.

        Raises:
            ValueError: If the joints' parents are unknown.
        """
        if self.parents is None:
            raise ValueError("world needs the joints' parents, as BVH and SMPL files have them")
        local, positions = self.turns.movedim(-1, 0), self.positions
        if positions is not None and positions[torch.tensor(self.parents) >= 0].any():
            positions = joint_positions(local, positions.movedim(-1, 0), self.parents).movedim(
                0, -1
            )
        else:
            positions = None
        turns = to_world(local, self.parents).movedim(0, -1)
        return Recording(times=self.times, rotations=turns, positions=positions, names=self.names)

    @property
    def rate(self) -> float | None:
        """Samples per second, by the median step; None if no clock advances."""
        step = 0 if self.times is None else pace(self).usual_step
        return 1 / step if step else None

    def describe(self) -> str:
        """One line: the format, the bodies, the rotations' columns and order, clock and rate."""
        bodies = self.valid.numel() // len(self)
        held = {"pose": "poses", "quaternion": "rotations", "euclidean": "points"}[self.manifold]
        words = f"{len(self)} {held} of " + ("one body" if bodies == 1 else f"{bodies} bodies")
        words += f" ({listed(self.names, 3)})" if self.names else ""
        if self.source is None:
            return words
        reading = self.source.reading
        parts = [f"{reading.kind}, {words}", reading.rotations]
        if reading.without_position:
            parts.append(f"no position for {listed(reading.without_position, 3)}")
        parts.append(f"clock: {reading.clock}" + (f", {self.rate:.4g} Hz" if self.rate else ""))
        parts += pace(self).notes
        parts += [f"not used: {listed(reading.left_out, 4)}"] * bool(reading.left_out)
        return " ".join("; ".join(parts).split())

    def segments(self) -> list[slice]:
        """The stretches between gaps (over five usual steps) and backward time stamps."""
        return segments_of(pace(self).steps)


def pace(recording: Recording) -> Pace:
    """By its times, or else by its file's frame numbers, or else even."""
    stamps = None if recording.source is None else recording.source.counter
    if recording.times is not None:
        stamps = recording.times.numpy()
    if stamps is None or len(stamps) != len(recording):
        return Pace(np.arange(len(recording), dtype=float), [])
    return pace_of(stamps, resolve_geometry(recording.manifold), recording.points)


def _as_float64(value: Any, name: str) -> Tensor:
    tensor = value if isinstance(value, Tensor) else torch.from_numpy(np.array(value, float))
    tensor = tensor.detach().to("cpu", torch.float64)
    if np.isinf(tensor.numpy()).any():
        raise ValueError(f"{name} hold infinity; expected finite values")
    return tensor
