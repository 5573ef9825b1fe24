"""What the methods for white noise do around their networks."""

import torch
from torch import Tensor, nn

from torch_pyramid.denoising.quantities import from_quantities
from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.tracks import Estimate, Tracks, following, places_of
from torch_pyramid.denoising.unrolling import FOUR_POINT, FlatDetails, velocities
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import take


class WhiteNoiseMethod(nn.Module):
    """Evens out the clock, gauges the noise, and takes out spikes and gaps. A subclass smooths."""

    def __init__(self, geometry: Geometry, network: nn.Module) -> None:
        super().__init__()
        self.network, self.geometry, self.repair = network, geometry, Repair(geometry)
        self.unevenness = FlatDetails(levels=3, **FOUR_POINT)

    def forward(self, tracks: Tracks, strength: float) -> Estimate:
        lengths, usable = tracks.lengths, tracks.usable
        points = self.repair.bridge(tracks.points, usable, tracks.clock)
        lead = self._lead(points, tracks)
        points = self.geometry.exp(points, -lead)
        neighbours = self.repair.neighbours(points, lengths)
        roughness, sound = self.repair.roughness(neighbours, usable)
        noise = self.repair.local_noise(roughness, sound) * strength
        points, spikes = self._despiked(points, neighbours, noise)
        even = places_of(tracks).to(points.dtype).expand_as(usable)
        points = self.repair.bridge(points, usable, even, noise)
        points = self.smoothed(Tracks(points, lengths, usable, even, tracks.joints), noise)
        return Estimate(self.geometry.exp(points, lead), spikes & usable)

    def smoothed(self, tracks: Tracks, noise: Tensor) -> Tensor:
        """The points without their noise, whose RMS length is `(G, N, T)`."""
        raise NotImplementedError

    def _lead(self, points: Tensor, tracks: Tracks) -> Tensor:
        """How far each point is ahead of where an even clock would have caught it."""
        clock, lengths, after = tracks.clock, tracks.lengths, following(tracks)
        steps = self.geometry.log(points, take(points, after))
        velocity = velocities(steps, take(clock, after) - clock, lengths, 4)[-1]
        return velocity * self.unevenness((clock - places_of(tracks))[None], lengths).sum([0, 1])

    def _despiked(self, points: Tensor, neighbours: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """Move each sample that stands far from the median of its neighbours to their robust mean.

        A median follows steps and ramps, so real jumps and fast motion are left alone.
        """
        # Exact data has next to no noise, and its ratios must not overflow.
        noise = noise + 1e-6 * neighbours.abs().sum([0, -2]).detach()
        ways = neighbours / noise.unsqueeze(-2)
        centre = ways.mean(-2, keepdim=True)
        for _ in range(3):
            weights = ((ways - centre).square().sum(0) + 1).rsqrt()
            centre = (ways * weights).sum(-2, keepdim=True) / weights.sum(-2, keepdim=True)
        spreads = (ways - centre).square().sum(0) + 1
        closeness = spreads.reciprocal()
        usual = 2 / (closeness[..., :3, :] + closeness[..., 4:, :]).mean(-2)
        # A peak, a corner or an end also stands off the median, but its neighbours lead up to it.
        left3, left2, left1, _, right1, right2, right3 = ways.unbind(-2)
        surprise = _shorter(2 * left1 - left2, 2 * right1 - right2)
        bend = _shorter(left1 - 2 * left2 + left3, right1 - 2 * right2 + right3)
        excess = spreads[..., 3, :].minimum(surprise + 2) / usual.maximum(bend - 8)
        spike = torch.sigmoid(8 * (excess.log() - 1.5))
        tangent = spike * centre.squeeze(-2) * noise
        tangent = from_quantities(tangent, self.geometry.log(points, points))
        return self.geometry.exp(points, tangent), spike.amax(0) > 0.5


def _shorter(first: Tensor, second: Tensor) -> Tensor:
    """The squared length of the shorter vector."""
    return first.square().sum(0).minimum(second.square().sum(0))
