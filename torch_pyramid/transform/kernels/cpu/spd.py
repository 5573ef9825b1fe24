"""Symmetric positive definite matrices, with tangents whitened by their base point."""

from torch_pyramid.transform.kernels.cpu import window_mean
from torch_pyramid.transform.kernels.cpu.decorators import HALF, ONE, Rows, compiled, pasted
from torch_pyramid.transform.kernels.cpu.matrices import (
    EXP,
    LOG,
    RSQRT,
    SQRT,
    eigh,
    function,
    function_adjoint,
    product,
    sandwich,
    side,
    symmetric,
)
from torch_pyramid.transform.kernels.cpu.rows import added
from torch_pyramid.transform.kernels.cpu.space import Space


@pasted
def _congruence_adjoint(factor: Rows, inner: Rows, back: Rows) -> tuple[Rows, Rows]:
    """For `factor · inner · factor` with symmetric matrices."""
    half = product(symmetric(back), product(factor, inner, False, False), False, False)
    return added(half, ONE, half), sandwich(factor, back, False)


@compiled
def _inner(first: Rows, second: Rows, i: int) -> float:
    total = 0.0
    for c in range(len(first)):
        total += first[c, i] * second[c, i]
    return total


@compiled
def _shortening(tangent: Rows, i: int) -> tuple[float, float]:
    """The factor of `SPDGeometry.within_reach`, and the squared length."""
    squared, longest = _inner(tangent, tangent, i), 20.0
    return (longest / squared**0.5 if squared > longest**2 else 1.0), squared


class SPD(Space):
    def pack(self, x: Rows) -> Rows:
        return symmetric(x)

    def pack_adjoint(self, x: Rows, back: Rows) -> Rows:
        return symmetric(back)

    def is_doubtful(self, x: Rows) -> bool:
        n, (values, _) = side(x), eigh(x)
        for i in range(x.shape[1]):
            for r in range(n):
                for c in range(n):
                    if abs(x[r * n + c, i] - x[c * n + r, i]) > 0.99e-2 * x[r * n + r, i]:
                        return True
                    if values[r, i] <= 1e-15 * abs(values[c, i]):
                        return True
        return False

    def log(self, base: Rows, point: Rows) -> Rows:
        whitening = function(base, RSQRT)
        return function(sandwich(whitening, point, False), LOG)

    def log_adjoint(self, base: Rows, point: Rows, tangent: Rows, back: Rows) -> tuple[Rows, Rows]:
        whitening = function(base, RSQRT)
        to_whitened = function_adjoint(sandwich(whitening, point, False), LOG, back)
        to_whitening, to_point = _congruence_adjoint(whitening, point, to_whitened)
        return function_adjoint(base, RSQRT, to_whitening), to_point

    def exp(self, base: Rows, tangent: Rows) -> Rows:
        half_way = function(added(tangent, -HALF, tangent), EXP)
        factor = product(function(base, SQRT), half_way, False, False)
        return symmetric(product(factor, factor, False, True))

    def within_reach(self, tangent: Rows) -> Rows:
        out = tangent.copy()
        for i in range(tangent.shape[1]):
            factor = _shortening(tangent, i)[0]
            for c in range(len(out)):
                out[c, i] *= factor
        return out

    def within_reach_adjoint(self, tangent: Rows, back: Rows) -> Rows:
        out = back.copy()
        for i in range(tangent.shape[1]):
            factor, squared = _shortening(tangent, i)
            along = _inner(tangent, back, i) / squared if factor < 1 else 0.0
            for c in range(len(out)):
                out[c, i] = factor * (back[c, i] - along * tangent[c, i])
        return out

    def exp_adjoint(self, base: Rows, tangent: Rows, back: Rows) -> tuple[Rows, Rows]:
        root, whitened = function(base, SQRT), function(tangent, EXP)
        to_root, to_whitened = _congruence_adjoint(root, whitened, back)
        return (
            function_adjoint(base, SQRT, to_root),
            function_adjoint(tangent, EXP, to_whitened),
        )

    averages, averages_adjoint = window_mean.averages, window_mean.averages_adjoint
