"""Analyse, let a network filter the details, synthesise, and average over shifts."""

from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid._runtime import has_values
from torch_pyramid.denoising.bands.decomposition import split_bands, velocities
from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.shifted.spinning import delayed, grid_shifts, realigned
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import take
from torch_pyramid.transform.constant import Constant
from torch_pyramid.transform.reference import ReferencePyramid
from torch_pyramid.transform.weights import design_weights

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


class ShiftedPyramid(nn.Module):
    """A subclass says how its network filters the details. See `Sequences` for the shapes."""

    def __init__(
        self, geometry: Geometry, network: nn.Module, shifts: int, filters: dict[str, Any]
    ) -> None:
        super().__init__()
        self.network, self.geometry, self.repair = network, geometry, Repair(geometry)
        weights = design_weights(zeros="circle", shift=0, **filters)
        self.gamma, self.alpha = weights.gamma, Constant(weights.up.weights)
        self.levels = int(filters["levels"])
        plan = weights.plan(geometry.name, "tangent", "reflect", False)
        frame = _WorldFramePoses(geometry) if geometry.has_position else geometry
        self.pyramid = ReferencePyramid(frame, plan)
        self.shifts, self.period = grid_shifts(shifts, self.levels), 2 << self.levels
        self.reach = plan.reach(self.levels) + 200 + (150 << self.levels)

    def forward(
        self,
        points: Tensor,
        lengths: Tensor,
        usable: Tensor,
        clock: Tensor,
        joints: int,
        strength: float,
    ) -> Tensor:
        points = self.repair.bridge(points, usable, clock)
        lead = self._lead(points, lengths, clock)
        points, noise = self._repaired(self.geometry.exp(points, -lead), lengths, usable, strength)
        offsets = [0] if self.training else self.shifts
        at_once, room = len(offsets), points.shape[-1] + max(offsets)
        if not torch.jit.is_scripting():
            if has_values(points):  # a few shifts at a time stay in the cache
                at_once = max(1, min(at_once, _SAMPLES_AT_ONCE // usable.numel()))
            else:  # whole periods make every level's length a plain multiple, which traces fast
                room = (room // self.period + 2) * self.period
        copies = [
            self._estimates(points, lengths, usable, noise, shifts, room, joints)
            for shifts in torch.tensor(offsets, device=points.device).split(at_once)
        ]
        first = copies[0].narrow(-3, 0, 1)
        ways = torch.cat([self.geometry.log(first, group) for group in copies], -3)
        return self.geometry.exp(self.geometry.exp(first.squeeze(-3), ways.mean(-3)), lead)

    def _lead(self, points: Tensor, lengths: Tensor, clock: Tensor) -> Tensor:
        """How far each point is ahead of where an even clock would have caught it."""
        places = torch.arange(clock.shape[-1], device=clock.device)
        following = (places + 1).minimum(lengths - 1)
        steps = self.geometry.log(points, take(points, following))
        velocity = velocities(steps, take(clock, following) - clock, lengths, 4)[-1]
        return velocity * split_bands(clock - places, lengths, 3).sum(0)

    def _repaired(
        self, points: Tensor, lengths: Tensor, usable: Tensor, strength: float
    ) -> tuple[Tensor, Tensor]:
        """Points without spikes and dropouts, and the size of their noise."""
        neighbours = self.repair.neighbours(points, lengths)
        roughness, sound = self.repair.roughness(neighbours, usable)
        noise = self.repair.local_noise(roughness, sound) * strength
        points = self.repair.despike(points, neighbours, noise)
        even = torch.arange(points.shape[-1], device=points.device).to(points.dtype)
        return self.repair.bridge(points, usable, even.expand_as(usable), noise), noise

    def _estimates(
        self,
        points: Tensor,
        lengths: Tensor,
        usable: Tensor,
        noise: Tensor,
        shifts: Tensor,
        room: int,
        joints: int,
    ) -> Tensor:
        """One estimate for each shift, `(..., S, N, T)`."""
        ends, alpha = (lengths + shifts[:, None, None]).flatten(0, 1), self.alpha(points)
        late, noise, present = [
            delayed(part, lengths, shifts, room).flatten(-3, -2)
            for part in (points, noise, usable.to(points.dtype))
        ]
        sequences = self.pyramid.coarsen(late, self.gamma(points), ends)
        details = self.pyramid.details(sequences, alpha, ends)
        details = self.filtered(details, noise, present, ends, joints)
        cleaned = self.pyramid.rebuild(sequences[0], details, alpha, ends)
        cleaned = cleaned.unflatten(-2, (shifts.shape[0], points.shape[-2]))
        return realigned(cleaned, shifts, points.shape[-1])

    def inside(self, level: int, lengths: Tensor, detail: Tensor) -> Tensor:
        """1 for the details of a level that are not padding, else 0."""
        places = torch.arange(detail.shape[-1], device=lengths.device)
        return (places * (1 << (self.levels - 1 - level)) < lengths).to(detail.dtype)

    def filtered(
        self, details: list[Tensor], noise: Tensor, usable: Tensor, lengths: Tensor, joints: int
    ) -> list[Tensor]:
        """Each level's details without their noise."""
        raise NotImplementedError
