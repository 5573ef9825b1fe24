"""A user's own guarantee: no valid sample moves further than this."""

import math
import numbers

import torch
from torch import Tensor

from torch_pyramid.denoising.quantities import length_of
from torch_pyramid.denoising.tracks import Tracks
from torch_pyramid.manifolds.geometry import Geometry


class Bounds:
    """Angles are in radians, and distances in the points' own unit or metric, as for the codec."""

    def __init__(
        self, geometry: Geometry, max_angle: float | None, max_distance: float | None
    ) -> None:
        self.geometry, self.has_angles = geometry, geometry.has_angles
        self.angle = self._checked("max_angle", max_angle, self.has_angles, "max_distance")
        self.distance = self._checked(
            "max_distance", max_distance, geometry.has_distances(), "max_angle"
        )

    def _checked(self, name: str, bound: float | None, applies: bool, other: str) -> float:
        if bound is None:
            return math.inf
        if not applies:
            raise ValueError(f"{name} does not apply to {self.geometry.name!r}; use {other}")
        if isinstance(bound, bool) or not isinstance(bound, numbers.Real) or not bound >= 0:
            raise ValueError(f"{name} must be a number, 0 or above; got {bound!r}")
        return float(bound)

    def __call__(self, tracks: Tracks, cleaned: Tensor, stored_as: torch.dtype) -> Tensor:
        """Pull back along the geodesic, and by what rounding to `stored_as` may add."""
        if self.angle == self.distance == math.inf:
            return cleaned
        geometry, points = self.geometry, tracks.points
        rounding = 4 * torch.finfo(stored_as).eps + 16 * torch.finfo(points.dtype).eps
        way = geometry.log(points, cleaned)
        if geometry.has_position:
            moved = _share(length_of(way[:3]), self.distance, rounding * length_of(points[:3]))
            turned = _share(length_of(way[3:]), self.angle, rounding)
            shares = torch.stack([moved] * 3 + [turned] * 3)
        elif geometry.has_channels and self.has_angles:
            shares = _share(way.abs(), self.angle, rounding * points.abs().clamp_min(1))
        elif self.has_angles:
            shares = _share(length_of(way), self.angle, rounding)
        else:
            size = geometry.squared_length(points, geometry.difference(points, cleaned)).sqrt()
            shares = _share(size, self.distance, rounding * self._sensitivity(points))
        within = (shares == 1).reshape(-1, *tracks.usable.shape).all(0)
        pulled = torch.where(
            shares.reshape(-1, *within.shape).any(0), geometry.exp(points, way * shares), points
        )
        return torch.where(within | ~tracks.usable, cleaned, pulled)

    def _sensitivity(self, points: Tensor) -> Tensor:
        """How far a point moves for each unit of relative rounding."""
        if self.geometry.is_covariance:
            return torch.linalg.cond(points.permute(2, 3, 0, 1))
        return length_of(points.flatten(0, -3))


def _share(size: Tensor, bound: float, slack: Tensor | float) -> Tensor:
    """How much of a move of this size is allowed."""
    allowed = torch.as_tensor(bound - slack, dtype=size.dtype, device=size.device).clamp_min(0)
    return torch.where(size <= allowed, 1.0, allowed / size)
