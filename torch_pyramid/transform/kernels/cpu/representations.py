"""Between rows of unit quaternions and the other ways to write a rotation."""

import numpy as np

from torch_pyramid.transform.kernels.cpu.algebra import (
    Quaternion,
    cross,
    dot,
    dot4,
    inverse,
    plus,
    product,
    put_quaternion,
    put_vector,
    quaternion_at,
    rotate,
    times,
    times4,
    vector_at,
)
from torch_pyramid.transform.kernels.cpu.compiling import (
    HALF,
    ONE,
    TWO,
    ZERO,
    Rows,
    compiled,
    inlined,
)
from torch_pyramid.transform.kernels.cpu.rows import empty, zeros


@compiled
def normalised(x: Rows) -> Rows:
    out = empty(4, x.shape[1], x)
    for i in range(x.shape[1]):
        q = quaternion_at(x, i)
        put_quaternion(out, i, times4(ONE / np.sqrt(dot4(q, q)), q))
    return out


@inlined
def _to_components(q: Quaternion, back: Rows, i: int) -> Quaternion:
    """From the gradient of the rotation that q stands for, at any length, to that of q."""
    x, y, z = times(TWO / dot4(q, q), vector_at(back, i))
    return product(q, (x, y, z, ZERO * x))


@compiled
def normalised_adjoint(x: Rows, back: Rows) -> Rows:
    out = empty(4, x.shape[1], x)
    for i in range(x.shape[1]):
        put_quaternion(out, i, _to_components(quaternion_at(x, i), back, i))
    return out


@compiled
def components_adjoint(points: Rows, back: Rows) -> Rows:
    """From the gradient of four components to that of the rotation."""
    out = empty(3, back.shape[1], back)
    for i in range(back.shape[1]):
        relative = product(inverse(quaternion_at(points, i)), quaternion_at(back, i))
        put_vector(out, i, times(HALF, relative[:3]))
    return out


@compiled
def rolled(rows: Rows, shift: int) -> Rows:
    """Row k of the result is row `k + shift` of four."""
    out = empty(4, rows.shape[1], rows)
    for k in range(4):
        source = (k + shift) % 4
        for i in range(rows.shape[1]):
            out[k, i] = rows[source, i]
    return out


