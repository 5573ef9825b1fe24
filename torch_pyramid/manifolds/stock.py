"""Any other geoopt manifold, through its own `expmap` and `logmap`."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torch_pyramid._geoopt import geoopt
from torch_pyramid.manifolds import lorentz
from torch_pyramid.manifolds.geometry import (
    Fault,
    Geometry,
    components_first,
    components_last,
)
from torch_pyramid.manifolds.spd import SPD, SPDGeometry
from torch_pyramid.manifolds.sphere import Sphere

_UNIFORM = (geoopt.Euclidean, geoopt.Sphere, geoopt.Lorentz)
_COVARIANCES = (geoopt.SymmetricPositiveDefinite, SPD)
# On these, rounding errors grow exponentially with distance.
_SENSITIVE = (geoopt.Lorentz, geoopt.Stereographic, *_COVARIANCES)


class StockGeometry(Geometry):
    """Tangents are the manifold's own. A manifold of scalars acts on each of C channels."""

    is_group = False
    is_flat = False
    exports = ()
    manifold: geoopt.Manifold

    def __init__(self, manifold: geoopt.Manifold) -> None:
        shape = (-1,) * max(manifold.ndim, 1)
        super().__init__(shape, shape)
        _require_logmap(manifold)
        # No submodule: a layer holds its geometry in many places, and a state dict would list all.
        vars(self)["manifold"] = manifold
        self.name = type(manifold).__name__
        self.layout = f"(..., T, *point) with {self.point_rank} point axes"
        factors = _factors(manifold)
        self.has_uniform_metric = all(isinstance(factor, _UNIFORM) for factor in factors)
        self.needs_float64 = any(isinstance(factor, _SENSITIVE) for factor in factors)
        if all(isinstance(factor, _COVARIANCES) for factor in factors):
            self.boundary = SPDGeometry.boundary

    def as_manifold(self) -> Any:
        return self.manifold

    def __prepare_scriptable__(self) -> None:
        raise ValueError(
            f"a stock geoopt manifold ({self.name}) cannot be scripted; run it eagerly"
        )

    def fits_point(self, shape: list[int]) -> bool:
        return len(shape) >= self.point_rank and self.manifold._check_shape(shape, "x")[0]

    def detail_shape_at(self, points_shape: list[int]) -> list[int]:
        return points_shape[-self.point_rank :]

    def log(self, base: Tensor, point: Tensor) -> Tensor:
        return self._on_packed(_logmap, base, point)

    def exp(self, base: Tensor, tangent: Tensor) -> Tensor:
        return self._on_packed(_expmap, base, tangent)

    def squared_length(self, base: Tensor, detail: Tensor) -> Tensor:
        x, u = self.unpack(base), self.unpack(detail)
        squared: Tensor = self.manifold.inner(x, u, u, keepdim=True)
        return squared.flatten(x.ndim - self.point_rank).sum(-1).clamp_min(0)

    def nearest(self, x: Tensor) -> Tensor:
        return self.manifold.projx(x)

    def faults(self, x: Tensor) -> list[Fault]:
        if not x.isfinite().all():
            return []
        tolerance = 1e-2 * max(1.0, float(x.abs().max()))
        x = x.to(self.manifold.dtype or x.dtype)  # geoopt compares it with a curvature
        fits, reason = self.manifold.check_point_on_manifold(x, explain=True, atol=tolerance)
        if not fits:
            raise ValueError(f"expected points on {self.name}: {reason}")
        return []

    def _on_packed(self, function: Callable[..., Tensor], first: Tensor, second: Tensor) -> Tensor:
        arguments = [
            components_last(p, self.point_rank) for p in torch.broadcast_tensors(first, second)
        ]
        return components_first(function(self.manifold, *arguments), self.point_rank)


def accurate_twin(manifold: geoopt.Manifold) -> geoopt.Manifold:
    """Our manifold in place of a stock one that clamps small steps or has NaN gradients."""
    if isinstance(manifold, geoopt.Sphere) and manifold.projector is None:
        return Sphere()
    return SPD() if isinstance(manifold, geoopt.SymmetricPositiveDefinite) else manifold


def _factors(manifold: geoopt.Manifold) -> list[geoopt.Manifold]:
    """Those inside `Scaled` and `ProductManifold`, or else the manifold itself."""
    if isinstance(manifold, geoopt.Scaled):
        return _factors(manifold.base)
    if isinstance(manifold, geoopt.ProductManifold):
        return [factor for part in manifold.manifolds for factor in _factors(part)]
    return [manifold]


def _require_logmap(manifold: geoopt.Manifold) -> None:
    for factor in _factors(manifold):
        if type(factor).logmap is geoopt.Manifold.logmap:
            raise ValueError(
                f"{type(factor).__name__} has no logmap; a pyramid needs a manifold with both "
                "expmap and logmap"
            )


def _logmap(manifold: Any, x: Tensor, y: Tensor) -> Tensor:
    if isinstance(manifold, geoopt.Scaled):
        return _logmap(manifold.base, x, y) * manifold.scale
    if isinstance(manifold, geoopt.ProductManifold):
        return _by_factor(_logmap, manifold, x, y)
    if isinstance(manifold, geoopt.Lorentz):
        return lorentz.logmap(x, y, manifold.k)
    way = accurate_twin(manifold).logmap(x, y)
    return (
        torch.where(_is_tiny(y - x), y - x, way)
        if isinstance(manifold, geoopt.Stereographic)
        else way
    )


def _expmap(manifold: Any, x: Tensor, u: Tensor) -> Tensor:
    if isinstance(manifold, geoopt.Scaled):
        return _expmap(manifold.base, x, u / manifold.scale)
    if isinstance(manifold, geoopt.ProductManifold):
        return _by_factor(_expmap, manifold, x, u)
    if isinstance(manifold, geoopt.Lorentz):
        return lorentz.expmap(x, u, manifold.k)
    manifold = accurate_twin(manifold)
    u = manifold.proju(x, u)
    end = manifold.expmap(x, u)
    return (
        torch.where(_is_tiny(u), x + u, end) if isinstance(manifold, geoopt.Stereographic) else end
    )


def _is_tiny(step: Tensor) -> Tensor:
    """Where geoopt's clamps spoil the Jacobians of the ball, and a straight step is as good."""
    return step.abs().amax(-1, keepdim=True) < torch.finfo(step.dtype).eps ** 0.5


def _by_factor(
    function: Callable[..., Tensor], product: Any, first: Tensor, second: Tensor
) -> Tensor:
    pairs = zip(
        product.manifolds, product.unpack_tensor(first), product.unpack_tensor(second), strict=True
    )
    return product.pack_point(*(function(*arguments) for arguments in pairs))
