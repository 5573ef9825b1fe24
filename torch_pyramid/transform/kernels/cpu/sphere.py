"""The unit sphere in any dimension. Only the tangent part of a point's gradient has a meaning."""

import numpy as np

from torch_pyramid.manifolds.geometry import FAR
from torch_pyramid.transform.kernels.cpu import series, window_mean
from torch_pyramid.transform.kernels.cpu.decorators import (
    ONE,
    TINY,
    ZERO,
    Rows,
    by_precision,
    compiled,
)
from torch_pyramid.transform.kernels.cpu.rows import empty, zeros
from torch_pyramid.transform.kernels.cpu.space import Space

_SHORTEST, _LONGEST = np.array([0.811, 1.209], np.float32)


@compiled
def _dots(first: Rows, second: Rows) -> Rows:
    """One inner product for each sample."""
    out = zeros(1, first.shape[1], first)[0]
    for k in range(len(first)):
        for i in range(len(out)):
            out[i] += first[k, i] * second[k, i]
    return out


@compiled
def _mix(a: Rows, first: Rows, b: Rows, second: Rows) -> Rows:
    """`a · first + b · second`, with factors for each sample."""
    out = empty(len(first), first.shape[1], first)
    for k in range(len(first)):
        for i in range(len(a)):
            out[k, i] = a[i] * first[k, i] + b[i] * second[k, i]
    return out


@compiled
def _less(first: Rows, factors: Rows, second: Rows) -> Rows:
    """`first - factors · second`."""
    out = empty(len(first), first.shape[1], first)
    for k in range(len(first)):
        for i in range(len(factors)):
            out[k, i] = first[k, i] - factors[i] * second[k, i]
    return out


@compiled
def _scale(rows: Rows, factors: Rows) -> Rows:
    out = empty(len(rows), rows.shape[1], rows)
    for k in range(len(rows)):
        for i in range(len(factors)):
            out[k, i] = factors[i] * rows[k, i]
    return out


@compiled
def _inverse_lengths(x: Rows) -> Rows:
    out = _dots(x, x)
    for i in range(len(out)):
        out[i] = ONE / np.sqrt(out[i])
    return out


@compiled
def _way(base: Rows, point: Rows) -> tuple[Rows, Rows, Rows]:
    """The part of `point` across `base`, the factor that makes it the logarithm, and the cosine."""
    cosines, factors = _dots(base, point), empty(1, base.shape[1], base)[0]
    any_far = False
    for i in range(len(cosines)):
        any_far |= cosines[i] < ZERO
        factors[i] = -ONE if cosines[i] < ZERO else ONE
    # Subtracting the nearer of ±base first keeps the digits of angles near 0 and near π.
    across = _less(point, factors, base)
    across = _less(across, _dots(base, across), base)
    squares = _dots(across, across)
    for i in range(len(cosines)):
        factors[i] = series.angle_over_sine(squares[i], abs(cosines[i]))
    for i in range(len(cosines) if any_far else 0):
        if cosines[i] >= ZERO:
            continue
        if squares[i] < by_precision(squares[i], 1e-13, 1e-28):
            # Every direction leads to the antipode: take the one that the reference takes.
            axis = 0 if abs(base[0, i]) < abs(base[1, i]) else 1
            for k in range(len(base)):
                across[k, i] = (k == axis) - base[k, i] * base[axis, i]
            squares[i], factors[i] = ONE - base[axis, i] * base[axis, i], ZERO
        factors[i] = np.pi / np.sqrt(squares[i]) - factors[i]
    return across, factors, cosines


@compiled
def _arc(across: Rows) -> tuple[Rows, Rows]:
    """`cos θ` and `sin θ / θ` for the lengths θ of tangents."""
    squares, out, any_long = _dots(across, across), empty(2, across.shape[1], across), False
    for i in range(len(squares)):
        any_long |= squares[i] > series.LARGEST_SQUARE
        out[0, i], out[1, i] = series.cosine(squares[i]), series.sine_over_angle(squares[i])
    for i in range(len(squares) if any_long else 0):
        if squares[i] > series.LARGEST_SQUARE:
            angle = np.sqrt(squares[i])
            out[0, i], out[1, i] = np.cos(angle), np.sin(angle) / angle
    return out[0], out[1]


class Sphere(Space):
    def pack(self, x: Rows) -> Rows:
        return _scale(x, _inverse_lengths(x))

    def pack_adjoint(self, x: Rows, back: Rows) -> Rows:
        factors = _inverse_lengths(x)
        unit = _scale(x, factors)
        return _scale(_less(back, _dots(unit, back), unit), factors)

    def is_doubtful(self, x: Rows) -> bool:
        off = False
        for squared in _dots(x, x):
            off |= (squared < _SHORTEST) | (squared > _LONGEST)
        return off

    def any_far(self, first: Rows, second: Rows) -> bool:
        found = False
        for cosine in _dots(first, second):
            found |= cosine < np.cos(FAR)
        return found

    def log(self, base: Rows, point: Rows) -> Rows:
        across, factors, _ = _way(base, point)
        return _scale(across, factors)

    def log_adjoint(self, base: Rows, point: Rows, tangent: Rows, back: Rows) -> tuple[Rows, Rows]:
        across, factors, cosines = _way(base, point)
        outward, along, squares = _dots(back, base), _dots(back, across), _dots(across, across)
        sideways, weights = _less(back, outward, base), empty(4, base.shape[1], base)
        for i in range(len(factors)):
            bend = (ONE - factors[i] * cosines[i]) * along[i] / (squares[i] + TINY)
            weights[0, i], weights[1, i] = -factors[i] * cosines[i], -factors[i] * outward[i] - bend
            weights[2, i], weights[3, i] = bend * cosines[i], bend * squares[i]
        to_point = _less(_mix(factors, sideways, weights[2], across), weights[3], base)
        return _mix(weights[0], sideways, weights[1], across), to_point

    def exp(self, base: Rows, tangent: Rows) -> Rows:
        across = _less(tangent, _dots(base, tangent), base)
        cosines, sines = _arc(across)
        point = _mix(cosines, base, sines, across)
        return _scale(point, _inverse_lengths(point))

    def exp_adjoint(self, base: Rows, tangent: Rows, back: Rows) -> tuple[Rows, Rows]:
        lift = _dots(base, tangent)
        across = _less(tangent, lift, base)
        (cosines, sines), squares = _arc(across), _dots(across, across)
        outward, along = _dots(back, base), _dots(back, across)
        for i in range(len(along)):
            along[i] = (cosines[i] - sines[i]) * along[i] / (squares[i] + TINY) - sines[
                i
            ] * outward[i]
        to_across = _mix(sines, back, along, across)
        to_lift = _dots(to_across, base)
        to_base = _less(_less(_scale(back, cosines), lift, to_across), to_lift, tangent)
        return to_base, _less(to_across, to_lift, base)

    averages, averages_adjoint = window_mean.averages, window_mean.averages_adjoint
