"""Rotations in every representation, by the formulas of `manifolds.quaternions`."""

from typing import Any

import warp as wp

from torch_pyramid.manifolds.geometry import FAR
from torch_pyramid.manifolds.quaternions import SQUARINGS
from torch_pyramid.transform.kernels.gpu.space import (
    Space,
    by_precision,
    never,
    off_unit_length,
    smooth_norm,
    three_from,
    unchanged,
    unit,
)


@wp.func
def _log(v: Any, w: Any) -> Any:
    axis = wp.vector(v.dtype(0.2), v.dtype(0.42), v.dtype(0.885))
    side = w + by_precision(w, 2e-6, 1e-13) * wp.dot(axis, v)
    sign = v.dtype(wp.where(side < v.dtype(0.0), -1.0, 1.0))
    sine = smooth_norm(v)
    return v * (v.dtype(4.0) * wp.atan(sine / (sign + w)) / sine)


@wp.func
def _exp(v: Any) -> Any:
    angle = smooth_norm(v)
    half = angle / v.dtype(2.0)
    u = v * (wp.sin(half) / angle)
    return wp.vector(u[0], u[1], u[2], wp.cos(half))


@wp.func
def between(base: Any, point: Any) -> Any:
    u, v = three_from(base, 0), three_from(point, 0)
    return _log(wp.cross(v, u) + base[3] * v - point[3] * u, wp.dot(base, point))


@wp.func
def advance(base: Any, tangent: Any) -> Any:
    turn = _exp(tangent)
    u, v = three_from(base, 0), three_from(turn, 0)
    out = wp.cross(u, v) + base[3] * v + turn[3] * u
    return wp.vector(out[0], out[1], out[2], base[3] * turn[3] - wp.dot(u, v))


@wp.func
def rotate(q: Any, v: Any) -> Any:
    """`q v q⁻¹`, also where q has drifted off unit length."""
    u = three_from(q, 0)
    twist = wp.cross(u, v) * (q.dtype(2.0) / wp.dot(q, q))
    return v + q[3] * twist + wp.cross(u, twist)


@wp.func
def to_matrix(q: Any) -> Any:
    """Its entries, row by row."""
    one, zero = q.dtype(1.0), q.dtype(0.0)
    x = rotate(q, wp.vector(one, zero, zero))
    y = rotate(q, wp.vector(zero, one, zero))
    z = rotate(q, wp.vector(zero, zero, one))
    return wp.vector(x[0], y[0], z[0], x[1], y[1], z[1], x[2], y[2], z[2])


@wp.func
def _outer(a: Any, b: Any, c: Any) -> Any:
    one = a.dtype(1.0)
    x = wp.vector(one + a[0] - b[1] - c[2], a[1] + b[0], a[2] + c[0], c[1] - b[2])
    y = wp.vector(x[1], one - a[0] + b[1] - c[2], b[2] + c[1], a[2] - c[0])
    z = wp.vector(x[2], y[2], one - a[0] - b[1] + c[2], b[0] - a[1])
    w = wp.vector(x[3], y[3], z[3], one + a[0] + b[1] + c[2])
    return wp.matrix_from_rows(x, y, z, w)


@wp.func
def _strongest(outer: Any) -> Any:
    x, y, z, w = outer[0], outer[1], outer[2], outer[3]
    largest = wp.max(wp.max(x[0], y[1]), wp.max(z[2], w[3]))
    best = wp.where(
        y[1] == largest, y, wp.where(z[2] == largest, z, wp.where(x[0] == largest, x, w))
    )
    return unit(outer * best)


@wp.func
def from_rows(a: Any, b: Any, c: Any) -> Any:
    return _strongest(_outer(a, b, c))


@wp.func
def _squared(outer: Any) -> Any:
    square = outer * outer
    return square / wp.trace(square)


@wp.func
def nearest(a: Any, b: Any, c: Any) -> Any:
    """The rotation nearest to the matrix with these rows."""
    zero = a.dtype(0.0)
    squared = (wp.dot(a, a) + wp.dot(b, b) + wp.dot(c, c)) / a.dtype(3.0)
    one = wp.where(squared == zero, a.dtype(1.0), zero)
    size = wp.sqrt(squared + one)
    outer = _outer(
        (a + wp.vector(one, zero, zero)) / size,
        (b + wp.vector(zero, one, zero)) / size,
        (c + wp.vector(zero, zero, one)) / size,
    )
    for _ in range(SQUARINGS):
        outer = _squared(outer)
    return _strongest(outer)


