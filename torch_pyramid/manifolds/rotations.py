"""Rotations in every representation. All are packed as xyzw quaternions."""

import math
from typing import Any

import torch
from torch import Tensor

from torch_pyramid._geoopt import geoopt
from torch_pyramid.manifolds import quaternions
from torch_pyramid.manifolds.base import GeometricManifold
from torch_pyramid.manifolds.geometry import (
    Fault,
    Geometry,
    components_first,
    components_last,
    length_faults,
)
from torch_pyramid.manifolds.spectra import product


class RotationGeometry(Geometry):
    """Tangents are rotation vectors in the body frame. A subclass packs and unpacks."""

    is_flat = False
    is_rotation = True
    has_angles = True
    angle_scale = math.sqrt(2)

    def __init__(self, *point_shape: int) -> None:
        super().__init__(point_shape, (3,))
        self.layout = f"(..., T, {', '.join(map(str, point_shape))})"

    def log(self, base: Tensor, point: Tensor) -> Tensor:
        return quaternions.between(base, point)

    def exp(self, base: Tensor, tangent: Tensor) -> Tensor:
        return quaternions.advance(base, tangent)

    def settled(self, points: Tensor) -> Tensor:
        return quaternions.normalize(points)

    def compose(self, first: Tensor, second: Tensor) -> Tensor:
        return quaternions.product(first, second)

    def embedded(self, points: Tensor) -> Tensor:
        return quaternions.to_matrix(points).flatten(0, 1)

    def from_embedded(self, numbers: Tensor) -> Tensor:
        return quaternions.nearest(numbers.unflatten(0, (3, 3)))


class QuaternionGeometry(RotationGeometry):
    """Scalar last, as SciPy and ROS."""

    name = "quaternion"
    cpu_kernels, gpu_kernels = "rotations.Quaternions", "rotations.quaternions"
    has_signs = True

    def __init__(self) -> None:
        super().__init__(4)

    def pack(self, x: Tensor) -> Tensor:
        return quaternions.normalize(components_first(x, 1).contiguous())

    def continuous(self, points: Tensor) -> Tensor:
        return quaternions.with_continuous_signs(points)

    def faults(self, x: Tensor) -> list[Fault]:
        return length_faults(x, "quaternion")


class ScalarFirstGeometry(QuaternionGeometry):
    """Scalar first, as PyTorch3D, MuJoCo and Isaac."""

    name = "quaternion_wxyz"
    cpu_kernels, gpu_kernels = "rotations.ScalarFirstQuaternions", "rotations.scalar_first"

    def pack(self, x: Tensor) -> Tensor:
        w, vector = components_first(x, 1).split([1, 3])
        return quaternions.normalize(torch.cat([vector, w]))

    def unpack(self, points: Tensor) -> Tensor:
        return components_last(torch.cat([points[3:], points[:3]]), 1)


class SO3Geometry(RotationGeometry):
    """Rotation matrices. Any other matrix stands for the rotation nearest to it."""

    name = "so3"
    cpu_kernels, gpu_kernels = "rotations.RotationMatrices", "rotations.matrices"

    def __init__(self) -> None:
        super().__init__(3, 3)

    def pack(self, x: Tensor) -> Tensor:
        return quaternions.nearest(components_first(x, 2))

    def unpack(self, points: Tensor) -> Tensor:
        return components_last(quaternions.to_matrix(points), 2)

    def faults(self, x: Tensor) -> list[Fault]:
        return matrix_faults(x)


class RotationVectorGeometry(RotationGeometry):
    """Axis times angle, as SMPL and SciPy. Any length goes in, and at most π comes out."""

    name = "rotvec"
    cpu_kernels, gpu_kernels = "rotations.RotationVectors", "rotations.rotation_vectors"

    def __init__(self) -> None:
        super().__init__(3)

    def pack(self, x: Tensor) -> Tensor:
        return quaternions.exp(components_first(x, 1).contiguous())

    def unpack(self, points: Tensor) -> Tensor:
        return components_last(quaternions.log(points), 1)


