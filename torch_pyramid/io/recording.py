"""A recording in memory, and what it remembers of its file."""

import abc
import dataclasses
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._atomic import replacing
from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.forms import Form, Track, unsound
from torch_pyramid.io.options import Options
from torch_pyramid.io.pace import GAP_FACTOR, Pace, pace_of
from torch_pyramid.manifolds.registry import resolve_geometry

Check = Callable[[Path], None]
# Up to this share of the samples may be bad. More means that the file is misread.
FEW = 0.05


class FileFormatError(ValueError):
    """A file that cannot be read. The message names the file, the line and the cause."""


def doubt(name: str, message: str) -> None:
    """Warn of a reading that the file leaves open, or of something that is left out."""
    warnings.warn(f"{name}: {message}", stacklevel=3)


def tolerate(place: str, cause: str, count: int, total: int) -> None:
    """Warn of a few bad samples, and refuse many. `place` and `cause` are those of the first."""
    if count > FEW * total:
        raise FileFormatError(f"{place}: {cause}")
    doubt(place, f"{cause}. It counts as missing" + f", as do {count - 1} more" * (count > 1))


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
    """How a file was understood, in words."""

    kind: str
    rotations: str
    clock: str = "none"
    without_position: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()


@dataclass(frozen=True)
class Template:
    """A file without its motion: enough to write decoded motion in the same format.

    The text is `head`, then for each sample `before + stamp + after`. A stamp may be several
    cells, with `between` them.
    """

    format: str
    head: str = ""
    before: str = ""
    after: str = ""
    stamps: list[str] | None = None
    between: str = ""
    encoding: str = "utf-8"
    options: dict[str, Any] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)


class Source(abc.ABC):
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
        self.original = Recording(**copies)  # type: ignore[arg-type]
        return dataclasses.replace(motion, source=self)

    def fits(self, recording: "Recording") -> bool:
        """Whether this file can hold the recording."""
        return (
            recording.rotations.shape == self.original.rotations.shape
            and (recording.positions is None) == (self.original.positions is None)
            and (recording.times is None) == (self.original.times is None)
        )

    def as_held(self, recording: "Recording") -> "Recording":
        """The recording without what this file has no place for."""
        return recording

    def options_for(self, recording: "Recording") -> Options:
        """What reads the file that `write` makes."""
        return self.options

    def resampled(self, new: "Recording", places: Array, rate: float) -> bytes | None:
        """A file like this one that `fits` new samples, which lie at these places among the old."""
        return None

    def write(self, recording: "Recording", path: Path, check: Check) -> None:
        """Save `render`, whole or not at all. `check` sees the file before it is in place."""
        data = self.render(recording)
        with replacing(path) as scratch:
            scratch.write_bytes(data)
            check(scratch)

    @abc.abstractmethod
    def render(self, recording: "Recording") -> bytes:
        """The file with the recording's motion in place of its own."""

    @abc.abstractmethod
    def template(self) -> Template:
        """The file without its motion and without its other columns."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """Rotations over time, as float64 tensors. A missing sample is NaN.

    To edit one, use `dataclasses.replace`; `io.write` then keeps the rest of the original file.

    Attributes:
        times: `(T,)` seconds, or None.
        rotations: `(T, 4)` or `(joints, T, 4)`, unit quaternions in xyzw order.
        positions: `(T, 3)` or `(joints, T, 3)` in the file's unit, or None. In a skeleton, each
            joint's rotation and position are relative to its parent. A body for which the file
            has no position stays at zero.
        names: The joints' names, or None.
        source: The rest of the file that this was read from, or None.
    """

    times: Tensor | None = None
    rotations: Tensor
    positions: Tensor | None = None
    names: list[str] | None = None
    source: Source | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("times", "rotations", "positions"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _as_float64(value, name))
        shape = tuple(self.rotations.shape)
        if len(shape) not in (2, 3) or shape[-1] != 4 or 0 in shape:
            raise ValueError(f"rotations must be (T, 4) or (joints, T, 4) with T >= 1, got {shape}")
        if (np.einsum("...k,...k", self.rotations.numpy(), self.rotations.numpy()) == 0).any():
            raise ValueError("rotations hold a zero quaternion; mark a missing sample with NaN")
        for name, expected in (("times", shape[-2:-1]), ("positions", (*shape[:-1], 3))):
            if (value := getattr(self, name)) is not None and tuple(value.shape) != expected:
                raise ValueError(f"{name} must have the shape {expected}, got {tuple(value.shape)}")
        if self.times is not None and self.times.isnan().any():
            raise ValueError("times hold NaN; expected a time for every sample, or None")

    def __len__(self) -> int:
        return self.rotations.shape[-2]

    @property
    def valid(self) -> Tensor:
        """`(T,)` or `(joints, T)`: False where a sample is missing."""
        return ~self.points.isnan().any(-1)

    @property
    def manifold(self) -> str:
        """The manifold of `points`: `"pose"` if there are positions, else `"quaternion"`."""
        return "quaternion" if self.positions is None else "pose"

    @property
    def points(self) -> Tensor:
        """Positions and rotations side by side, as the layer takes them."""
        if self.positions is None:
            return self.rotations
        return torch.cat([self.positions, self.rotations], -1)

    @property
    def rate(self) -> float | None:
        """Samples per second, by the median step; None if no clock advances."""
        step = 0 if self.times is None else pace(self).usual_step
        return 1 / step if step else None

    def describe(self) -> str:
        """One line: the format, the bodies, the rotations' columns and order, clock and rate."""
        bodies = 1 if self.rotations.dim() == 2 else len(self.rotations)
        held = "rotations" if self.positions is None else "poses"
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
        steps = pace(self).steps
        breaks = np.flatnonzero((steps < 0) | (steps > GAP_FACTOR)) + 1
        return [slice(*ends) for ends in pairwise([0, *breaks.tolist(), len(self)])]


def pace(recording: Recording) -> Pace:
    """By its times, or else by its file's frame numbers, or else even."""
    stamps = None if recording.source is None else recording.source.counter
    if recording.times is not None:
        stamps = recording.times.numpy()
    if stamps is None or len(stamps) != len(recording):
        return Pace(np.arange(len(recording), dtype=float), [])
    return pace_of(stamps, resolve_geometry(recording.manifold), recording.points)


def listed(names: Sequence[str], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _as_float64(value: Any, name: str) -> Tensor:
    tensor = value if isinstance(value, Tensor) else torch.from_numpy(np.array(value, float))
    tensor = tensor.detach().to("cpu", torch.float64)
    if np.isinf(tensor.numpy()).any():
        raise ValueError(f"{name} hold infinity; expected finite values")
    return tensor
