"""What every step of denoising takes and gives, and how a user's tensors become that."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torch_pyramid._runtime import at_least_float32, has_values
from torch_pyramid.manifolds.geometry import (
    Fault,
    Geometry,
    components_first,
    components_last,
    refuse,
)
from torch_pyramid.sampling.gaps import nearest_valid
from torch_pyramid.sampling.stamps import steady_clock
from torch_pyramid.transform.boundary import repeat_last, take
from torch_pyramid.transform.gate.gate import Gate
from torch_pyramid.transform.gate.marks import along_time, stamp_faults


class Tracks(NamedTuple):
    """N sequences of up to T samples.

    Attributes:
        points: Packed, `(*components, N, T)`. A missing sample repeats a neighbour.
        lengths: `(N, 1)`.
        usable: `(N, T)`, False for padding and for missing samples.
        clock: `(N, T)`, in mean steps.
        joints: Every run of this many sequences is one skeleton.
    """

    points: Tensor
    lengths: Tensor
    usable: Tensor
    clock: Tensor
    joints: int


class Estimate(NamedTuple):
    """The denoised points, and `(N, T)`: the samples that were taken for outliers."""

    points: Tensor
    outliers: Tensor


def with_samples(tracks: Tracks, points: Tensor, usable: Tensor) -> Tracks:
    """TorchScript has no `_replace`."""
    return Tracks(points, tracks.lengths, usable, tracks.clock, tracks.joints)


def places_of(tracks: Tracks) -> Tensor:
    """`0, 1, ..., T - 1`."""
    return torch.arange(tracks.points.shape[-1], device=tracks.points.device)


def following(tracks: Tracks) -> Tensor:
    """`(N, T)`: the index of the next sample. The last one follows itself."""
    return (places_of(tracks) + 1).minimum(tracks.lengths - 1)


class TrackPacker(nn.Module):
    """With `joints`, the last batch axis is a skeleton, unless `lengths` covers it."""

    def __init__(
        self, geometry: Geometry, time_axis: int | None, validate: bool, joints: bool
    ) -> None:
        super().__init__()
        self.geometry, self.validate, self.joints = geometry, validate, joints
        self.gate = Gate(geometry, time_axis)

    def forward(
        self, x: Tensor, lengths: Tensor | None, valid: Tensor | None, times: Tensor | None
    ) -> Tracks:
        x, time, counts, usable = self.gate(
            x, "x", lengths, valid, "points" if self.validate else "unchecked"
        )
        rank, is_marked = self.geometry.point_rank, usable is not None
        samples = components_first(at_least_float32(x).movedim(time, -1 - rank), rank)
        shape = list(samples.shape[rank:])
        if counts is None:
            counts = torch.full([1], shape[-1], dtype=torch.long, device=x.device)
        counts = counts.expand(shape[:-1] + [1])
        places = torch.arange(shape[-1], device=x.device)
        usable, clock = places < counts if usable is None else usable, places.to(samples.dtype)
        if times is not None:
            times = along_time(times, "times", list(x.shape[:-rank]), time)
        if not torch.jit.is_scripting():
            if self.validate and has_values(x):
                refuse(
                    [Fault(~usable.any(-1), "a sequence of x has no valid sample; expected one")]
                )
                refuse([] if times is None else stamp_faults(times, counts.to(times.device)))
        if times is not None:
            clock = steady_clock(times.expand(shape), counts.to(times.device)).to(samples.dtype)
        if is_marked:
            samples = take(samples, nearest_valid(usable)[0])
        points = self.geometry.pack(components_last(samples, rank))
        axes = points.dim() - len(shape)
        has_joints = self.joints and len(shape) - 1 > (0 if lengths is None else lengths.dim())
        return Tracks(
            points.unsqueeze(axes).flatten(axes, -2),
            counts.reshape(-1, 1),
            usable.reshape(-1, shape[-1]),
            clock.to(x.device).expand(shape).reshape(-1, shape[-1]),
            shape[-2] if has_joints else 1,
        )

    def restored(self, points: Tensor, given: Tracks, like: Tensor) -> Tensor:
        """Packed sequences in the layout and dtype of the user's points."""
        rank, time = self.geometry.point_rank, self.gate.time_of(like)
        x = self.geometry.unpack_beside(repeat_last(points, given.lengths), given.points).to(
            like.dtype
        )
        return x.reshape(like.movedim(time, -1 - rank).shape).movedim(-1 - rank, time).contiguous()
