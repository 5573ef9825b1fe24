"""The details of a curve that is unrolled into flat space, by a stationary layer."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torch_pyramid.denoising.tracks import Tracks, following
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import boundary_index, take
from torch_pyramid.transform.layer import PseudoReversePyramid

FOUR_POINT: dict[str, Any] = {
    "mask": "four_point",
    "decimation": "centered",
    "xi": None,
    "taps": None,
}


class FlatDetails(nn.Module):
    """From channels `(c, N, T)` to their details `(levels, c, N, T)`, the finest first."""

    def __init__(self, **filters: Any) -> None:
        super().__init__()
        self.layer = PseudoReversePyramid(
            "euclidean", stationary=True, boundary="reflect", validate=False, **filters
        )
        self.layer.restoring.clear()  # the denoiser answers for its state dicts

    def forward(self, channels: Tensor, lengths: Tensor) -> Tensor:
        details = self.layer(channels.transpose(0, 1).unsqueeze(-1), lengths[:, 0]).details
        return torch.stack([detail.squeeze(-1).transpose(0, 1) for detail in details[::-1]])


class Unrolled(NamedTuple):
    """Points as `pilot ⊕ offset`, their details as `FlatDetails` has them, and their velocity.

    The details are without those of steady motion, which are `trends` times `clock_details`.
    """

    pilot: Tensor
    offset: Tensor
    details: Tensor
    velocity: Tensor
    trends: Tensor
    clock_details: Tensor


class UnrolledPyramid(nn.Module):
    """Summed steps unroll a curve, so that the details of all levels share one frame and add up."""

    def __init__(self, geometry: Geometry, filters: dict[str, Any]) -> None:
        super().__init__()
        self.geometry, self.levels = geometry, int(filters["levels"])
        self.wiggles = FlatDetails(levels=2, **FOUR_POINT)
        self.details = FlatDetails(**filters)

    def forward(self, tracks: Tracks) -> Unrolled:
        points, lengths, clock, after = (
            tracks.points,
            tracks.lengths,
            tracks.clock,
            following(tracks),
        )
        # The steps of a smoother pilot unroll the curve with less distortion than its own.
        rough = self._summed_steps(points, after)
        wiggles = self.wiggles(rough.flatten(0, -3), lengths).sum(0)
        pilot = self.geometry.exp(points, -wiggles.reshape(rough.shape))
        offset = self.geometry.log(pilot, points)
        curve = (self._summed_steps(pilot, after) + offset).flatten(0, -3)
        velocity = velocities(
            take(curve, after) - curve, take(clock, after) - clock, lengths, self.levels + 1
        )
        both = self.details(torch.cat([curve, clock.unsqueeze(0)]), lengths)
        # Steady motion has details where the clock is uneven, and at the mirrored ends.
        trends, of_clock = velocity[1:], both[:, -1:]
        details = both[:, :-1] - trends * of_clock
        return Unrolled(pilot, offset, details, velocity[0], trends, of_clock)

    def without(self, unrolled: Unrolled, noise: Tensor) -> Tensor:
        """Synthesis: the points, less what was taken off their details, `(c, N, T)` in all."""
        offset = unrolled.offset
        return self.geometry.exp(
            unrolled.pilot, offset - noise.reshape(offset.shape).to(offset.dtype)
        )

    def _summed_steps(self, points: Tensor, after: Tensor) -> Tensor:
        steps = self.geometry.log(points, take(points, after))
        return steps.cumsum(-1) - steps


def velocities(steps: Tensor, durations: Tensor, lengths: Tensor, levels: int) -> Tensor:
    """`(levels, ..., N, T)`: the mean velocity over about `2^level` steps to either side."""
    places, size = torch.arange(steps.shape[-1], device=steps.device), list(steps.shape)
    sums, means = torch.cat([steps.flatten(0, -3), durations.unsqueeze(0)]), [steps]
    for level in range(levels):
        left = boundary_index(places - (1 << level), lengths - 1, "reflect")
        right = boundary_index(places + (1 << level), lengths - 1, "reflect")
        sums = (take(sums, left) + take(sums, right)) / 2 + sums
        means.append((sums[:-1] / sums[-1].clamp_min(1e-12)).reshape(size))
    return torch.stack(means[1:])
