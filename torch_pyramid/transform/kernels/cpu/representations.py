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
from torch_pyramid.transform.kernels.cpu.decorators import (
    HALF,
    ONE,
    TWO,
    ZERO,
    Rows,
    compiled,
    inlined,
)
from torch_pyramid.transform.kernels.cpu.rows import empty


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
