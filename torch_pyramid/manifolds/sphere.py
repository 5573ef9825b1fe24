"""Directions: the unit sphere in any dimension."""

import torch
from torch import Tensor

from torch_pyramid.manifolds.base import GeometricManifold
from torch_pyramid.manifolds.geometry import (
    Fault,
    Geometry,
    components_first,
    length_faults,
    smooth_norm,
)


class SphereGeometry(Geometry):
    """Tangents are ambient vectors at right angles to the base point."""

    name = "sphere"
    cpu_kernels, gpu_kernels = "sphere.Sphere", "sphere.directions"
    gpu_sizes = (3, 3)
    is_direction = True
    layout = "(..., T, n) with n >= 2"
    is_group = False
    is_flat = False
    has_angles = True

    def pack(self, x: Tensor) -> Tensor:
        return _unit(components_first(x, 1).contiguous())

    def log(self, base: Tensor, point: Tensor) -> Tensor:
        cosine = (base * point).sum(0)
        far_side = cosine < 0
        # Subtracting the nearer of ±base first keeps the digits of angles near 0 and near π.
        across = _tangent_part(base, point - base * (1 - 2 * far_side.to(base.dtype)))
        squared = across.square().sum(0)
        # Every direction leads to the antipode, and rounding noise names none: pick one.
        antipodal = far_side & (squared < (1e-28 if base.dtype == torch.float64 else 1e-13))
        across = torch.where(antipodal, _any_direction(base), across)
        sine = smooth_norm(squared)
        length = torch.where(far_side, smooth_norm(across.square().sum(0), 1e-36), sine)
        return across * (
            torch.atan2(torch.where(far_side & ~antipodal, length, sine * ~antipodal), cosine)
            / length
        )

    def exp(self, base: Tensor, tangent: Tensor) -> Tensor:
        across = _tangent_part(base, tangent)
        angle = smooth_norm(across.square().sum(0))
        return _unit(base * angle.cos() + across * (angle.sin() / angle))

    def fits_point(self, shape: list[int]) -> bool:
        return len(shape) > 0 and shape[-1] >= 2

    def faults(self, x: Tensor) -> list[Fault]:
        return length_faults(x, "direction")


def _unit(vector: Tensor) -> Tensor:
    return vector / vector.square().sum(0).sqrt()


def _tangent_part(base: Tensor, vector: Tensor) -> Tensor:
    return vector - base * (base * vector).sum(0)


def _any_direction(base: Tensor) -> Tensor:
    """A tangent of length at least √½: the first or second axis, whichever is further from base."""
    first = (base[:1].abs() < base[1:2].abs()).to(base.dtype)
    return _tangent_part(base, torch.cat([first, 1 - first, torch.zeros_like(base[2:])]))


class Sphere(GeometricManifold):
    """Unit vectors `(..., n)`. Unlike `geoopt.Sphere`, it is accurate for small angles.

    Example:
        >>> space = manifolds.Sphere()
        >>> x, y = space.random(2, 3, dtype=torch.float64)
        >>> bool(space.dist(space.displace(x, space.difference(x, y)), y) < 1e-9)
        True
    """

    name = "Sphere"
    ndim = 1

    def __init__(self) -> None:
        super().__init__(SphereGeometry())

    def to_detail(self, x: Tensor, u: Tensor) -> Tensor:
        return u - x * (x * u).sum(-1, keepdim=True)

    def from_detail(self, x: Tensor, detail: Tensor) -> Tensor:
        return torch.broadcast_tensors(x, detail)[1].contiguous()

    def transp(self, x: Tensor, y: Tensor, v: Tensor) -> Tensor:
        """Parallel transport along the great circle."""
        way = self.logmap(x, y)
        angle = smooth_norm(way.square().sum(-1, keepdim=True))
        along = (way * v).sum(-1, keepdim=True) / angle
        return v - along * (x * angle.sin() + way * (2 * (angle / 2).sin().square() / angle))
