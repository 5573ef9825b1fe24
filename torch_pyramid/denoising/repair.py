"""What denoisers do before the pyramid: fill dropouts, gauge the noise, take out spikes."""

import torch
from torch import Tensor, nn

from torch_pyramid.denoising.streams import from_streams, local_mean, shifted, to_streams
from torch_pyramid.manifolds.geometry import Geometry, smooth_norm
from torch_pyramid.transform.boundary import boundary_index, take


class Repair(nn.Module):
    """For points `(*components, N, T)`, with `lengths` `(N, 1)` and `valid` `(N, T)`."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__()
        self.geometry = geometry

    def streams(self, tangent: Tensor) -> Tensor:
        return to_streams(tangent, self.geometry.detail_rank, self.geometry.has_position)

    def neighbours(self, points: Tensor, lengths: Tensor) -> Tensor:
        """The way to the samples at -3..3 as streams `(d, G, N, 7, T)`, mirrored at the ends."""
        times = torch.arange(points.shape[-1], device=points.device)
        around = [
            take(points, boundary_index(times + offset, lengths - 1, "reflect"))
            for offset in range(-3, 4)
        ]
        return self.streams(self.geometry.log(points.unsqueeze(-2), torch.stack(around, -2)))

    def roughness(self, neighbours: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
        """Fourth differences, scaled to keep white noise, and where they are sound (0 or 1)."""
        _, far_left, left, _, right, far_right, _ = neighbours.unbind(-2)
        weight = valid.to(neighbours.dtype)
        sound = (
            weight
            * shifted(weight, -2)
            * shifted(weight, -1)
            * shifted(weight, 1)
            * shifted(weight, 2)
        )
        return (far_left + far_right - 4 * (left + right)) / 70**0.5, sound

    def local_noise(self, roughness: Tensor, sound: Tensor) -> Tensor:
        """The RMS length of the noise within about 100 samples, `(G, N, T)`, despite spikes."""
        length = smooth_norm(roughness.square().sum(0), 1e-24)
        typical = local_mean(length.sqrt(), sound, 6).clamp_min(1e-6).square()
        return 1.09 * local_mean(length.minimum(2.5 * typical), sound, 7).clamp_min(1e-12)

    def despike(self, points: Tensor, neighbours: Tensor, noise: Tensor) -> Tensor:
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
        return self.geometry.exp(points, from_streams(tangent, self.geometry.log(points, points)))

    def bridge(
        self, points: Tensor, valid: Tensor, clock: Tensor, noise: Tensor | None = None
    ) -> Tensor:
        """Fill each dropout from the samples around it; one at an end repeats the nearest sample.

        Without `noise` the bridge is a geodesic. With it, it is a cubic that also meets the
        velocity on both sides, as far as that stands out of the noise.
        """
        before, after = nearest_valid(valid)
        began, ended = take(clock, before), take(clock, after)
        span = torch.where(after > before, ended - began, 1.0)
        s = (clock - began) * (after > before) / span
        start = take(points, before)
        chord = self.geometry.log(start, take(points, after))
        tangent = s * chord
        if noise is not None:
            earlier = take(before, (before - 3).clamp_min(0))
            later = take(after, (after + 3).clamp_max(points.shape[-1] - 1))
            entering = self._bend(
                -self.geometry.log(start, take(points, earlier)),
                began - take(clock, earlier),
                chord,
                span,
                noise,
            )
            leaving = self._bend(
                self.geometry.log(start, take(points, later)) - chord,
                take(clock, later) - ended,
                chord,
                span,
                noise,
            )
            # Velocity says little about the middle of a long dropout.
            trust = span / (1 + span / 40)
            tangent = tangent + trust * s * (1 - s) * ((1 - s) * entering - s * leaving)
        return torch.where(valid, points, self.geometry.exp(start, tangent))

    def _bend(
        self, way: Tensor, steps: Tensor, chord: Tensor, span: Tensor, noise: Tensor
    ) -> Tensor:
        """How the velocity along `way` differs from the chord's, shrunk by its noise."""
        count = torch.where(steps > 0, steps, 1.0)
        bend = self.streams((way / count - chord / span) * (steps > 0))
        energy = bend.square().sum(0)
        return from_streams(bend * (energy / (energy + 12 * (noise / count).square() + 1e-30)), way)


def _shorter(first: Tensor, second: Tensor) -> Tensor:
    """The squared length of the shorter vector."""
    return first.square().sum(0).minimum(second.square().sum(0))


def nearest_valid(valid: Tensor) -> tuple[Tensor, Tensor]:
    """For each sample, the nearest valid one at or before it, and at or after it.

    Where one side has none, both are that of the other side.
    """
    count = valid.shape[-1]
    seen = valid.long().cumsum(-1)
    times = torch.arange(count, device=valid.device).expand_as(seen)
    # Slot k gets the place of the k-th valid sample; invalid ones add 0.
    places = torch.zeros_like(seen).scatter_add(-1, (seen - 1).clamp_min(0), times * valid)
    following = (seen - valid.long()).minimum(seen[..., -1:] - 1)
    return places.gather(-1, (seen - 1).clamp_min(0)), places.gather(-1, following.clamp_min(0))
