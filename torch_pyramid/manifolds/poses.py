"""Rigid poses. Rotation follows its geodesic and position a straight line: no screw motion."""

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
from torch_pyramid.manifolds.rotations import SO3, UnitQuaternion, matrix_faults


class PoseGeometry(Geometry):
    """A packed pose is position, then quaternion.

    Positions are averaged in the world frame, where their geodesics are straight. Details give
    them in the body frame, so that moving the whole sequence changes nothing.
    """

    name = "pose"
    cpu_kernels, gpu_kernels = "poses.Poses", "poses.poses"
    has_signs = True
    layout = "(..., T, 7)"
    is_flat = False
    is_rotation = True
    has_position = True
    has_angles = True
    angle_scale = math.sqrt(2)

    def __init__(self, point_shape: tuple[int, ...] = (7,)) -> None:
        super().__init__(point_shape, (6,))

    def pack(self, x: Tensor) -> Tensor:
        position, rotation = components_first(x, 1).contiguous().split([3, 4])
        return torch.cat([position, quaternions.normalize(rotation)])

    def log(self, base: Tensor, point: Tensor) -> Tensor:
        return torch.cat([point[:3] - base[:3], quaternions.between(base[3:], point[3:])])

    def exp(self, base: Tensor, tangent: Tensor) -> Tensor:
        return torch.cat([base[:3] + tangent[:3], quaternions.advance(base[3:], tangent[3:])])

    def difference(self, base: Tensor, point: Tensor) -> Tensor:
        offset = quaternions.rotate(
            quaternions.inverse(quaternions.normalize(base[3:])), point[:3] - base[:3]
        )
        return torch.cat([offset, quaternions.between(base[3:], point[3:])])

    def displace(self, base: Tensor, detail: Tensor) -> Tensor:
        offset = quaternions.rotate(quaternions.normalize(base[3:]), detail[:3])
        return torch.cat([base[:3] + offset, quaternions.advance(base[3:], detail[3:])])

    def settled(self, points: Tensor) -> Tensor:
        return torch.cat([points[:3], quaternions.normalize(points[3:])])

    def compose(self, first: Tensor, second: Tensor) -> Tensor:
        offset = quaternions.rotate(quaternions.normalize(first[3:]), second[:3])
        return torch.cat([first[:3] + offset, quaternions.product(first[3:], second[3:])])

    def continuous(self, points: Tensor) -> Tensor:
        return torch.cat([points[:3], quaternions.with_continuous_signs(points[3:])])

    def embedded(self, points: Tensor) -> Tensor:
        return torch.cat([points[:3], quaternions.to_matrix(points[3:]).flatten(0, 1)])

    def from_embedded(self, numbers: Tensor) -> Tensor:
        return torch.cat([numbers[:3], quaternions.nearest(numbers[3:].unflatten(0, (3, 3)))])

    def faults(self, x: Tensor) -> list[Fault]:
        return length_faults(x[..., 3:], "quaternion")


class SE3Geometry(PoseGeometry):
    """Homogeneous matrices are converted once on the way in and once on the way out."""

    name = "se3"
    cpu_kernels, gpu_kernels = "poses.PoseMatrices", "poses.pose_matrices"
    has_signs = False
    layout = "(..., T, 4, 4)"

    def __init__(self) -> None:
        super().__init__((4, 4))

    def pack(self, x: Tensor) -> Tensor:
        matrix = components_first(x, 2)
        return torch.cat([matrix[:3, 3], quaternions.nearest(matrix[:3, :3])])

    def unpack(self, points: Tensor) -> Tensor:
        top = torch.cat([quaternions.to_matrix(points[3:]), points[:3].unsqueeze(1)], 1)
        bottom = torch.cat([torch.zeros_like(points[:3]), torch.ones_like(points[:1])])
        return components_last(torch.cat([top, bottom.unsqueeze(0)]), 2)

    def continuous(self, points: Tensor) -> Tensor:
        return points

    def faults(self, x: Tensor) -> list[Fault]:
        off = x[..., 3, :3].abs().amax(-1).maximum((x[..., 3, 3] - 1).abs())
        message = "expected (0, 0, 0, 1) as the last row of a pose matrix; is it transposed?"
        return [Fault(off > 1e-3, message), *matrix_faults(x[..., :3, :3])]