class SixDGeometry(RotationGeometry):
    """The first two rows of the matrix, orthonormalised by Gram-Schmidt (Zhou et al., 2019)."""

    name = "rot6d"
    cpu_kernels, gpu_kernels = "rotations.RowPairs", "rotations.row_pairs"

    def __init__(self) -> None:
        super().__init__(6)

    def pack(self, x: Tensor) -> Tensor:
        return _from_rows(_in_turn(x))

    def unpack(self, points: Tensor) -> Tensor:
        return components_last(quaternions.to_matrix(points)[:2].flatten(0, 1), 1)

    def faults(self, x: Tensor) -> list[Fault]:
        return _pair_faults(self._pairs(x))

    def other_order(self, x: Tensor, tolerance: float) -> Tensor | None:
        return (_skew(_interleaved(x)) < tolerance) & (_skew(_in_turn(x)) > 0.1)

    def other_orders(self) -> str:
        return "'rot6d_interleaved'"

    def looks_off(self, x: Tensor) -> Tensor:
        return ~(_skew(self._pairs(x)) < 0.1).all()

    def _pairs(self, x: Tensor) -> Tensor:
        return _in_turn(x)

    def share_of_raw(self, x: Tensor) -> float:
        return float((_skew(self._pairs(x)) > 0.5).float().mean())


class ColumnsGeometry(SixDGeometry):
    """The first two columns, in turn. They are the rows of the inverse rotation."""

    name = "rot6d_columns"
    cpu_kernels, gpu_kernels = "rotations.ColumnPairs", "rotations.column_pairs"

    def pack(self, x: Tensor) -> Tensor:
        return quaternions.inverse(_from_rows(_in_turn(x)))

    def unpack(self, points: Tensor) -> Tensor:
        return components_last(quaternions.to_matrix(points)[:, :2], 2).mT.flatten(-2)


class InterleavedGeometry(SixDGeometry):
    """The first two columns, as `R[..., :2].flatten(-2)`."""

    name = "rot6d_interleaved"
    cpu_kernels, gpu_kernels = "rotations.InterleavedPairs", "rotations.interleaved_pairs"

    def pack(self, x: Tensor) -> Tensor:
        return quaternions.inverse(_from_rows(_interleaved(x)))

    def unpack(self, points: Tensor) -> Tensor:
        return components_last(quaternions.to_matrix(points)[:, :2].flatten(0, 1), 1)

    def _pairs(self, x: Tensor) -> Tensor:
        return _interleaved(x)

    def other_order(self, x: Tensor, tolerance: float) -> Tensor | None:
        return (_skew(_in_turn(x)) < tolerance) & (_skew(_interleaved(x)) > 0.1)

    def other_orders(self) -> str:
        return "'rot6d' or 'rot6d_columns'"


def _in_turn(x: Tensor) -> Tensor:
    """A user's 6D pairs as `(2, 3, ...)`."""
    return components_first(x, 1).contiguous().unflatten(0, (2, 3))


def _interleaved(x: Tensor) -> Tensor:
    return components_first(x, 1).contiguous().unflatten(0, (3, 2)).transpose(0, 1)


def _from_rows(pairs: Tensor) -> Tensor:
    first, second = pairs.unbind(0)
    first = quaternions.normalize(first)
    third = quaternions.normalize(quaternions.cross(first, second))
    return quaternions.from_matrix(torch.stack([first, quaternions.cross(third, first), third]))


def _skew(pairs: Tensor) -> Tensor:
    """How far they are from orthonormal."""
    return (pairs.square().sum(1) - 1).abs().sum(0) + (pairs[0] * pairs[1]).sum(0).abs()


def _pair_faults(pairs: Tensor) -> list[Fault]:
    area = quaternions.cross(quaternions.normalize(pairs[0]), quaternions.normalize(pairs[1]))
    message = (
        "got a degenerate 6D pair: its two vectors are zero or parallel. 'rot6d' and "
        "'rot6d_columns' take them in turn, and 'rot6d_interleaved' takes them interleaved"
    )
    return [Fault(~(area.square().sum(0) > 1e-12), message)]


