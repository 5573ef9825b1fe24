"""One network finds outliers, which are bridged like gaps. Another weighs the details."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from torch_pyramid._runtime import at_least_float32
from torch_pyramid.denoising.bands.features import (
    band_features,
    interpolated,
    pool_by_four,
    principal_axes,
    setting,
    squashed,
    typical,
)
from torch_pyramid.denoising.bands.network import DilatedNetwork
from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.tracks import Estimate, Tracks, places_of, with_samples
from torch_pyramid.denoising.unrolling import Unrolled, UnrolledPyramid
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.sampling.stamps import off_line
from torch_pyramid.transform.boundary import take

_LAGS = 7
_NETWORKS_REACH = 1024


class BandNetworks(nn.Module):
    """All the weights but ξ. They fit every manifold."""

    def __init__(self, levels: int, width: int) -> None:
        super().__init__()
        features = 3 * _LAGS + 3
        self.outliers = DilatedNetwork(features, features, width * 2 // 3, [-3.0])
        # Untrained, it is a plain low-pass filter.
        biases = [4.0 - 1.8 * depth for depth in range(levels)] * 3
        self.gains = DilatedNetwork(2 * levels + 8, 6 * levels, width, biases)


class BandMethod(nn.Module):
    """Tangents are taken three components at a time.

    Vectors and angles with more than three channels are denoised as separate sequences of three.
    `smooth_ends` is 1, or 0 for weights from before version 4, which keep the output that they had.
    """

    smooth_ends: Tensor

    def __init__(self, geometry: Geometry, network: BandNetworks, filters: dict[str, Any]) -> None:
        super().__init__()
        self.network, self.geometry, self.repair = network, geometry, Repair(geometry)
        self.pyramid = UnrolledPyramid(geometry, filters)
        self.levels, self.lags = self.pyramid.levels, _LAGS
        self.outlier_logit = 0.5  # a little more than even odds, to do no harm
        # Who asks for more than strength 1 gets it, however sure the network is of clean motion:
        # half of the finest level goes at this strength, and of one more level at each factor.
        self.sure_strength, self.factor_per_level = 3.0, 1.3
        self.period = 4
        self.filter_reach = 4 * max(1 << self.levels, self.pyramid.details.layer.reach // 4 + 4)
        self.reach = _NETWORKS_REACH + self.filter_reach
        self.register_buffer("smooth_ends", network.gains.head.weight.new_ones(()))

    def xi(self) -> Tensor:
        return self.pyramid.details.layer.xi

    def forward(self, tracks: Tracks, strength: float) -> Estimate:
        return self.with_logits(tracks, strength)[0]

    def with_logits(self, tracks: Tracks, strength: float) -> tuple[Estimate, Tensor]:
        """The estimate, and the logits `(G, N, T)` that say where outliers are, for training."""
        if not self.geometry.has_channels:
            return self._denoised(tracks, strength)
        size = tracks.points.shape[0]
        copies = (size + 2) // 3
        lengths, usable, clock = [
            part.repeat(copies, 1) for part in (tracks.lengths, tracks.usable, tracks.clock)
        ]
        triples = Tracks(
            _triples(tracks.points).flatten(1, 2), lengths, usable, clock, tracks.joints
        )
        estimate, logits = self._denoised(triples, strength)
        points = _components(estimate.points.unflatten(1, (copies, -1)), size)
        return Estimate(points, estimate.outliers.unflatten(0, (copies, -1)).any(0)), logits

    def _denoised(self, tracks: Tracks, strength: float) -> tuple[Estimate, Tensor]:
        points, usable, clock = tracks.points, tracks.usable, tracks.clock
        logits, size = self._outliers(
            with_samples(tracks, self.repair.bridge(points, usable, clock), usable)
        )
        # Dropping a sample does more harm than smoothing it, so caution counts double.
        boldness = math.log(strength) * (2 if strength < 1 else 1)
        sound = usable & (logits.amax(0) + boldness < self.outlier_logit)
        sound = sound | (usable & ~sound.any(-1, keepdim=True))
        bridged = with_samples(tracks, self.repair.bridge(points, sound, clock, size), sound)
        unrolled = self.pyramid(bridged)
        noise = _components(self._noise(unrolled, bridged, strength), unrolled.details.shape[1])
        return Estimate(self.pyramid.without(unrolled, noise), usable & ~sound), logits

    def _setting(self, unit: Tensor, tracks: Tracks) -> Tensor:
        """A missing sample has the staleness 1, and an exact repeat of the one before has -1."""
        points, places = tracks.points.flatten(0, -3), places_of(tracks)
        same = (points == take(points, (places - 1).clamp_min(0))) & (places > 0)
        if self.geometry.has_position:
            is_angle = torch.arange(2, dtype=unit.dtype, device=unit.device).reshape(2, 1, 1)
            repeats = torch.stack([same[:3].all(0), same[3:].all(0)])
        else:  # unlike lengths, angles have a natural scale
            is_angle = unit.new_full([1, 1, 1], float(self.geometry.has_angles))
            repeats = same.all(0, keepdim=True)
        return setting(unit, is_angle, 1 - tracks.usable * (1 + repeats.to(unit.dtype)))

    def _energy(self, tangent: Tensor) -> Tensor:
        """`(G, ...)`: squared lengths, for a pose of its position and of its rotation."""
        squares = tangent.flatten(0, self.geometry.detail_rank - 1).square()
        return squares.unflatten(0, (2 if self.geometry.has_position else 1, -1)).sum(1)

    def _outliers(self, tracks: Tracks) -> tuple[Tensor, Tensor]:
        """Logits and the size of the noise, from the ways to samples 1, 2, 4, ... places away."""
        points, lengths, clock = tracks.points.detach(), tracks.lengths, tracks.clock
        places = places_of(tracks)
        lags = (2 ** torch.arange(self.lags, dtype=torch.long, device=points.device)).unsqueeze(1)
        sides, last = torch.cat([-lags, lags]), lengths.unsqueeze(1) - 1
        # Beyond an end, look twice as far the other way.
        index = places + sides
        index = torch.where((index < 0) | (index > last), places - 2 * sides, index)
        index = index.clamp_min(0).minimum(last).flatten(1)
        around = take(points, index).unflatten(-1, (2 * self.lags, -1))
        ways = self.geometry.log(points.unsqueeze(-2), around)
        left, right = ways.chunk(2, -2)
        lapses = take(clock, index).unflatten(-1, (2 * self.lags, -1)) - clock.unsqueeze(1)
        early, late = lapses.chunk(2, -2)
        strays = self._energy(off_line(left, right, early, late))
        energies = torch.cat([strays, self._energy(ways)], -2).permute(2, 0, 1, 3)
        present = tracks.usable.to(points.dtype)
        unit = typical(energies[0] + 1e-8 * energies[self.lags], present, lengths)
        features = torch.cat([squashed(energies / unit), self._setting(unit, tracks)])
        pooled = pool_by_four(features * (places < lengths))
        return self.network.outliers(features, pooled, lengths, tracks.joints)[0], unit.sqrt()

    def _noise(self, unrolled: Unrolled, tracks: Tracks, strength: float) -> Tensor:
        """`(3, G, N, T)`: of each band, along each of its axes, the share that is noise."""
        # Details are small, so the network's precision is enough from here on.
        dtype = at_least_float32(self.network.gains.head.weight).dtype
        bands, lengths = _triples(unrolled.details.to(dtype)), tracks.lengths
        present, inside = tracks.usable.to(dtype), (places_of(tracks) < lengths).to(dtype)
        axes = interpolated(principal_axes(bands.detach(), inside), lengths, bands.shape[-1])
        longest, shortest = (axes * bands.unsqueeze(1)).sum(3).unbind(0)
        parts = torch.stack([longest, bands - longest - shortest, shortest])
        energy = bands[0].square() + 1e-8 * _triples(unrolled.velocity.to(dtype)).square()
        unit = typical(energy.sum(0).detach(), present, lengths)
        fine, coarse = band_features(bands.detach(), parts.detach(), unit, inside)
        fine = torch.cat([fine, self._setting(unit, tracks)])
        logits = self.network.gains(fine, coarse, lengths, tracks.joints)
        shares = self._at_strength(logits.unflatten(0, (3, self.levels)), strength).sigmoid()
        noise = (shares.unsqueeze(2) * parts).sum([0, 1])
        return noise + self.smooth_ends * self._noise_of_trends(unrolled, shares.amin(0))

    def _noise_of_trends(self, unrolled: Unrolled, shares: Tensor) -> Tensor:
        """A level that is noise has a noisy trend too, which would leave a kink at each end.

        So as far as a level is taken out, it goes by the trend of the next coarser one.
        """
        trends, clock_details = _triples(unrolled.trends.to(shares)), unrolled.clock_details
        steady, noise = trends[-1], torch.zeros_like(trends[-1])
        for level in range(self.levels - 2, -1, -1):
            error = shares[level] * (trends[level] - steady)
            steady = trends[level] - error
            noise = noise + error * (shares[level] * clock_details[level].to(shares))
        return noise

    def _at_strength(self, logits: Tensor, strength: float) -> Tensor:
        """A Wiener filter's logit is the logarithm of noise over signal, in energy."""
        logits = logits + 2 * math.log(strength)
        if strength <= 1:
            return logits
        depths = torch.arange(self.levels, device=logits.device).to(logits.dtype)
        beyond = math.log(strength / self.sure_strength) / math.log(self.factor_per_level) - depths
        return logits.maximum(2.5 * beyond.reshape(-1, 1, 1, 1))


def _triples(components: Tensor) -> Tensor:
    """From `(..., c, N, T)` to `(..., 3, G, N, T)`, filled up with zeros."""
    padded = functional.pad(components, [0, 0, 0, 0, 0, (3 - components.shape[-3] % 3) % 3])
    return padded.unflatten(-3, (-1, 3)).transpose(-4, -3)


def _components(triples: Tensor, count: int) -> Tensor:
    """From `(3, G, N, T)` to the first `count` components."""
    return triples.transpose(0, 1).flatten(0, 1)[:count]
