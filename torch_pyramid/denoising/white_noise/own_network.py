"""A user's own network on the details.

It maps a list of `(N, T_level, components)`, coarsest first, to a list like it. Details are in
units of what white noise of the local size would leave at their level.
"""

from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid.denoising.quantities import from_quantities
from torch_pyramid.denoising.tracks import Tracks, places_of
from torch_pyramid.denoising.unrolling import UnrolledPyramid
from torch_pyramid.denoising.white_noise.method import WhiteNoiseMethod
from torch_pyramid.denoising.white_noise.shifts import ShiftedPyramid
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import take

_SPIKE_REACH = 200


class OwnShiftedMethod(ShiftedPyramid):
    """On a decimated pyramid, once for each shift."""

    def filtered(self, details: list[Tensor], noise: Tensor, tracks: Tracks) -> list[Tensor]:
        units: list[Tensor] = []
        given: list[Tensor] = []
        for level, detail in enumerate(details):
            period, quantities = 1 << (self.levels - 1 - level), self.repair.quantities(detail)
            local = take(noise, torch.arange(detail.shape[-1], device=detail.device) * period)
            units.append(_unit(local * (0.5 / period) ** 0.5, quantities, detail))
            given.append(_rows(detail / units[-1] * self.inside(level, tracks.lengths, detail)))
        return _as_details(self.network(given), given, units)


class OwnStationaryMethod(WhiteNoiseMethod):
    """On a stationary pyramid, in one pass."""

    def __init__(self, geometry: Geometry, network: nn.Module, filters: dict[str, Any]) -> None:
        super().__init__(geometry, network)
        self.pyramid = UnrolledPyramid(geometry, filters)
        layer = self.pyramid.details.layer
        self.gains: list[float] = layer.noise_gains()[1:].tolist()
        # The network's own reach is unknown. It gets as much as on a decimated pyramid.
        self.period, self.reach = 1, layer.reach + _SPIKE_REACH + (150 << layer.levels)

    def xi(self) -> Tensor:
        return self.pyramid.details.layer.xi

    def smoothed(self, tracks: Tracks, noise: Tensor) -> Tensor:
        unrolled, inside = self.pyramid(tracks), places_of(tracks) < tracks.lengths
        like, quantities = unrolled.offset, self.repair.quantities(unrolled.offset)
        details = [detail.reshape(like.shape) for detail in unrolled.details.flip(0).unbind(0)]
        units = [_unit(noise * gain, quantities, like) for gain in self.gains]
        given = [_rows(detail / units[level] * inside) for level, detail in enumerate(details)]
        kept = _as_details(self.network(given), given, units)
        return self.pyramid.without(unrolled, (torch.stack(details) - torch.stack(kept)).sum(0))


def _unit(length: Tensor, quantities: Tensor, like: Tensor) -> Tensor:
    """From the RMS length of each quantity to the RMS of each component of a detail."""
    unit = (length / quantities.shape[0] ** 0.5).clamp_min(1e-7)
    return from_quantities(unit.expand_as(quantities), like)


def _rows(detail: Tensor) -> Tensor:
    return detail.flatten(0, -3).permute(1, 2, 0).float()


def _as_details(results: list[Tensor], given: list[Tensor], units: list[Tensor]) -> list[Tensor]:
    if len(results) != len(given):
        raise ValueError(f"the network got {len(given)} levels, and gave {len(results)}")
    details: list[Tensor] = []
    for level, unit in enumerate(units):
        if results[level].shape != given[level].shape:
            raise ValueError(
                f"the network must keep the shape of each level, but turned "
                f"{list(given[level].shape)} into {list(results[level].shape)}"
            )
        details.append(results[level].permute(2, 0, 1).reshape(unit.shape) * unit)
    return details