def matrix_faults(x: Tensor) -> list[Fault]:
    """Reflections, and matrices too far from orthogonal to be rounded rotations."""
    first, second, third = components_first(x, 2).contiguous()
    normal = quaternions.cross(first, second)
    errors = [first.square().sum(0) - 1, second.square().sum(0) - 1, (first * second).sum(0)]
    skewed = torch.cat([torch.stack(errors), normal - third]).abs().amax(0) > 0.05
    return [
        Fault(
            (normal * third).sum(0) < 0,
            "got a reflection (negative determinant); expected a rotation matrix",
        ),
        Fault(skewed, "got a matrix that is not orthogonal; expected a rotation matrix"),
    ]


class _Rotations(GeometricManifold):
    def transp(self, x: Tensor, y: Tensor, v: Tensor) -> Tensor:
        """Parallel transport: a body-frame vector turns back by half of the way travelled."""
        way, detail = torch.broadcast_tensors(self.difference(x, y), self.to_detail(x, v))
        half_way = quaternions.exp(components_first(way, 1) / -2)
        turned = quaternions.rotate(half_way, components_first(detail, 1))
        return self.from_detail(y, components_last(turned, 1))

    def origin(
        self, *size: Any, dtype: torch.dtype | None = None, device: Any = None, seed: Any = None
    ) -> Tensor:
        """The identity. As in geoopt, `size` includes the point's own axes."""
        shape = self._shape_of(size)
        identity = self.geometry.unpack(torch.eye(4, dtype=dtype, device=device)[3])
        return geoopt.ManifoldTensor(identity.expand(shape).clone(), manifold=self)


class UnitQuaternion(_Rotations):
    """Rotations as `(..., 4)` xyzw quaternions of either sign. `dist` is √2 times the angle.

    Example:
        >>> space = manifolds.UnitQuaternion()
        >>> x, y = space.random(2, 4, dtype=torch.float64)
        >>> bool(space.dist(space.displace(x, space.difference(x, y)), y) < 1e-9)
        True
    """

    name = "UnitQuaternion"
    ndim = 1

    def __init__(self) -> None:
        super().__init__(QuaternionGeometry())

    def to_detail(self, x: Tensor, u: Tensor) -> Tensor:
        x, u = torch.broadcast_tensors(x, u)
        relative = quaternions.product(
            quaternions.inverse(components_first(x, 1)), components_first(u, 1)
        )
        return 2 * components_last(relative[:3], 1).contiguous()

    def from_detail(self, x: Tensor, detail: Tensor) -> Tensor:
        x, pure = torch.broadcast_tensors(x, torch.nn.functional.pad(detail / 2, (0, 1)))
        pure = components_first(pure, 1)
        return components_last(quaternions.product(components_first(x, 1), pure), 1).contiguous()

    def egrad2rgrad(self, x: Tensor, u: Tensor) -> Tensor:
        # The metric is 8 times that of the unit sphere on which the quaternions lie.
        return self.proju(x, u) / 8


class SO3(_Rotations):
    """Rotations as `(..., 3, 3)` matrices. `dist` is `‖Log(RᵀS)‖_F`, √2 times the angle.

    Example:
        >>> space = manifolds.SO3()
        >>> x, y = space.random(2, 3, 3, dtype=torch.float64)
        >>> bool(space.dist(space.displace(x, space.difference(x, y)), y) < 1e-9)
        True
    """

    name = "SO3"
    ndim = 2

    def __init__(self) -> None:
        super().__init__(SO3Geometry())

    def to_detail(self, x: Tensor, u: Tensor) -> Tensor:
        body = product(x.mT, u)  # no matrix product, which TF32 would round
        skew = (body - body.mT) / 2
        return torch.stack([skew[..., 2, 1], skew[..., 0, 2], skew[..., 1, 0]], -1)

    def from_detail(self, x: Tensor, detail: Tensor) -> Tensor:
        rows, axis = torch.broadcast_tensors(x, detail.unsqueeze(-2))
        return torch.linalg.cross(rows, axis)
