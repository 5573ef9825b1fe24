"""The maps of the hyperboloid `x₀² - |x₁..ₙ|² = k`, with points and tangents as geoopt has them.

Far from the origin a Minkowski product is a small difference of huge numbers. So each map moves its
base point to the origin, where the length of a tangent is a plain sum of squares.
"""

import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import smooth_norm


def logmap(x: Tensor, y: Tensor, k: Tensor) -> Tensor:
    radius = k.to(x.dtype).sqrt()
    base, point = x[..., 1:] / radius, y[..., 1:] / radius
    moved = _boosted(-base, _height(point), point)
    sinh = smooth_norm(_dot(moved, moved))
    way = radius * moved * (sinh.asinh() / sinh)
    return torch.cat([_dot(base, way), _boosted(base, torch.zeros_like(sinh), way)], -1)


def expmap(x: Tensor, u: Tensor, k: Tensor) -> Tensor:
    """Of a vector that is not tangent, it takes the part that is."""
    radius = k.to(x.dtype).sqrt()
    base, u = x[..., 1:] / radius, u / radius
    way = _boosted(-base, u[..., :1], u[..., 1:])
    angle = smooth_norm(_dot(way, way))
    point = _boosted(base, angle.cosh(), way * (angle.sinh() / angle))
    return radius * torch.cat([_height(point), point], -1)


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(-1, keepdim=True)


def _height(point: Tensor) -> Tensor:
    return (1 + _dot(point, point)).sqrt()


def _boosted(base: Tensor, height: Tensor, rest: Tensor) -> Tensor:
    """The vector `(height, rest)` under the isometry from the origin to `base`, less its height."""
    return rest + base * (height + _dot(base, rest) / (1 + _height(base)))
