"""The bridge from a `Geometry` to a `geoopt.Manifold`."""

import abc
from typing import Any, ClassVar

import torch
from torch import Tensor

from torch_pyramid._geoopt import geoopt
from torch_pyramid.manifolds.geometry import (
    Geometry,
    components_first,
    components_last,
    exact_norm,
)


class GeometricManifold(geoopt.Manifold):  # type: ignore[misc]
    """A geoopt manifold whose maps come from a `Geometry`.

    As geoopt's optimisers expect, a tangent vector here has the shape of a point: it is the
    velocity of a curve through `x`. A subclass says how a velocity and a detail convert into
    each other, and the rest follows.
    """

    __jit_unused_properties__: ClassVar[list[str]] = ["device", "dtype"]
    reversible = False

    def __init__(self, geometry: Geometry) -> None:
        super().__init__()
        self.geometry = geometry

    @abc.abstractmethod
    def to_detail(self, x: Tensor, u: Tensor) -> Tensor:
        """The part of the ambient vector `u` that is tangent at `x`, as a detail."""

    @abc.abstractmethod
    def from_detail(self, x: Tensor, detail: Tensor) -> Tensor:
        """The velocity at `x` that a detail stands for."""

    def forward(self, x: Tensor) -> Tensor:
        """Tidy points that rounding left beside the manifold. Lets owners of a manifold script."""
        return self.geometry.nearest(x).contiguous()

    def projx(self, x: Tensor) -> Tensor:
        return self.forward(x)

    def proju(self, x: Tensor, u: Tensor) -> Tensor:
        return self.from_detail(x, self.to_detail(x, u))

    def egrad2rgrad(self, x: Tensor, u: Tensor) -> Tensor:
        return self.proju(x, u)

    def expmap(self, x: Tensor, u: Tensor) -> Tensor:
        x, u = torch.broadcast_tensors(x, u)
        return self.displace(x, self.to_detail(x, u))

    def retr(self, x: Tensor, u: Tensor) -> Tensor:
        return self.expmap(x, u)

    def logmap(self, x: Tensor, y: Tensor) -> Tensor:
        return self.from_detail(x, self.difference(x, y))

    def difference(self, x: Tensor, y: Tensor) -> Tensor:
        """`y ⊖ x`: the way from one point to another.

        Args:
            x, y: Points. They broadcast against each other.

        Returns:
            A detail, as the layer gives them.
        """
        x, y = torch.broadcast_tensors(x, y)
        packed = self.geometry.difference(self.geometry.pack(x), self.geometry.pack(y))
        return components_last(packed, self.geometry.detail_rank)

    def displace(self, x: Tensor, detail: Tensor) -> Tensor:
        """`x ⊕ detail`, the inverse of `difference`.

        Args:
            x: Points.
            detail: Details, as the layer or `difference` gives them. They broadcast against `x`.

        Returns:
            The points to which the details lead from `x`.
        """
        point_rank, rank = self.geometry.point_rank, self.geometry.detail_rank
        corners = x.flatten(-point_rank)[..., 0], detail.flatten(-rank)[..., 0]
        batch = list(torch.broadcast_tensors(corners[0], corners[1])[0].shape)
        points = self.geometry.pack(x.expand(batch + list(x.shape[-point_rank:])))
        way = components_first(detail.expand(batch + list(detail.shape[-rank:])), rank)
        return self.geometry.unpack(self.geometry.displace(points, way)).contiguous()

    def inner(self, x: Tensor, u: Tensor, v: Tensor | None = None, keepdim: bool = False) -> Tensor:
        first = self.to_detail(x, u)
        return self._metric_sum(first * (first if v is None else self.to_detail(x, v)), keepdim)

    def dist2(self, x: Tensor, y: Tensor, keepdim: bool = False) -> Tensor:
        return self._metric_sum(self.difference(x, y).square(), keepdim)

    def dist(self, x: Tensor, y: Tensor, keepdim: bool = False) -> Tensor:
        return exact_norm(self.dist2(x, y, keepdim=keepdim))

    def norm(self, x: Tensor, u: Tensor, keepdim: bool = False) -> Tensor:
        return exact_norm(self.inner(x, u, keepdim=keepdim))

    def random(
        self, *size: Any, dtype: torch.dtype | None = None, device: Any = None, **_: Any
    ) -> Tensor:
        """Random points. As in geoopt, `size` includes the point's own axes."""
        points = self._from_noise(torch.randn(self._shape_of(size), dtype=dtype, device=device))
        return geoopt.ManifoldTensor(points, manifold=self)

    def _shape_of(self, size: tuple[Any, ...]) -> tuple[int, ...]:
        shape, point = geoopt.utils.size2shape(*size), self.geometry.point_shape
        if not self.geometry.fits_point(list(shape)):
            example = ", ".join(str(3 if axis < 0 else axis) for axis in point)
            raise ValueError(
                f"as in geoopt, the size includes the point's own axes, such as (5, {example}) for "
                f"five points; got {shape}"
            )
        return shape

    def _from_noise(self, noise: Tensor) -> Tensor:
        return self.projx(noise)

    def _metric_sum(self, products: Tensor, keepdim: bool) -> Tensor:
        total = self.geometry.weigh(components_first(products, self.geometry.detail_rank))
        return (
            total.reshape(list(total.shape) + [1] * self.geometry.point_rank) if keepdim else total
        )

    def _check_shape(self, shape: tuple[int, ...], name: str) -> tuple[bool, str | None]:
        if self.geometry.fits_point(list(shape)):
            return True, None
        return (
            False,
            f"`{name}` should hold points as in {self.geometry.layout}, got {tuple(shape)}",
        )

    def _check_point_on_manifold(
        self, x: Tensor, *, atol: float = 1e-5, rtol: float = 1e-5
    ) -> tuple[bool, str | None]:
        if torch.allclose(x, self.projx(x), atol=atol, rtol=rtol):
            return True, None
        return False, f"`x` differs from its projection onto {self.name}"

    def _check_vector_on_tangent(
        self, x: Tensor, u: Tensor, *, atol: float = 1e-5, rtol: float = 1e-5
    ) -> tuple[bool, str | None]:
        if torch.allclose(u, self.proju(x, u), atol=atol, rtol=rtol):
            return True, None
        return False, "`u` differs from its projection onto the tangent space at `x`"
