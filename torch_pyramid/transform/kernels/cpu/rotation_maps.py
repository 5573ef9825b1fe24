"""Log and Exp on rows of unit quaternions.

The gradient of a rotation q is the one for ε in `q · Exp(ε)`. In those terms the adjoints are the
Jacobians of SO(3); see Solà, Deray and Atchuthan, *A micro Lie theory*. A function with an
argument `out` fills and returns it, which spares poses a copy.
"""

import numpy as np

from torch_pyramid.transform.kernels.cpu import algebra, series
from torch_pyramid.transform.kernels.cpu.algebra import (
    cross,
    dot,
    inverse,
    plus,
    product,
    put_quaternion,
    put_vector,
    quaternion_at,
    times,
    vector_at,
)
from torch_pyramid.transform.kernels.cpu.decorators import (
    HALF,
    ONE,
    TINY,
    TWO,
    ZERO,
    Rows,
    compiled,
)
from torch_pyramid.transform.kernels.cpu.rows import added, empty

_NEARLY_HALF_TURN = np.float32(3.14**2)


@compiled
def log(points: Rows) -> Rows:
    out = empty(3, points.shape[1], points)
    for i in range(points.shape[1]):
        put_vector(out, i, algebra.log(quaternion_at(points, i)))
    return out


@compiled
def exp(tangent: Rows) -> Rows:
    out, any_long = empty(4, tangent.shape[1], tangent), False
    for i in range(tangent.shape[1]):
        any_long |= algebra.is_long(vector_at(tangent, i))
        put_quaternion(out, i, algebra.short_exp(vector_at(tangent, i)))
    for i in range(tangent.shape[1] if any_long else 0):
        if algebra.is_long(vector_at(tangent, i)):
            put_quaternion(out, i, algebra.long_exp(vector_at(tangent, i)))
    return out


@compiled
def between(base: Rows, point: Rows, out: Rows) -> Rows:
    """`Log(base⁻¹ point)`."""
    any_far = False
    for i in range(base.shape[1]):
        relative = product(inverse(quaternion_at(base, i)), quaternion_at(point, i))
        any_far |= algebra.is_far(relative)
        put_vector(out, i, algebra.short_log(relative))
    for i in range(base.shape[1] if any_far else 0):
        relative = product(inverse(quaternion_at(base, i)), quaternion_at(point, i))
        far, near = algebra.log(relative), vector_at(out, i)
        put_vector(out, i, far if algebra.is_far(relative) else near)
    return out


@compiled
def retraced(base: Rows, point: Rows, tangent: Rows) -> Rows:
    """`Space.retraced`, for a tangent whose last three rows are `between(base, point)`."""
    first, any_half_turn = len(tangent) - 3, False
    turns = tangent[first:]
    for i in range(base.shape[1]):
        any_half_turn |= dot(vector_at(turns, i), vector_at(turns, i)) > _NEARLY_HALF_TURN
    if not any_half_turn:
        return tangent
    out, back = added(tangent, ZERO, tangent), between(point, base, empty(3, base.shape[1], base))
    for i in range(base.shape[1]):
        if dot(vector_at(turns, i), vector_at(back, i)) > 0:
            for k in range(first, first + 3):
                out[k, i] *= -ONE
    return out


@compiled
def between_adjoint(tangent: Rows, back: Rows) -> tuple[Rows, Rows]:
    """The inverse Jacobians of Exp from the left and the right differ in their skew part."""
    to_base, to_point = empty(3, back.shape[1], back), empty(3, back.shape[1], back)
    for i in range(back.shape[1]):
        v, g = vector_at(tangent, i), vector_at(back, i)
        squared = dot(v, v) + TINY
        half_squared = HALF * HALF * squared
        across = series.cosine(half_squared) / series.sine_over_angle(half_squared)
        symmetric = plus(times(across, g), (ONE - across) * dot(v, g) / squared, v)
        put_vector(to_base, i, plus(times(-ONE, symmetric), -HALF, cross(v, g)))
        put_vector(to_point, i, plus(symmetric, -HALF, cross(v, g)))
    return to_base, to_point


@compiled
def advance(base: Rows, tangent: Rows, out: Rows) -> Rows:
    """`base · Exp(tangent)`."""
    any_long = False
    for i in range(base.shape[1]):
        v = vector_at(tangent, i)
        any_long |= algebra.is_long(v)
        put_quaternion(out, i, product(quaternion_at(base, i), algebra.short_exp(v)))
    for i in range(base.shape[1] if any_long else 0):
        v = vector_at(tangent, i)
        if algebra.is_long(v):
            put_quaternion(out, i, product(quaternion_at(base, i), algebra.long_exp(v)))
    return out


@compiled
def advance_adjoint(tangent: Rows, back: Rows) -> tuple[Rows, Rows]:
    """The rotation itself, and the left Jacobian of Exp."""
    turns = exp(tangent)
    to_base, to_tangent = empty(3, back.shape[1], back), empty(3, back.shape[1], back)
    for i in range(back.shape[1]):
        v, g, q = vector_at(tangent, i), vector_at(back, i), quaternion_at(turns, i)
        squared = dot(v, v) + TINY
        scale = (TWO * dot(q[:3], v) + TINY) / squared  # sin(θ/2) / (θ/2)
        across = scale * q[3]
        symmetric = plus(times(across, g), (ONE - across) * dot(v, g) / squared, v)
        put_vector(to_tangent, i, plus(symmetric, scale, cross(q[:3], g)))
        put_vector(to_base, i, algebra.rotate(q, g))
    return to_base, to_tangent
