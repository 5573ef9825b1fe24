"""Covariances: symmetric positive definite matrices with the affine-invariant metric."""

import torch
from torch import Tensor

from torch_pyramid._runtime import full_precision
from torch_pyramid.manifolds.base import GeometricManifold
from torch_pyramid.manifolds.geometry import (
    Fault,
    Geometry,
    components_first,
    components_last,
)


def matrix_function(matrix: Tensor, kind: str) -> Tensor:
    """`"log"`, `"exp"`, `"sqrt"` or `"rsqrt"` of symmetric matrices `(..., n, n)`, in float64.

    The gradient of `eigh` is infinite at repeated eigenvalues, so it is not used. The derivative
    enters as a term whose value is zero (Daleckii-Krein); it is exact to first order only.
    """
    matrix = _symmetric(matrix.double().contiguous())
    # `eigh` would raise on NaN, and name no cause. The change below passes it on.
    values, vectors = _graded_eigh(matrix.detach().nan_to_num(0.0, 0.0, 0.0))
    mapped, slopes = _map_spectrum(values, kind)
    change = _sandwich(vectors.mT, matrix - matrix.detach())
    return _sandwich(vectors, torch.diag_embed(mapped) + slopes * change)


def _graded_eigh(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """LAPACK keeps the small eigenvalues of channels in unlike units if the largest come first."""
    order = matrix.diagonal(0, -2, -1).argsort(-1, True).unsqueeze(-1).expand_as(matrix)
    values, vectors = _eigh(matrix.gather(-2, order).gather(-1, order.mT))
    return values, vectors.scatter(-2, order, vectors)


def _eigh(matrix: Tensor, most: int = 16384) -> tuple[Tensor, Tensor]:
    """Off the CPU, `most` matrices at a time: cuSOLVER is reported to fail above about 32,000."""
    if matrix.is_cpu or matrix.numel() <= most * matrix.shape[-1] ** 2:
        values, vectors = torch.linalg.eigh(matrix)
        return values, vectors
    pieces = [torch.linalg.eigh(piece) for piece in matrix.flatten(0, -3).split(most)]
    values, vectors = torch.cat([p[0] for p in pieces]), torch.cat([p[1] for p in pieces])
    return values.reshape(matrix.shape[:-1]), vectors.reshape(matrix.shape)


def _map_spectrum(values: Tensor, kind: str) -> tuple[Tensor, Tensor]:
    """`f(λ)`, and divided differences `(f(λ_i) - f(λ_j)) / (λ_i - λ_j)` without cancellation."""
    if kind != "exp":
        # Rounding can push the eigenvalue of an ill-conditioned matrix through zero.
        values = torch.where(values > 0, values, values[..., -1:] * 1e-18)
    row, column = values.unsqueeze(-1), values.unsqueeze(-2)
    low, gap = row.minimum(column), (row - column).abs()
    if kind == "exp":
        gap = gap.clamp_min(1e-30)
        return values.exp(), -row.maximum(column).exp() * (-gap).expm1() / gap
    if kind == "log":
        ratio = (gap / low).clamp_min(1e-30)
        return values.log(), ratio.log1p() / ratio / low
    root_slopes = 1 / (row.sqrt() + column.sqrt())
    if kind == "sqrt":
        return values.sqrt(), root_slopes
    return values.rsqrt(), -root_slopes * row.rsqrt() * column.rsqrt()


def _symmetric(matrix: Tensor) -> Tensor:
    return (matrix + matrix.mT) / 2


def _product(left: Tensor, right: Tensor) -> Tensor:
    """`left @ right`. Small matrices are quicker written out."""
    if left.shape[-1] > 4:
        return left @ right
    return (left.unsqueeze(-1) * right.unsqueeze(-3)).sum(-2)


def _sandwich(outer: Tensor, inner: Tensor) -> Tensor:
    """The symmetric part of `outer · inner · outerᵀ`."""
    return _symmetric(_product(_product(outer, inner), outer.mT))


def _congruence(base: Tensor, kind: str, matrix: Tensor) -> Tensor:
    return _sandwich(matrix_function(base, kind), matrix.double().contiguous())


class SPDGeometry(Geometry):
    """Tangents are whitened by the base point P: `log(P^-½ X P^-½)`.

    Whitening multiplies the condition numbers of P and X, so every map computes in float64.
    """

    name = "spd"
    layout = "(..., T, n, n)"
    is_group = False
    is_flat = False
    needs_float64 = True
    boundary = "reflect"  # carried on, noisy covariances become all but singular
    exports = ("torchscript", "pt2")  # ONNX has no eigendecomposition

    def __init__(self) -> None:
        super().__init__((-1, -1), (-1, -1))

    def pack(self, x: Tensor) -> Tensor:
        return components_first(_symmetric(x), 2).contiguous()

    def log(self, base: Tensor, point: Tensor) -> Tensor:
        whitened = _congruence(components_last(base, 2), "rsqrt", components_last(point, 2))
        return components_first(matrix_function(whitened, "log"), 2).to(base.dtype).contiguous()

    def exp(self, base: Tensor, tangent: Tensor) -> Tensor:
        # As a product with its own transpose, the result stays positive through rounding.
        half_way = matrix_function(components_last(tangent, 2) / 2, "exp")
        factor = _product(matrix_function(components_last(base, 2), "sqrt"), half_way)
        return (
            components_first(_symmetric(_product(factor, factor.mT)), 2).to(base.dtype).contiguous()
        )

    def within_reach(self, tangent: Tensor) -> Tensor:
        longest = 20.0  # a condition number of up to 2e12
        return tangent * (longest**2 / tangent.square().sum([0, 1]).clamp_min(longest**2)).sqrt()

    def faults(self, x: Tensor) -> list[Fault]:
        lopsided = (x - x.mT).abs().amax((-2, -1)) > 1e-2 * x.abs().amax((-2, -1))
        failed = torch.linalg.cholesky_ex(_symmetric(x.double())).info != 0
        # Beyond 25 channels, LAPACK takes a method that loses the small eigenvalues sooner.
        variances, most = x.diagonal(0, -2, -1).double(), 1e26 if x.shape[-1] <= 25 else 1e13
        unlike = variances.amax(-1) > most * variances.amin(-1)
        return [
            Fault(lopsided, "got a matrix that is not symmetric; expected an SPD matrix"),
            Fault(failed, "got a matrix that is not positive definite; expected an SPD matrix"),
            Fault(
                unlike, f"got variances that differ by over {most:g}; give the channels like units"
            ),
        ]


class SPD(GeometricManifold):
    """SPD matrices `(..., n, n)`. Unlike geoopt's, it has gradients at repeated eigenvalues."""

    name = "SPD"
    ndim = 2

    def __init__(self) -> None:
        super().__init__(SPDGeometry())

    def to_detail(self, x: Tensor, u: Tensor) -> Tensor:
        return _congruence(x, "rsqrt", u).to(x.dtype)

    def from_detail(self, x: Tensor, detail: Tensor) -> Tensor:
        return _congruence(x, "sqrt", detail).to(x.dtype)

    @full_precision
    def projx(self, x: Tensor) -> Tensor:
        """The symmetric part, with eigenvalues that are not positive raised to just above zero."""
        symmetric = _symmetric(x)
        values, vectors = _eigh(symmetric.detach())
        limits = torch.finfo(x.dtype)
        floor = 16 * limits.eps * values.abs().amax(-1, keepdim=True).clamp_min(limits.tiny**0.5)
        lift = (floor - values) * (values <= 0)
        return symmetric + (vectors * lift.unsqueeze(-2)) @ vectors.mT

    def proju(self, x: Tensor, u: Tensor) -> Tensor:
        return _symmetric(torch.broadcast_tensors(x, u)[1])

    @full_precision
    def egrad2rgrad(self, x: Tensor, u: Tensor) -> Tensor:
        return _symmetric(x @ u @ x)

    def transp(self, x: Tensor, y: Tensor, v: Tensor) -> Tensor:
        """Parallel transport along the geodesic."""
        half_way = matrix_function(_congruence(x, "rsqrt", y), "sqrt")
        return self.from_detail(x, half_way @ _congruence(x, "rsqrt", v) @ half_way)

    def _from_noise(self, noise: Tensor) -> Tensor:
        return matrix_function(noise / 2, "exp").to(noise.dtype)
