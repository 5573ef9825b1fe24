"""One network finds outliers, which are bridged like gaps. Another scales the details."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from torch_pyramid._runtime import at_least_float32
from torch_pyramid.denoising.bands.decomposition import (
    blocks,
    interpolated,
    split_bands,
    velocities,
)
from torch_pyramid.denoising.bands.features import (
    band_features,
    principal_axes,
    setting,
    squashed,
    typical,
)
from torch_pyramid.denoising.bands.network import DilatedNetwork
from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.streams import local_mean
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import take

_LAGS = 7


class BandNetworks(nn.Module):
    """All the weights. They fit every manifold."""

    def __init__(self, levels: int, width: int) -> None:
        super().__init__()
        features = 3 * _LAGS + 3
        self.outliers = DilatedNetwork(features, features, width * 2 // 3, [-3.0])
        # Untrained, it is a plain low-pass filter.
        biases = [4.0 - 1.8 * depth for depth in range(levels)] * 3
        self.gains = DilatedNetwork(2 * levels + 8, 6 * levels, width, biases)


class BandMethod(nn.Module):
    """See `Sequences` for the shapes. Tangents are taken three components at a time.

    Vectors with more than three channels are denoised as separate sequences of three.
    """

    def __init__(self, geometry: Geometry, levels: int, width: int) -> None:
        super().__init__()
        self.network, self.geometry = BandNetworks(levels, width), geometry
        self.repair, self.levels, self.lags = Repair(geometry), levels, _LAGS
        self.slight_angle = math.radians(0.07)
        self.outlier_logit = 0.5  # a little more than even odds, to do no harm
        self.period, self.reach = 4, 1024 + (4 << levels)

    def forward(
        self,
        points: Tensor,
        lengths: Tensor,
        usable: Tensor,
        clock: Tensor,
        joints: int,
        strength: float,
    ) -> Tensor:
        return self.with_logits(points, lengths, usable, clock, joints, strength)[0]

    def with_logits(
        self,
        points: Tensor,
        lengths: Tensor,
        usable: Tensor,
        clock: Tensor,
        joints: int,
        strength: float,
    ) -> tuple[Tensor, Tensor]:
        """The estimate, and the logits `(G, N, T)` that say where outliers are, for training."""
        size = points.shape[0]
        if self.geometry.is_flat:
            points = _triples(points).flatten(1, 2)
            copies = (size + 2) // 3
            lengths, usable, clock = [part.repeat(copies, 1) for part in (lengths, usable, clock)]
        # A Wiener filter's logit is the logarithm of noise over signal, in energy.
        shift = 2 * math.log(strength)
        bridged = self.repair.bridge(points, usable, clock)
        logits, noise = self._outliers(bridged, lengths, usable, clock, joints)
        sound = usable & (logits.amax(0) + min(shift, shift / 2) < self.outlier_logit)
        sound = sound | (usable & ~sound.any(-1, keepdim=True))
        bridged = self.repair.bridge(points, sound, clock, noise)
        estimate = self._smoothed(bridged, lengths, sound, clock, joints, shift)
        if self.geometry.is_flat:
            estimate = _components(estimate.unflatten(1, ((size + 2) // 3, -1)), size)
        return estimate, logits

    def _is_angle(self, like: Tensor) -> Tensor:
        """`(G or 1, 1, 1)`. Unlike lengths, angles have a natural scale."""
        if self.geometry.has_position:
            return torch.arange(2, dtype=like.dtype, device=like.device).reshape(2, 1, 1)
        return like.new_full([1, 1, 1], float(self.geometry.radius < 4))

    def _energy(self, tangent: Tensor) -> Tensor:
        """`(G, ...)`: squared lengths, for a pose of its position and of its rotation."""
        squares = tangent.flatten(0, self.geometry.detail_rank - 1).square()
        return squares.unflatten(0, (2 if self.geometry.has_position else 1, -1)).sum(1)

    def _outliers(
        self, points: Tensor, lengths: Tensor, usable: Tensor, clock: Tensor, joints: int
    ) -> tuple[Tensor, Tensor]:
        """Logits and the size of the noise, from the ways to samples 1, 2, 4, ... places away."""
        places = torch.arange(points.shape[-1], device=points.device)
        lags = (2 ** torch.arange(self.lags, dtype=torch.long, device=points.device)).unsqueeze(1)
        sides, last = torch.cat([-lags, lags]), lengths.unsqueeze(1) - 1
        # Beyond an end, look twice as far the other way.
        index = places + sides
        index = torch.where((index < 0) | (index > last), places - 2 * sides, index)
        index = index.clamp_min(0).minimum(last).flatten(1)
        around = take(points.detach(), index).unflatten(-1, (2 * self.lags, -1))
        ways = self.geometry.log(points.detach().unsqueeze(-2), around)
        left, right = ways.chunk(2, -2)
        early, late = (
            take(clock, index).unflatten(-1, (2 * self.lags, -1)) - clock.unsqueeze(1)
        ).chunk(2, -2)
        off_line = (left * late - right * early) / (early.abs() + late.abs()).clamp_min(1e-9)
        energies = torch.cat([self._energy(off_line), self._energy(ways)], -2).permute(2, 0, 1, 3)
        present = usable.to(points.dtype)
        unit = typical(energies[0] + 1e-8 * energies[self.lags], present, lengths)
        features = torch.cat(
            [squashed(energies / unit), setting(unit, self._is_angle(unit), present)]
        )
        pooled = blocks(features * (places < lengths))
        return self.network.outliers(features, pooled, lengths, joints)[0], unit.sqrt()

    def _smoothed(
        self,
        points: Tensor,
        lengths: Tensor,
        usable: Tensor,
        clock: Tensor,
        joints: int,
        shift: float,
    ) -> Tensor:
        """The points less the noise in their bands."""
        following = (torch.arange(points.shape[-1], device=points.device) + 1).minimum(lengths - 1)
        # Summed steps unroll the curve. Those of a smoother pilot do so with less distortion.
        steps = self.geometry.log(points, take(points, following))
        pilot = self.geometry.exp(points, -split_bands(steps.cumsum(-1) - steps, lengths, 2).sum(0))
        steps = self.geometry.log(pilot, take(pilot, following))
        offset = self.geometry.log(pilot, points)
        flat = (steps.cumsum(-1) - steps + offset).flatten(0, -3)
        curve = _triples(flat)
        # Steady motion has details where the clock is uneven, and at the mirrored ends.
        velocity = velocities(
            take(curve, following) - curve, take(clock, following) - clock, lengths, self.levels + 1
        )
        bands = split_bands(curve, lengths, self.levels)
        bands = bands - velocity[1:] * split_bands(clock, lengths, self.levels)[:, None, None]
        # Details are small, so the network's precision is enough from here on.
        dtype = at_least_float32(self.network.gains.head.weight).dtype
        noise = self._noise(bands.to(dtype), velocity[0].to(dtype), lengths, usable, joints, shift)
        return self.geometry.exp(
            pilot, offset - _components(noise, flat.shape[0]).reshape(offset.shape)
        )

    def _noise(
        self,
        bands: Tensor,
        velocity: Tensor,
        lengths: Tensor,
        usable: Tensor,
        joints: int,
        shift: float,
    ) -> Tensor:
        """Of each band, along each of its axes, the share that the network calls noise."""
        count, present = bands.shape[-1], usable.to(bands.dtype)
        inside = (torch.arange(count, device=bands.device) < lengths).to(bands.dtype)
        axes = interpolated(principal_axes(bands.detach(), inside), lengths, count)
        longest, shortest = (axes * bands.unsqueeze(1)).sum(3).unbind(0)
        parts = torch.stack([longest, bands - longest - shortest, shortest])
        energy = bands[0].square().sum(0) + 1e-8 * velocity.square().sum(0)
        unit = typical(energy.detach(), present, lengths)
        fine, coarse = band_features(bands.detach(), parts.detach(), unit, inside)
        fine = torch.cat([fine, setting(unit, self._is_angle(unit), present)])
        logits = self.network.gains(fine, coarse, lengths, joints) + shift
        shares = logits.unflatten(0, (3, self.levels))
        if shift > 0:  # who asks for more gets it, however sure the network is of clean motion
            depths = torch.arange(self.levels, device=bands.device).to(bands.dtype)
            shares = shares.maximum((2.25 * shift - 5 - 2.5 * depths).reshape(-1, 1, 1, 1))
        noise = (shares.sigmoid().unsqueeze(2) * parts).sum([0, 1])
        if self.training:
            return noise
        slight = self._slight_energy(velocity, inside, lengths) / math.exp(shift)
        return noise / (1 + (self._is_angle(unit) * slight / unit).square())

    def _slight_energy(self, velocity: Tensor, inside: Tensor, lengths: Tensor) -> Tensor:
        """A roughness that is slight both as an angle and beside the motion is mostly real shake.

        The motion within 500 samples counts too: a machine that pauses goes on shaking.
        """
        here = (velocity.square().sum(0) / 16).clamp_max(4 * self.slight_angle**2)
        around = local_mean(blocks(here * inside), blocks(inside.unsqueeze(0)).sign(), 7)
        return here.maximum(interpolated(around, lengths, here.shape[-1])).clamp_max(
            self.slight_angle**2
        )


def _triples(components: Tensor) -> Tensor:
    """From `(c, N, T)` to `(3, G, N, T)`, filled up with zeros."""
    padded = functional.pad(components, [0, 0, 0, 0, 0, (3 - components.shape[0] % 3) % 3])
    return padded.unflatten(0, (-1, 3)).transpose(0, 1)


def _components(triples: Tensor, count: int) -> Tensor:
    """The inverse of `_triples`."""
    return triples.transpose(0, 1).flatten(0, 1)[:count]
