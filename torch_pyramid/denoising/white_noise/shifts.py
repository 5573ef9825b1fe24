"""Analyse, let a network filter the details, synthesise, and average over shifts."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid._runtime import has_values
from torch_pyramid.denoising.tracks import Tracks
from torch_pyramid.denoising.white_noise.method import WhiteNoiseMethod
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import boundary_index, take
from torch_pyramid.transform.constant import Constant
from torch_pyramid.transform.reference.levels import ReferencePyramid
from torch_pyramid.transform.weights import Filters, design_weights

_SAMPLES_AT_ONCE = 1 << 16


class _WorldFramePoses(Geometry):
    """Poses whose details are plain logarithms, so that filtering rotations moves no position."""

    is_flat = False

    def __init__(self, poses: Geometry) -> None:
        super().__init__()
        self.poses = poses

    def log(self, base: Tensor, point: Tensor) -> Tensor:
        return self.poses.log(base, point)

    def exp(self, base: Tensor, tangent: Tensor) -> Tensor:
        return self.poses.exp(base, tangent)


class ShiftedPyramid(WhiteNoiseMethod):
    """A subclass says how its network filters the details."""

    def __init__(
        self, geometry: Geometry, network: nn.Module, shifts: int, filters: dict[str, Any]
    ) -> None:
        super().__init__(geometry, network)
        weights = design_weights(Filters(zeros="circle", shift=0, **filters))
        self.gamma, self.alpha = weights.gamma, Constant(weights.up.weights)
        self.levels = int(filters["levels"])
        spec = weights.spec(geometry.name, "tangent", "reflect", False)
        frame = _WorldFramePoses(geometry) if geometry.has_position else geometry
        self.pyramid = ReferencePyramid(frame, spec)
        self.shifts, self.period = grid_shifts(shifts, self.levels), 2 << self.levels
        self.reach = spec.reach(self.levels) + 200 + (150 << self.levels)

    def xi(self) -> Tensor:
        return self.gamma.xi()

    def smoothed(self, tracks: Tracks, noise: Tensor) -> Tensor:
        points, offsets = tracks.points, [0] if self.training else self.shifts
        at_once, room = len(offsets), points.shape[-1] + max(offsets)
        if not torch.jit.is_scripting():
            if has_values(points):  # a few shifts at a time stay in the cache
                at_once = max(1, min(at_once, _SAMPLES_AT_ONCE // tracks.usable.numel()))
            else:  # whole periods make every level's length a plain multiple, which traces fast
                room = (room // self.period + 2) * self.period
        copies = [
            self._estimates(tracks, noise, shifts, room)
            for shifts in torch.tensor(offsets, device=points.device).split(at_once)
        ]
        first = copies[0].narrow(-3, 0, 1)
        ways = torch.cat([self.geometry.log(first, group) for group in copies], -3)
        return self.geometry.exp(first.squeeze(-3), ways.mean(-3))

    def _estimates(self, tracks: Tracks, noise: Tensor, shifts: Tensor, room: int) -> Tensor:
        """One estimate for each shift, `(..., S, N, T)`."""
        points, lengths = tracks.points, tracks.lengths
        ends, alpha = (lengths + shifts[:, None, None]).flatten(0, 1), self.alpha(points)
        late, noise, usable, clock = [
            delayed(part, lengths, shifts, room).flatten(-3, -2)
            for part in (points, noise, tracks.usable.to(points.dtype), tracks.clock)
        ]
        sequences = self.pyramid.coarsen(late, self.gamma(points), ends)
        details = self.pyramid.details(sequences, alpha, ends)
        details = self.filtered(
            details, noise, Tracks(late, ends, usable > 0, clock, tracks.joints)
        )
        cleaned = self.pyramid.rebuild(sequences[0], details, alpha, ends)
        cleaned = cleaned.unflatten(-2, (shifts.shape[0], points.shape[-2]))
        return realigned(cleaned, shifts, points.shape[-1])

    def inside(self, level: int, lengths: Tensor, detail: Tensor) -> Tensor:
        """1 for the details of a level that are not padding, else 0."""
        places = torch.arange(detail.shape[-1], device=lengths.device)
        return (places * (1 << (self.levels - 1 - level)) < lengths).to(detail.dtype)

    def filtered(self, details: list[Tensor], noise: Tensor, tracks: Tracks) -> list[Tensor]:
        """Each level's details without their noise."""
        raise NotImplementedError


def grid_shifts(count: int, levels: int) -> list[int]:
    """`count` evenly spaced shifts below `2^levels` that best cancel every level's aliasing."""
    period, turns = 1 << levels, np.arange(count)

    def aliasing(stride: int) -> float:
        phases = np.outer(0.5 ** np.arange(1, levels + 1), turns * stride)
        return round(float((np.abs(np.exp(2j * np.pi * phases).mean(1)) ** 2).sum()), 9)

    stride = min(range(1, min(period, 256), 2), key=aliasing)
    return [turn * stride % period for turn in range(count)]


def delayed(values: Tensor, lengths: Tensor, shifts: Tensor, count: int) -> Tensor:
    """From `(..., N, T)` to `(..., S, N, count)`: each shift's sequence, after a mirrored start."""
    positions = torch.arange(count, device=values.device) - shifts[:, None, None]
    copies = values.unsqueeze(-3).expand(list(values.shape[:-2]) + [shifts.shape[0], -1, -1])
    return take(copies, boundary_index(positions, lengths - 1, "reflect"))


def realigned(values: Tensor, shifts: Tensor, count: int) -> Tensor:
    """Undo `delayed`, to `(..., S, N, count)`."""
    return take(values, torch.arange(count, device=values.device) + shifts[:, None, None])
