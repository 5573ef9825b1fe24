"""A user's own network on the details."""

import torch
from torch import Tensor

from torch_pyramid.denoising.shifted.method import ShiftedPyramid
from torch_pyramid.denoising.streams import from_streams
from torch_pyramid.transform.boundary import take


class CustomMethod(ShiftedPyramid):
    """The network maps a list of `(N, T_level, components)`, coarsest first, to a list like it.

    Details are in units of what white noise of the local size would leave at their level.
    """

    def filtered(
        self, details: list[Tensor], noise: Tensor, usable: Tensor, lengths: Tensor, joints: int
    ) -> list[Tensor]:
        units: list[Tensor] = []
        given: list[Tensor] = []
        for level, detail in enumerate(details):
            period, streams = 1 << (self.levels - 1 - level), self.repair.streams(detail)
            local = take(noise, torch.arange(detail.shape[-1], device=detail.device) * period)
            unit = (local * (0.5 / streams.shape[0] / period) ** 0.5).clamp_min(1e-7)
            units.append(from_streams(unit.expand_as(streams), detail))
            scaled = detail / units[-1] * self.inside(level, lengths, detail)
            given.append(scaled.flatten(0, -3).permute(1, 2, 0).float())
        results = self.network(given)
        if len(results) != len(given):
            raise ValueError(f"the network got {len(given)} levels, and gave {len(results)}")
        cleaned: list[Tensor] = []
        for level, unit in enumerate(units):
            if results[level].shape != given[level].shape:
                raise ValueError(
                    f"the network must keep the shape of each level, but turned "
                    f"{list(given[level].shape)} into {list(results[level].shape)}"
                )
            cleaned.append(results[level].permute(2, 0, 1).reshape(unit.shape) * unit)
        return cleaned
