"""Missing samples. Time is the last axis."""

import torch
from torch import Tensor, nn

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import take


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


class Bridge(nn.Module):
    """Each gap as a geodesic between the samples around it. One at an end repeats the nearest."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__()
        self.geometry = geometry

    def forward(self, points: Tensor, valid: Tensor) -> Tensor:
        before, after = nearest_valid(valid)
        places = torch.arange(valid.shape[-1], device=valid.device)
        passed = ((places - before) * (after > before)).to(points.dtype)
        start, share = take(points, before), passed / (after - before).clamp_min(1)
        return self.geometry.exp(start, share * self.geometry.log(start, take(points, after)))
