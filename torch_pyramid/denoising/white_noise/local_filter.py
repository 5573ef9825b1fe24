"""`network="kernels"`: from invariants of the details, a U-Net gives a local linear filter."""

from typing import Any

import torch
from torch import Tensor

from torch_pyramid.denoising.quantities import from_quantities, shifted
from torch_pyramid.denoising.tracks import Tracks
from torch_pyramid.denoising.white_noise import wiener
from torch_pyramid.denoising.white_noise.shifts import ShiftedPyramid
from torch_pyramid.denoising.white_noise.unet import UNet
from torch_pyramid.denoising.white_noise.wiener import (
    apply,
    local_covariance,
    ridge_inverse,
    upsampled,
)
from torch_pyramid.manifolds.geometry import Geometry, smooth_norm
from torch_pyramid.transform.boundary import take

# Stored weights depend on every number in this file.
_FEATURES = 18
_TAPS = 20


class LocalFilterMethod(ShiftedPyramid):
    """The filter mixes four first guesses at each detail, and those of its neighbours."""

    def __init__(
        self, geometry: Geometry, width: int, shifts: int, filters: dict[str, Any]
    ) -> None:
        depths = range(filters["levels"])
        widths = [width * (depth + 2) // 6 if depth < 3 else width for depth in depths]
        super().__init__(geometry, UNet(widths[::-1], _FEATURES, _TAPS), shifts, filters)

    def filtered(self, details: list[Tensor], noise: Tensor, tracks: Tracks) -> list[Tensor]:
        groups, coarser, lengths = noise.shape[0], noise, tracks.lengths
        usable = tracks.usable.to(noise.dtype)
        features: list[Tensor] = []
        masks: list[Tensor] = []
        bases: list[Tensor] = []
        units: list[Tensor] = []
        present: list[Tensor] = []
        for level, detail in enumerate(details):
            period, inside = 1 << (self.levels - 1 - level), self.inside(level, lengths, detail)
            places = torch.arange(detail.shape[-1], device=detail.device) * period
            vectors = self.repair.quantities(detail) * inside
            units.append(_unit(vectors, take(noise, places), period))
            present.append(take(usable, places))
            wide = wiener.wide_covariance(vectors / units[-1], inside)
            above = wide if level == 0 else upsampled(coarser, wide.shape[-1], 2)
            guesses, coarser = _guesses(vectors / units[-1], inside, wide, above), wide
            near = [shifted(guesses[:, :3], offset) for offset in (-2, -1, 1, 2)]
            far = [shifted(guesses[:, :2], offset) for offset in (-3, 3)]
            bases.append(torch.cat([guesses] + near + far, 1))
            setting = self._setting(units[-1], present[-1])
            features.append(_rows(torch.cat([_invariants(guesses, wide), setting])))
            masks.append(_rows(inside.expand(1, groups, -1, -1)))

        taps = self.network(features, masks, tracks.joints * groups)
        filtered: list[Tensor] = []
        for level, basis in enumerate(bases):
            weights = taps[level].to(basis.dtype).unflatten(0, (-1, groups)).permute(3, 1, 0, 2)
            removed = basis[:, 0] - basis[:, 1] - (basis * weights.contiguous()).sum(1)
            if not self.training:
                # No noise is eight times its usual size: that is a jump, or exact data, and stays.
                excess = removed.square().mean(0) * present[level] / 8**2
                removed = removed * (1 + excess.square()).pow(-0.25)
            filtered.append(from_quantities((basis[:, 0] - removed) * units[level], details[level]))
        return filtered

    def _setting(self, unit: Tensor, usable: Tensor) -> Tensor:
        """Features apart from the details: noise as an angle, kind of quantity, parity and gaps."""
        is_position = torch.zeros_like(unit)
        if self.geometry.has_position:
            is_position = is_position + (torch.arange(2, device=unit.device) == 0)[:, None, None]
        is_angle = (1 - is_position) * float(self.geometry.has_angles)
        size = is_angle * (unit.clamp(1e-5, 1.0).log() + 5) / 2
        parity = (torch.arange(unit.shape[-1], device=unit.device) % 2 * 2 - 1).to(unit.dtype)
        return torch.stack(
            [size, is_position, parity.expand_as(unit), (1 - usable).expand_as(unit)]
        )


def _unit(vectors: Tensor, noise: Tensor, period: int) -> Tensor:
    """White noise has details of about unit variance in this unit, at every level."""
    unit = noise * (0.5 / vectors.shape[0] / period) ** 0.5
    # Exact data has next to no noise, and its ratios must not overflow.
    return smooth_norm(unit.square() + 1e-8 * vectors.square().sum(0), 1e-24)


def _guesses(details: Tensor, inside: Tensor, wide: Tensor, above: Tensor) -> Tensor:
    """The details, and their Wiener estimates by the wide, the coarser and the local covariance."""
    strictness = 8
    local = ridge_inverse(local_covariance(details, inside) / strictness)
    guesses = [
        details,
        wiener.first_estimate(details, inside, wide),
        details - wiener.noise_part(details, above / strictness),
        details - apply(local, details),
    ]
    return torch.stack(guesses, 1)


def _invariants(guesses: Tensor, wide: Tensor) -> Tensor:
    """`(features, G, N, T)`, each of size about 1, and unchanged by rotating the components."""
    energies, pair, count = guesses.square().sum(0), guesses[:, :2], guesses.shape[-1]
    cosines: list[Tensor] = []
    for before, after in ((-1, 0), (-1, 1), (-2, 2)):
        product = (shifted(pair, before) * shifted(pair, after)).sum(0)
        energy = (shifted(energies[:2], before) + shifted(energies[:2], after)) / 2
        cosines.append(2 * product / (1 + energy))
    agreement = 2 * (guesses[:, 0] * guesses[:, 1]).sum(0) / (1 + energies[0])
    variance = upsampled(wide.diagonal(0, 0, 1).mean(-1), count, 4)
    squares = upsampled(wide.square().sum([0, 1]), count, 4)
    lopsidedness = squares / (guesses.shape[0] ** 2 * variance.square() + 1e-3)
    spread = [agreement, _squashed(variance), variance.clamp_max(3.0) - 1.5, 4 * lopsidedness - 2]
    return torch.cat([_squashed(energies)] + cosines + [torch.stack(spread)])


def _squashed(energy: Tensor) -> Tensor:
    return energy.clamp_max(1e6).log1p() / 2 - 0.5


def _rows(features: Tensor) -> Tensor:
    """From `(features, G, N, T)` to `(N · G, T, features)`."""
    return features.permute(2, 1, 3, 0).flatten(0, 1).contiguous()
