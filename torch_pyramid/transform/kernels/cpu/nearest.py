"""From rows of matrices to rotations, as `manifolds.quaternions.from_matrix` and `nearest`."""

import numpy as np

from torch_pyramid.manifolds.quaternions import SQUARINGS
from torch_pyramid.transform.kernels.cpu.algebra import (
    Quaternion,
    Vector,
    cross,
    dot,
    dot4,
    plus,
    put_quaternion,
    put_vector,
    quaternion_at,
    times,
    times4,
    vector_at,
)
from torch_pyramid.transform.kernels.cpu.decorators import (
    ONE,
    TWO,
    ZERO,
    Real,
    Rows,
    by_precision,
    compiled,
    inlined,
    pasted,
)
from torch_pyramid.transform.kernels.cpu.representations import to_matrix
from torch_pyramid.transform.kernels.cpu.rows import empty

Matrix = tuple[Vector, Vector, Vector]
Outer = tuple[Quaternion, Quaternion, Quaternion, Quaternion]
# Where several rotations are equally near, this keeps the gradient finite.
_LEAST_DETERMINANT = np.float32(1e-5)


@inlined
def _matrix_at(rows: Rows, i: int) -> Matrix:
    top, middle = (rows[0, i], rows[1, i], rows[2, i]), (rows[3, i], rows[4, i], rows[5, i])
    return top, middle, (rows[6, i], rows[7, i], rows[8, i])


@inlined
def _scaled(matrix: Matrix) -> tuple[Matrix, Real]:
    """To the size of a rotation, and the factor. Zeros count as the identity."""
    (a, b, c), (d, e, f), (g, h, i) = top, middle, bottom = matrix
    squared = (dot(top, top) + dot(middle, middle) + dot(bottom, bottom)) / (ONE + TWO)
    one = ONE if squared == ZERO else ZERO
    k = ONE / np.sqrt(squared + one)
    return (times(k, (a + one, b, c)), times(k, (d, e + one, f)), times(k, (g, h, i + one))), k


@inlined
def _outer(matrix: Matrix) -> Outer:
    (a, b, c), (d, e, f), (g, h, i) = matrix
    return (
        (ONE + a - e - i, b + d, c + g, h - f),
        (b + d, ONE - a + e - i, f + h, c - g),
        (c + g, f + h, ONE - a - e + i, d - b),
        (h - f, c - g, d - b, ONE + a + e + i),
    )


@inlined
def _applied(outer: Outer, q: Quaternion) -> Quaternion:
    return dot4(outer[0], q), dot4(outer[1], q), dot4(outer[2], q), dot4(outer[3], q)


@inlined
def _strongest(outer: Outer) -> Quaternion:
    xx, yy, zz, ww = outer[0][0], outer[1][1], outer[2][2], outer[3][3]
    y = ONE if (yy >= xx) & (yy >= zz) & (yy >= ww) else ZERO
    z = ONE - y if (zz >= xx) & (zz >= ww) else ZERO
    x = ONE - y - z if xx >= ww else ZERO
    q = _applied(outer, _applied(outer, (x, y, z, ONE - x - y - z)))
    return times4(ONE / np.sqrt(dot4(q, q)), q)


@compiled
def from_matrix(matrix: Rows) -> Rows:
    out = empty(4, matrix.shape[1], matrix)
    for i in range(matrix.shape[1]):
        put_quaternion(out, i, _strongest(_outer(_matrix_at(matrix, i))))
    return out


@compiled
def off_orthogonal(matrix: Rows, tolerance: Real) -> bool:
    off = False
    for i in range(matrix.shape[1]):
        a, b, c = _matrix_at(matrix, i)
        errors = (dot(a, a) - ONE, dot(b, b) - ONE, dot(a, b)) + plus(cross(a, b), -ONE, c)
        for error in errors:
            off |= not abs(error) <= tolerance
    return off


@compiled
def _from_any_matrix(matrix: Rows) -> Rows:
    """A few columns at a time, whose squarings then run side by side and stay in the cache."""
    out, outers = empty(4, matrix.shape[1], matrix), np.empty((10, 64), matrix.dtype)
    for first in range(0, matrix.shape[1], 64):
        count = min(64, matrix.shape[1] - first)
        for i in range(count):
            _put_outer(outers, i, _outer(_scaled(_matrix_at(matrix, first + i))[0]))
        for _ in range(SQUARINGS):
            for i in range(count):
                x, y, z, w = outer = _outer_at(outers, i)
                k = ONE / (dot4(x, x) + dot4(y, y) + dot4(z, z) + dot4(w, w))
                x, y = times4(k, _applied(outer, x)), times4(k, _applied(outer, y))
                z, w = times4(k, _applied(outer, z)), times4(k, _applied(outer, w))
                _put_outer(outers, i, (x, y, z, w))
        for i in range(count):
            put_quaternion(out, first + i, _strongest(_outer_at(outers, i)))
    return out


@inlined
def _outer_at(rows: Rows, i: int) -> Outer:
    return (
        quaternion_at(rows, i),
        (rows[1, i], rows[4, i], rows[5, i], rows[6, i]),
        (rows[2, i], rows[5, i], rows[7, i], rows[8, i]),
        (rows[3, i], rows[6, i], rows[8, i], rows[9, i]),
    )


@inlined
def _put_outer(rows: Rows, i: int, outer: Outer) -> None:
    """It is symmetric, so ten rows hold it."""
    put_quaternion(rows, i, outer[0])
    rows[4, i], rows[5, i], rows[6, i] = outer[1][1:]
    rows[7, i], rows[8, i], rows[9, i] = outer[2][2], outer[2][3], outer[3][3]


@pasted
def nearest(matrix: Rows) -> Rows:
    """The error of `from_matrix` is the square of the distance from a rotation."""
    is_raw = off_orthogonal(matrix, by_precision(matrix[0, 0], 3e-4, 1e-8))
    return _from_any_matrix(matrix) if is_raw else from_matrix(matrix)


@pasted
def nearest_adjoint(matrix: Rows, back: Rows) -> Rows:
    """From the gradient of the rotation."""
    return _turned_by(matrix, to_matrix(nearest(matrix)), back)


@compiled
def _turned_by(matrix: Rows, rotations: Rows, back: Rows) -> Rows:
    """`S = RᵀM` stays symmetric, so a change of M turns R by `(tr S - S)⁻¹` times its torque."""
    out = empty(9, matrix.shape[1], matrix)
    middle, bottom = out[3:], out[6:]
    for i in range(matrix.shape[1]):
        ((a, b, c), factor), (p, q, r) = _scaled(_matrix_at(matrix, i)), _matrix_at(rotations, i)
        x = plus(plus(times(p[0], a), q[0], b), r[0], c)
        y = plus(plus(times(p[1], a), q[1], b), r[1], c)
        z = plus(plus(times(p[2], a), q[2], b), r[2], c)
        u, v, w = (
            (y[1] + z[2], -x[1], -x[2]),
            (-y[0], x[0] + z[2], -y[2]),
            (-z[0], -z[1], x[0] + y[1]),
        )
        g, first = vector_at(back, i), cross(v, w)
        turn = plus(plus(times(g[0], first), g[1], cross(w, u)), g[2], cross(u, v))
        turn = times(factor / max(dot(u, first), _LEAST_DETERMINANT), turn)
        put_vector(out, i, cross(p, turn))
        put_vector(middle, i, cross(q, turn))
        put_vector(bottom, i, cross(r, turn))
    return out
