"""Covariances: symmetric positive definite matrices with the affine-invariant metric."""

import torch
from torch import Tensor

from torch_pyramid.manifolds.base import GeometricManifold
from torch_pyramid.manifolds.geometry import (
    Fault,
    Geometry,
    components_first,
    components_last,
)
from torch_pyramid.manifolds.spectra import eigh, matrix_function, product, sandwich, symmetric


def _congruence(base: Tensor, kind: str, matrix: Tensor) -> Tensor:
    return sandwich(matrix_function(base, kind), matrix.double().contiguous())


class SPDGeometry(Geometry):
    """Tangents are whitened by the base point P: `log(P^-½ X P^-½)`.

    Whitening multiplies the condition numbers of P and X, so every map computes in float64.
    """

    name = "spd"
    cpu_kernels = "spd.SPD"
    cpu_sizes = (1, 12)  # beyond that, LAPACK is faster than the kernels' Jacobi sweeps
    is_covariance = True
    layout = "(..., T, n, n)"
    is_group = False
    is_flat = False
    needs_float64 = True
    boundary = "reflect"  # carried on, noisy covariances become all but singular
    exports = ("torchscript", "pt2")  # ONNX has no eigendecomposition

    def __init__(self) -> None:
        super().__init__((-1, -1), (-1, -1))

    def pack(self, x: Tensor) -> Tensor:
        return components_first(symmetric(x), 2).contiguous()

    def log(self, base: Tensor, point: Tensor) -> Tensor:
        whitened = _congruence(components_last(base, 2), "rsqrt", components_last(point, 2))
        return components_first(matrix_function(whitened, "log"), 2).to(base.dtype).contiguous()

    def exp(self, base: Tensor, tangent: Tensor) -> Tensor:
        # As a product with its own transpose, the result stays positive through rounding.
        half_way = matrix_function(components_last(tangent, 2) / 2, "exp")
        factor = product(matrix_function(components_last(base, 2), "sqrt"), half_way)
        return (
            components_first(symmetric(product(factor, factor.mT)), 2).to(base.dtype).contiguous()
        )

    def to_chart(self, points: Tensor) -> Tensor:
        return components_first(matrix_function(components_last(points, 2), "log"), 2).flatten(0, 1)

    def from_chart(self, numbers: Tensor, size: int) -> Tensor:
        logarithms = components_last(numbers.unflatten(0, (size, size)), 2)
        return components_first(matrix_function(logarithms, "exp"), 2)

    def within_reach(self, tangent: Tensor) -> Tensor:
        longest = 20.0  # a condition number of up to 2e12
        return tangent * (longest**2 / tangent.square().sum([0, 1]).clamp_min(longest**2)).sqrt()

    def faults(self, x: Tensor) -> list[Fault]:
        return covariance_faults(x)


def covariance_faults(x: Tensor) -> list[Fault]:
    lopsided = (x - x.mT).abs().amax((-2, -1)) > 1e-2 * x.abs().amax((-2, -1))
    failed = torch.linalg.cholesky_ex(symmetric(x.double())).info != 0
    # Beyond 25 channels, LAPACK takes a method that loses the small eigenvalues sooner.
    variances, most = x.diagonal(0, -2, -1).double(), 1e26 if x.shape[-1] <= 25 else 1e13
    unlike = variances.amax(-1) > most * variances.amin(-1)
    return [
        Fault(lopsided, "got a matrix that is not symmetric; expected an SPD matrix"),
        Fault(failed, "got a matrix that is not positive definite; expected an SPD matrix"),
        Fault(unlike, f"got variances that differ by over {most:g}; give the channels like units"),
    ]


class SPD(GeometricManifold):
    """SPD matrices `(..., n, n)`. Unlike geoopt's, it has gradients at repeated eigenvalues.

    Example:
        >>> space = manifolds.SPD()
        >>> x, y = space.random(2, 3, 3, dtype=torch.float64)
        >>> bool(space.dist(space.displace(x, space.difference(x, y)), y) < 1e-9)
        True
    """

    name = "SPD"
    ndim = 2

    def __init__(self) -> None:
        super().__init__(SPDGeometry())

    def to_detail(self, x: Tensor, u: Tensor) -> Tensor:
        return _congruence(x, "rsqrt", u).to(x.dtype)

    def from_detail(self, x: Tensor, detail: Tensor) -> Tensor:
        return _congruence(x, "sqrt", detail).to(x.dtype)

    def projx(self, x: Tensor) -> Tensor:
        """The symmetric part, with eigenvalues that are not positive raised to just above zero."""
        part = symmetric(x)
        values, vectors = eigh(part.detach())
        eps, least = (2.2e-16, 1e-154) if x.dtype == torch.float64 else (1.2e-7, 1e-19)
        floor = 16 * eps * values.abs().amax(-1, keepdim=True).clamp_min(least)
        lift = (floor - values) * (values <= 0)
        return part + product((vectors * lift.unsqueeze(-2)).double(), vectors.mT.double()).to(
            x.dtype
        )

    def proju(self, x: Tensor, u: Tensor) -> Tensor:
        return symmetric(torch.broadcast_tensors(x, u)[1])

    def egrad2rgrad(self, x: Tensor, u: Tensor) -> Tensor:
        return sandwich(x.double(), u.double()).to(x.dtype)

    def transp(self, x: Tensor, y: Tensor, v: Tensor) -> Tensor:
        """Parallel transport along the geodesic."""
        half_way = matrix_function(_congruence(x, "rsqrt", y), "sqrt")
        return self.from_detail(x, half_way @ _congruence(x, "rsqrt", v) @ half_way)

    def _from_noise(self, noise: Tensor) -> Tensor:
        return matrix_function(noise / 2, "exp").to(noise.dtype)
