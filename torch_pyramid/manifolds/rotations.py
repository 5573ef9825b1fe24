"""Rotations, as unit quaternions and as matrices."""

import math
from typing import Any

import geoopt
import torch
from torch import Tensor

from torch_pyramid.manifolds import quaternions, turns
from torch_pyramid.manifolds.base import GeometricManifold
from torch_pyramid.manifolds.geometry import (
    Geometry,
    components_first,
    components_last,
    refuse_where,
    require_unit_length,
)


class QuaternionGeometry(Geometry):
    """Planes are quaternions; tangents are rotation vectors in the body frame."""

    name = "quaternion"
    layout = "(..., T, 4)"
    is_flat = False
    radius = math.pi
    angle_scale = math.sqrt(2)

    def __init__(self, point_shape: tuple[int, ...] = (4,)) -> None:
        super().__init__(point_shape, (3,))

    def pack(self, x: Tensor) -> Tensor:
        return quaternions.normalize(components_first(x, 1).contiguous())

    def log(self, base: Tensor, point: Tensor) -> Tensor:
        return turns.between(base, point)

    def exp(self, base: Tensor, tangent: Tensor) -> Tensor:
        return turns.advance(base, tangent)

    @torch.jit.unused
    def check_values(self, x: Tensor) -> None:
        require_unit_length(x, "quaternion")


class SO3Geometry(QuaternionGeometry):
    """Matrices are converted once on the way in and once on the way out."""

    name = "so3"
    layout = "(..., T, 3, 3)"

    def __init__(self) -> None:
        super().__init__((3, 3))

    def pack(self, x: Tensor) -> Tensor:
        return quaternions.from_matrix(components_first(x, 2))

    def unpack(self, points: Tensor) -> Tensor:
        return components_last(quaternions.to_matrix(points), 2)

    @torch.jit.unused
    def check_values(self, x: Tensor) -> None:
        require_rotation_matrices(x)


def require_rotation_matrices(x: Tensor) -> None:
    """Refuse reflections, and matrices too far from orthogonal to be rounded rotations."""
    first, second, third = components_first(x, 2).contiguous()
    normal = quaternions.cross(first, second)
    errors = [first.square().sum(0) - 1, second.square().sum(0) - 1, (first * second).sum(0)]
    bad = torch.cat([torch.stack(errors), normal - third]).abs().amax(0) > 0.05
    if bad.any():
        reflected = (normal * third).sum(0) < 0
        refuse_where(
            reflected, "got a reflection (negative determinant); expected a rotation matrix"
        )
        refuse_where(bad, "got a matrix that is not orthogonal; expected a rotation matrix")


class _Rotations(GeometricManifold):
    def transp(self, x: Tensor, y: Tensor, v: Tensor) -> Tensor:
        """Parallel transport: a body-frame vector turns back by half of the way travelled."""
        way, detail = torch.broadcast_tensors(self.difference(x, y), self.to_detail(x, v))
        half_way = turns.exp(components_first(way, 1) / 2)
        turned = quaternions.rotate(half_way, components_first(detail, 1), -1.0)
        return self.from_detail(y, components_last(turned, 1))

    def origin(
        self, *size: Any, dtype: torch.dtype | None = None, device: Any = None, seed: Any = None
    ) -> Tensor:
        """The identity. As in geoopt, `size` includes the point's own axes."""
        shape = geoopt.utils.size2shape(*size)
        self._assert_check_shape(shape, "x")
        identity = self.geometry.unpack(torch.eye(4, dtype=dtype, device=device)[3])
        return geoopt.ManifoldTensor(identity.expand(shape).clone(), manifold=self)


class UnitQuaternion(_Rotations):
    """Rotations as `(..., 4)` xyzw quaternions of either sign. `dist` is √2 times the angle."""

    name = "UnitQuaternion"
    ndim = 1

    def __init__(self) -> None:
        super().__init__(QuaternionGeometry())

    def to_detail(self, x: Tensor, u: Tensor) -> Tensor:
        relative = quaternions.product(components_first(x, 1), components_first(u, 1), -1.0)
        return 2 * components_last(relative[:3], 1)

    def from_detail(self, x: Tensor, detail: Tensor) -> Tensor:
        pure = components_first(torch.nn.functional.pad(detail / 2, (0, 1)), 1)
        return components_last(quaternions.product(components_first(x, 1), pure), 1)

    def egrad2rgrad(self, x: Tensor, u: Tensor) -> Tensor:
        # The metric is 8 times that of the unit sphere on which the quaternions lie.
        return self.proju(x, u) / 8


class SO3(_Rotations):
    """Rotations as `(..., 3, 3)` matrices. `dist` is `‖Log(RᵀS)‖_F`, √2 times the angle."""

    name = "SO3"
    ndim = 2

    def __init__(self) -> None:
        super().__init__(SO3Geometry())

    def projx(self, x: Tensor) -> Tensor:
        """The nearest rotation to any matrix."""
        with torch.no_grad():
            left, _, right = torch.linalg.svd(x)
            left[..., 2] *= torch.linalg.det(left @ right).sign().unsqueeze(-1)
        # The SVD has no gradient at a rotation, so take it from the optimality condition.
        nearest = left @ right
        stretch = (nearest.mT @ x).detach()
        trace = stretch.diagonal(dim1=-2, dim2=-1).sum(-1)[..., None, None]
        stiffness = trace * torch.eye(3, dtype=x.dtype, device=x.device) - stretch
        torque = 2 * self.to_detail(nearest, x - x.detach()).unsqueeze(-1)
        turn = (torch.linalg.pinv(stiffness, hermitian=True) @ torque).squeeze(-1)
        return nearest + self.from_detail(nearest, turn)

    def to_detail(self, x: Tensor, u: Tensor) -> Tensor:
        body = x.mT @ u
        skew = (body - body.mT) / 2
        return torch.stack([skew[..., 2, 1], skew[..., 0, 2], skew[..., 1, 0]], -1)

    def from_detail(self, x: Tensor, detail: Tensor) -> Tensor:
        rows, axis = torch.broadcast_tensors(x, detail.unsqueeze(-2))
        return torch.linalg.cross(rows, axis)
