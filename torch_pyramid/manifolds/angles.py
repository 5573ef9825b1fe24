"""Angles on the circle: headings, phases and hinges."""

import math

import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import FAR, Geometry, components_last


def wrapped(angle: Tensor) -> Tensor:
    """From -π to π. A half turn counts as +π, on whichever side rounding has left it."""
    edge = 0.5 + (1e-13 if angle.dtype == torch.float64 else 1e-6)
    turns = (angle.detach() / (2 * math.pi) - edge).ceil()
    return angle - (2 * math.pi) * turns


class AngleGeometry(Geometry):
    """Each channel is a circle of its own. A packed angle may lie on any turn."""

    name = "angle"
    cpu_kernels, gpu_kernels = "angles.Angles", "vectors.angles"
    has_channels = True
    is_flat = False
    has_angles = True

    def unpack(self, points: Tensor) -> Tensor:
        return components_last(wrapped(points), 1)

    def unpack_beside(self, points: Tensor, given: Tensor) -> Tensor:
        return components_last(given + wrapped(points - given), 1)

    def settled(self, points: Tensor) -> Tensor:
        return wrapped(points)

    def log(self, base: Tensor, point: Tensor) -> Tensor:
        return wrapped(point - base)

    def embedded(self, points: Tensor) -> Tensor:
        return torch.cat([points.sin(), points.cos()])

    def from_embedded(self, numbers: Tensor) -> Tensor:
        sine, cosine = numbers.chunk(2)
        return torch.atan2(sine, cosine)

    def to_chart(self, points: Tensor) -> Tensor:
        """Without jumps, which would cost bits."""
        steps = self.log(points[..., :-1], points[..., 1:])
        return torch.cat([points[..., :1], steps], -1).cumsum(-1)

    def is_far(self, first: Tensor, second: Tensor) -> Tensor:
        return (first - second).cos() < math.cos(FAR)