class _Poses(GeometricManifold):
    """The product of flat space and `self.rotations`; subclasses split and join the two parts."""

    def __init__(self, geometry: Geometry, rotations: GeometricManifold) -> None:
        super().__init__(geometry)
        self.rotations = rotations

    def _split(self, x: Tensor) -> tuple[Tensor, Tensor]:
        raise NotImplementedError

    def _join(self, position: Tensor, rotation: Tensor, corner: float = 0.0) -> Tensor:
        raise NotImplementedError

    def _turn(self, rotation: Tensor, vector: Tensor, back: bool) -> Tensor:
        q = self.rotations.geometry.pack(rotation)
        q = components_last(quaternions.inverse(q) if back else q, 1)
        q, vector = torch.broadcast_tensors(q, torch.nn.functional.pad(vector, [0, 1]))
        turned = quaternions.rotate(components_first(q, 1), components_first(vector, 1)[:3])
        return components_last(turned, 1)

    def to_detail(self, x: Tensor, u: Tensor) -> Tensor:
        rotation, (velocity, spin) = self._split(x)[1], self._split(u)
        parts = [
            self._turn(rotation, velocity, back=True),
            self.rotations.to_detail(rotation, spin),
        ]
        return torch.cat(parts, -1)

    def from_detail(self, x: Tensor, detail: Tensor) -> Tensor:
        rotation = self._split(x)[1]
        spin = self.rotations.from_detail(rotation, detail[..., 3:])
        return self._join(self._turn(rotation, detail[..., :3], back=False), spin)

    def projx(self, x: Tensor) -> Tensor:
        position, rotation = self._split(x)
        return self._join(position, self.rotations.projx(rotation), 1.0)

    def egrad2rgrad(self, x: Tensor, u: Tensor) -> Tensor:
        x, u = torch.broadcast_tensors(x, u)
        force, torque = self._split(u)
        return self._join(force, self.rotations.egrad2rgrad(self._split(x)[1], torque))

    def transp(self, x: Tensor, y: Tensor, v: Tensor) -> Tensor:
        x, y, v = torch.broadcast_tensors(x, y, v)
        velocity, spin = self._split(v)
        return self._join(
            velocity, self.rotations.transp(self._split(x)[1], self._split(y)[1], spin)
        )

    def origin(
        self, *size: Any, dtype: torch.dtype | None = None, device: Any = None, seed: Any = None
    ) -> Tensor:
        """The identity. As in geoopt, `size` includes the point's own axes."""
        shape = self._shape_of(size)
        position, rotation = self._split(torch.zeros(shape, dtype=dtype, device=device))
        identity = self.rotations.origin(*rotation.shape, dtype=dtype, device=device)
        return geoopt.ManifoldTensor(self._join(position, identity, 1.0), manifold=self)


class Pose(_Poses):
    """Poses as `(..., 7)`: `tx ty tz qx qy qz qw`. `dist` is `√(distance² + 2·angle²)`.

    Example:
        >>> space = manifolds.Pose()
        >>> x, y = space.random(2, 7, dtype=torch.float64)
        >>> bool(space.dist(space.displace(x, space.difference(x, y)), y) < 1e-9)
        True
    """

    name = "Pose"
    ndim = 1

    def __init__(self) -> None:
        super().__init__(PoseGeometry(), UnitQuaternion())

    def _split(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return x[..., :3], x[..., 3:]

    def _join(self, position: Tensor, rotation: Tensor, corner: float = 0.0) -> Tensor:
        return torch.cat([position, rotation], -1)


class SE3(_Poses):
    """Poses as `(..., 4, 4)` homogeneous matrices. `dist` is `√(distance² + 2·angle²)`.

    Example:
        >>> space = manifolds.SE3()
        >>> x, y = space.random(2, 4, 4, dtype=torch.float64)
        >>> bool(space.dist(space.displace(x, space.difference(x, y)), y) < 1e-9)
        True
    """

    name = "SE3"
    ndim = 2

    def __init__(self) -> None:
        super().__init__(SE3Geometry(), SO3())

    def _split(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return x[..., :3, 3], x[..., :3, :3]

    def _join(self, position: Tensor, rotation: Tensor, corner: float = 0.0) -> Tensor:
        top = torch.cat([rotation, position.unsqueeze(-1)], -1)
        bottom = torch.nn.functional.pad(torch.full_like(top[..., :1, :1], corner), [3, 0])
        return torch.cat([top, bottom], -2)