@wp.func
def off_orthogonal(a: Any, b: Any, c: Any) -> bool:
    one = a.dtype(1.0)
    errors = wp.vector(wp.dot(a, a) - one, wp.dot(b, b) - one, wp.dot(a, b))
    return wp.max(wp.max(wp.abs(errors), wp.abs(wp.cross(a, b) - c))) > a.dtype(0.049)


@wp.func
def _from_scalar_first(x: Any) -> Any:
    return unit(wp.vector(x[1], x[2], x[3], x[0]))


@wp.func
def _to_scalar_first(q: Any) -> Any:
    return wp.vector(q[3], q[0], q[1], q[2])


@wp.func
def _to_rotation_vector(q: Any) -> Any:
    return _log(three_from(q, 0), q[3])


@wp.func
def _from_matrix(x: Any) -> Any:
    return nearest(three_from(x, 0), three_from(x, 3), three_from(x, 6))


@wp.func
def _is_no_rotation(x: Any) -> bool:
    return off_orthogonal(three_from(x, 0), three_from(x, 3), three_from(x, 6))


@wp.func
def _from_row_pair(x: Any) -> Any:
    first = unit(three_from(x, 0))
    third = unit(wp.cross(first, three_from(x, 3)))
    return from_rows(first, wp.cross(third, first), third)


@wp.func
def _to_row_pair(q: Any) -> Any:
    m = to_matrix(q)
    return wp.vector(m[0], m[1], m[2], m[3], m[4], m[5])


@wp.func
def _inverse(q: Any) -> Any:
    return wp.vector(-q[0], -q[1], -q[2], q[3])


@wp.func
def _in_turn(x: Any) -> Any:
    return wp.vector(x[0], x[2], x[4], x[1], x[3], x[5])


@wp.func
def _from_column_pair(x: Any) -> Any:
    return _inverse(_from_row_pair(x))


@wp.func
def _to_column_pair(q: Any) -> Any:
    return _to_row_pair(_inverse(q))


@wp.func
def _from_interleaved(x: Any) -> Any:
    return _from_column_pair(_in_turn(x))


@wp.func
def _to_interleaved(q: Any) -> Any:
    m = to_matrix(q)
    return wp.vector(m[0], m[1], m[3], m[4], m[6], m[7])


@wp.func
def _skew(pair: Any) -> Any:
    a, b, one = three_from(pair, 0), three_from(pair, 3), pair.dtype(1.0)
    return wp.abs(wp.dot(a, a) - one) + wp.abs(wp.dot(b, b) - one) + wp.abs(wp.dot(a, b))


@wp.func
def _is_odd(pair: Any, other_order: Any) -> bool:
    """Degenerate, or orthonormal only in the other order."""
    area = wp.cross(unit(three_from(pair, 0)), unit(three_from(pair, 3)))
    is_reordered = _skew(other_order) < pair.dtype(2e-3) and _skew(pair) > pair.dtype(0.1)
    return is_reordered or not wp.dot(area, area) > pair.dtype(1e-11)


@wp.func
def _is_odd_in_turn(x: Any) -> bool:
    return _is_odd(x, _in_turn(x))


@wp.func
def _is_odd_interleaved(x: Any) -> bool:
    return _is_odd(_in_turn(x), x)


@wp.func
def is_far(first: Any, second: Any) -> bool:
    return wp.abs(wp.dot(first, second)) < wp.cos(first.dtype(FAR / 2.0))


def _written_as(size: int, pack: Any, unpack: Any, is_doubtful: Any) -> Space:
    return Space(size, 4, 3, between, advance, pack, unpack, is_doubtful, is_far=is_far)


quaternions = _written_as(4, unit, unchanged, off_unit_length)._replace(has_signs=True)
scalar_first = quaternions._replace(pack=_from_scalar_first, unpack=_to_scalar_first)
rotation_vectors = _written_as(3, _exp, _to_rotation_vector, never)
matrices = _written_as(9, _from_matrix, to_matrix, _is_no_rotation)
row_pairs = _written_as(6, _from_row_pair, _to_row_pair, _is_odd_in_turn)
column_pairs = _written_as(6, _from_column_pair, _to_column_pair, _is_odd_in_turn)
interleaved_pairs = _written_as(6, _from_interleaved, _to_interleaved, _is_odd_interleaved)
