"""One vector or one xyzw quaternion, as a tuple."""

from typing import TypeAlias

import numpy as np

from torch_pyramid.transform.kernels.cpu import series
from torch_pyramid.transform.kernels.cpu.decorators import (
    HALF,
    ONE,
    TINY,
    TWO,
    ZERO,
    Real,
    Rows,
    by_precision,
    inlined,
)

Vector: TypeAlias = tuple[Real, Real, Real]
Quaternion: TypeAlias = tuple[Real, Real, Real, Real]
_TILT_X, _TILT_Y, _TILT_Z = np.array([0.2, 0.42, 0.885], np.float32)


@inlined
def vector_at(rows: Rows, i: int) -> Vector:
    return rows[0, i], rows[1, i], rows[2, i]


@inlined
def quaternion_at(rows: Rows, i: "int | np.uintp") -> Quaternion:
    return rows[0, i], rows[1, i], rows[2, i], rows[3, i]


@inlined
def put_vector(rows: Rows, i: int, v: Vector) -> None:
    rows[0, i], rows[1, i], rows[2, i] = v


@inlined
def put_quaternion(rows: Rows, i: int, q: Quaternion) -> None:
    rows[0, i], rows[1, i], rows[2, i], rows[3, i] = q


@inlined
def dot(a: Vector, b: Vector) -> Real:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def times(factor: Real, v: Vector) -> Vector:
    return factor * v[0], factor * v[1], factor * v[2]


@inlined
def plus(a: Vector, factor: Real, b: Vector) -> Vector:
    """`a + factor · b`."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def dot4(a: Quaternion, b: Quaternion) -> Real:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inlined
def times4(factor: Real, q: Quaternion) -> Quaternion:
    return factor * q[0], factor * q[1], factor * q[2], factor * q[3]


@inlined
def product(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] + a[1] * b[3] + a[2] * b[0] - a[0] * b[2],
        a[3] * b[2] + a[2] * b[3] + a[0] * b[1] - a[1] * b[0],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )


@inlined
def inverse(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


@inlined
def rotate(q: Quaternion, v: Vector) -> Vector:
    """`q v q⁻¹`, also where q has drifted off unit length."""
    twist = times(TWO / dot4(q, q), cross(q[:3], v))
    return plus(plus(v, q[3], twist), ONE, cross(q[:3], twist))


@inlined
def log(q: Quaternion) -> Vector:
    """As `manifolds.quaternions.log`, with its rule at a half turn."""
    x, y, z, w = q
    side = w + by_precision(w, 2e-6, 1e-13) * (_TILT_X * x + _TILT_Y * y + _TILT_Z * z)
    sign = -ONE if side < ZERO else ONE
    scale = TWO * sign * series.angle_over_sine(x * x + y * y + z * z, sign * w)
    return scale * x, scale * y, scale * z


@inlined
def short_log(q: Quaternion) -> Vector:
    """Log, unless `is_far(q)`. With no root and no division it is twice as quick."""
    scale = TWO * series.arcsine_over_sine(dot(q[:3], q[:3]))
    return times(-scale if q[3] < ZERO else scale, q[:3])


@inlined
def is_far(q: Quaternion) -> bool:
    return dot(q[:3], q[:3]) > series.LARGEST_SINE_SQUARED


@inlined
def short_exp(v: Vector) -> Quaternion:
    """Exp, unless `is_long(v)`."""
    half_squared = HALF * HALF * dot(v, v)
    scale = HALF * series.sine_over_angle(half_squared)
    return scale * v[0], scale * v[1], scale * v[2], series.cosine(half_squared)


@inlined
def is_long(v: Vector) -> bool:
    return HALF * HALF * dot(v, v) > series.LARGEST_SQUARE


@inlined
def long_exp(v: Vector) -> Quaternion:
    """Exp of any vector, by libm."""
    angle = np.sqrt(dot(v, v) + TINY)
    scale = np.sin(HALF * angle) / angle
    return scale * v[0], scale * v[1], scale * v[2], np.cos(HALF * angle)