@compiled
def dealt(rows: Rows, hands: int) -> Rows:
    """The first six rows, dealt out to two or three hands. Each undoes the other."""
    out = empty(6, rows.shape[1], rows)
    for k in range(6):
        target = k % hands * (6 // hands) + k // hands
        for i in range(rows.shape[1]):
            out[target, i] = rows[k, i]
    return out


@compiled
def inverted(points: Rows) -> Rows:
    out = empty(4, points.shape[1], points)
    for i in range(points.shape[1]):
        put_quaternion(out, i, inverse(quaternion_at(points, i)))
    return out


@compiled
def inverted_adjoint(points: Rows, back: Rows) -> Rows:
    """Turning q by ε turns its inverse by `-q ε q⁻¹`."""
    out = empty(3, back.shape[1], back)
    for i in range(back.shape[1]):
        put_vector(
            out, i, times(-ONE, rotate(inverse(quaternion_at(points, i)), vector_at(back, i)))
        )
    return out


@inlined
def _outer_times(matrix: Rows, n: int, q: Quaternion) -> Quaternion:
    """`K q`, where K is linear in the matrix, and is `4 r rᵀ` for the rotation r."""
    a, b, c = matrix[0, n], matrix[1, n], matrix[2, n]
    d, e, f = matrix[3, n], matrix[4, n], matrix[5, n]
    g, h, i = matrix[6, n], matrix[7, n], matrix[8, n]
    return (
        dot4((ONE + a - e - i, b + d, c + g, h - f), q),
        dot4((b + d, ONE - a + e - i, f + h, c - g), q),
        dot4((c + g, f + h, ONE - a - e + i, d - b), q),
        dot4((h - f, c - g, d - b, ONE + a + e + i), q),
    )


@inlined
def _best_axis(matrix: Rows, n: int) -> Quaternion:
    """The unit vector that picks the largest diagonal entry of K."""
    a, e, i = matrix[0, n], matrix[4, n], matrix[8, n]
    xx, yy, zz, ww = ONE + a - e - i, ONE - a + e - i, ONE - a - e + i, ONE + a + e + i
    y = ONE if (yy >= xx) & (yy >= zz) & (yy >= ww) else ZERO
    z = ONE - y if (zz >= xx) & (zz >= ww) else ZERO
    x = ONE - y - z if xx >= ww else ZERO
    return x, y, z, ONE - x - y - z


@compiled
def from_matrix(matrix: Rows) -> Rows:
    """As `manifolds.quaternions.from_matrix`, but not yet of unit length."""
    out = empty(4, matrix.shape[1], matrix)
    for i in range(matrix.shape[1]):
        best = _outer_times(matrix, i, _best_axis(matrix, i))
        put_quaternion(out, i, _outer_times(matrix, i, best))
    return out


@inlined
def _add_outer_adjoint(out: Rows, n: int, p: Quaternion, q: Quaternion) -> None:
    """Add the gradient of `pᵀ K q`."""
    xx, yy, zz, ww = p[0] * q[0], p[1] * q[1], p[2] * q[2], p[3] * q[3]
    xy, xz, yz = p[0] * q[1] + p[1] * q[0], p[0] * q[2] + p[2] * q[0], p[1] * q[2] + p[2] * q[1]
    xw, yw, zw = p[0] * q[3] + p[3] * q[0], p[1] * q[3] + p[3] * q[1], p[2] * q[3] + p[3] * q[2]
    top = (ww + xx - yy - zz, xy - zw, xz + yw)
    middle = (xy + zw, ww - xx + yy - zz, yz - xw)
    bottom = (xz - yw, yz + xw, ww - xx - yy + zz)
    for k, value in enumerate(top + middle + bottom):
        out[k, n] += value


@compiled
def from_matrix_adjoint(matrix: Rows, back: Rows) -> Rows:
    """From the gradient of the rotation."""
    out = zeros(9, matrix.shape[1], matrix)
    for i in range(matrix.shape[1]):
        axis = _best_axis(matrix, i)
        best = _outer_times(matrix, i, axis)
        to_result = _to_components(_outer_times(matrix, i, best), back, i)
        _add_outer_adjoint(out, i, to_result, best)
        _add_outer_adjoint(out, i, _outer_times(matrix, i, to_result), axis)
    return out


@compiled
def to_matrix(points: Rows) -> Rows:
    out = empty(9, points.shape[1], points)
    for i in range(points.shape[1]):
        x, y, z, w = q = quaternion_at(points, i)
        sx, sy, sz = times(TWO / dot4(q, q), q[:3])
        out[0, i], out[1, i], out[2, i] = ONE - sy * y - sz * z, sx * y - sz * w, sx * z + sy * w
        out[3, i], out[4, i], out[5, i] = sx * y + sz * w, ONE - sx * x - sz * z, sy * z - sx * w
        out[6, i], out[7, i], out[8, i] = sx * z - sy * w, sy * z + sx * w, ONE - sx * x - sy * y
    return out


@compiled
def to_matrix_adjoint(points: Rows, back: Rows) -> Rows:
    """For the first two rows of the matrix, or all three: ε turns a row r by `r × ε`."""
    matrix, out = to_matrix(points), empty(3, back.shape[1], back)
    for first in range(0, len(back), 3):
        rows, gradients = matrix[first:], back[first:]
        for i in range(back.shape[1]):
            torque = cross(vector_at(gradients, i), vector_at(rows, i))
            put_vector(out, i, plus(torque, ONE, vector_at(out, i)) if first else torque)
    return out


@compiled
def orthonormalised(pairs: Rows) -> Rows:
    """The matrices of 6D pairs."""
    out, seconds = empty(9, pairs.shape[1], pairs), pairs[3:]
    middle, bottom = out[3:], out[6:]
    for i in range(pairs.shape[1]):
        first = vector_at(pairs, i)
        first = times(ONE / np.sqrt(dot(first, first)), first)
        third = cross(first, vector_at(seconds, i))
        third = times(ONE / np.sqrt(dot(third, third)), third)
        put_vector(out, i, first)
        put_vector(middle, i, cross(third, first))
        put_vector(bottom, i, third)
    return out


@compiled
def orthonormalised_adjoint(pairs: Rows, back: Rows) -> Rows:
    """From the gradient of the rotation. The first vector settles two axes, the second one."""
    matrix, out = orthonormalised(pairs), empty(6, pairs.shape[1], pairs)
    middle, bottom, seconds, to_seconds = matrix[3:], matrix[6:], pairs[3:], out[3:]
    for i in range(pairs.shape[1]):
        x, y, z = vector_at(matrix, i), vector_at(middle, i), vector_at(bottom, i)
        g, second = vector_at(back, i), vector_at(seconds, i)
        roll, length = -dot(g, x) / dot(second, y), dot(vector_at(pairs, i), x)
        to_first = plus(times(dot(g, y) - roll * dot(second, x), z), -dot(g, z), y)
        put_vector(out, i, times(ONE / length, to_first))
        put_vector(to_seconds, i, times(roll, z))
    return out
