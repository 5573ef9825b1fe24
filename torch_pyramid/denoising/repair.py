"""What denoisers do before the pyramid: fill dropouts, and gauge the noise."""

import torch
from torch import Tensor, nn

from torch_pyramid.denoising.quantities import from_quantities, local_mean, shifted, to_quantities
from torch_pyramid.manifolds.geometry import Geometry, smooth_norm
from torch_pyramid.sampling.gaps import nearest_valid
from torch_pyramid.transform.boundary import boundary_index, take


class Repair(nn.Module):
    """For points `(*components, N, T)`, with `lengths` `(N, 1)` and `valid` `(N, T)`."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__()
        self.geometry = geometry

    def quantities(self, tangent: Tensor) -> Tensor:
        return to_quantities(tangent, self.geometry.detail_rank, self.geometry.has_position)

    def neighbours(self, points: Tensor, lengths: Tensor) -> Tensor:
        """The way to the samples at -3..3 as quantities `(d, G, N, 7, T)`, mirrored at the ends."""
        times = torch.arange(points.shape[-1], device=points.device)
        around = [
            take(points, boundary_index(times + offset, lengths - 1, "reflect"))
            for offset in range(-3, 4)
        ]
        return self.quantities(self.geometry.log(points.unsqueeze(-2), torch.stack(around, -2)))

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
        bend = self.quantities((way / count - chord / span) * (steps > 0))
        energy = bend.square().sum(0)
        share = energy / (energy + 12 * (noise / count).square()).clamp_min(1e-30)
        return from_quantities(bend * share, way)
