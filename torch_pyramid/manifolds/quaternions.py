"""Unit quaternion algebra on planes `(4, ...)` in xyzw order, and rotation vectors `(3, ...)`."""

import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import smooth_norm


def product(a: Tensor, b: Tensor, sign: float = 1.0) -> Tensor:
    """`a · b`, or `a⁻¹ · b` with `sign=-1`."""
    return torch.stack(_product(a.unbind(0), b.unbind(0), sign))


def exp(vector: Tensor) -> Tensor:
    """The unit quaternion of a rotation vector."""
    return torch.stack(_exp(vector.unbind(0)))


def between(base: Tensor, point: Tensor) -> Tensor:
    """`Log(base⁻¹ point)`, for quaternions of either sign."""
    return torch.stack(_log(_product(base.unbind(0), point.unbind(0), -1.0)))


def advance(base: Tensor, vector: Tensor) -> Tensor:
    """`base · Exp(vector)`."""
    return torch.stack(_product(base.unbind(0), _exp(vector.unbind(0)), 1.0))


def _product(a: list[Tensor], b: list[Tensor], sign: float) -> list[Tensor]:
    ax, ay, az, aw = a
    bx, by, bz, bw = b
    return [
        (aw * bx)
        .addcmul_(ax, bw, value=sign)
        .addcmul_(ay, bz, value=sign)
        .addcmul_(az, by, value=-sign),
        (aw * by)
        .addcmul_(ay, bw, value=sign)
        .addcmul_(az, bx, value=sign)
        .addcmul_(ax, bz, value=-sign),
        (aw * bz)
        .addcmul_(az, bw, value=sign)
        .addcmul_(ax, by, value=sign)
        .addcmul_(ay, bx, value=-sign),
        (aw * bw)
        .addcmul_(ax, bx, value=-sign)
        .addcmul_(ay, by, value=-sign)
        .addcmul_(az, bz, value=-sign),
    ]


def _log(q: list[Tensor]) -> list[Tensor]:
    x, y, z, w = q
    sine = smooth_norm((x * x).addcmul(y, y).addcmul(z, z))
    # At a half turn w is rounding noise, so the axis decides which way round to go.
    tilt = 1e-13 if w.dtype == torch.float64 else 2e-6
    side = w.add(x, alpha=0.2 * tilt).add(y, alpha=0.42 * tilt).add(z, alpha=0.885 * tilt)
    sign = side.detach().sign().add_(0.5).sign_()
    # The quarter-angle form has no pole at a half turn.
    scale = 4 * (sine / (w + sign)).atan() / sine
    return [x * scale, y * scale, z * scale]


def _exp(vector: list[Tensor]) -> list[Tensor]:
    x, y, z = vector
    angle = smooth_norm((x * x).addcmul(y, y).addcmul(z, z))
    half = 0.5 * angle
    scale = half.sin() / angle
    return [x * scale, y * scale, z * scale, half.cos()]


def normalize(q: Tensor) -> Tensor:
    """Scale to unit length."""
    x, y, z, w = q.unbind(0)
    return q / (x * x).addcmul(y, y).addcmul(z, z).addcmul(w, w).sqrt()


def rotate(q: Tensor, vector: Tensor, sign: float = 1.0) -> Tensor:
    """Rotate vectors by q, or by its inverse with `sign=-1`."""
    twist = cross(q[:3], vector)
    return vector.addcmul(q[3], twist, value=2 * sign).add(cross(q[:3], twist), alpha=2)


def to_matrix(q: Tensor) -> Tensor:
    """Rotation matrices `(3, 3, ...)`, orthogonal also where q has drifted off unit length."""
    x, y, z, w = q.unbind(0)
    sx, sy, sz, _ = (q * (2 / q.square().sum(0))).unbind(0)
    xx, yy, zz = sx * x, sy * y, sz * z
    xy, xz, yz, xw, yw, zw = sx * y, sx * z, sy * z, sx * w, sy * w, sz * w
    rows = [
        1 - yy - zz,
        xy - zw,
        xz + yw,
        xy + zw,
        1 - xx - zz,
        yz - xw,
        xz - yw,
        yz + xw,
        1 - xx - yy,
    ]
    return torch.stack(rows).unflatten(0, (3, 3))


def from_matrix(matrix: Tensor) -> Tensor:
    """The quaternion of the rotation nearest, to first order, to each matrix `(3, 3, ...)`."""
    a, b, c, d, e, f, g, h, i = matrix.flatten(0, 1).contiguous().unbind(0)
    xy, xz, yz, xw, yw, zw = b + d, c + g, f + h, h - f, c - g, d - b
    xx, yy, zz, ww = 1 + a - e - i, 1 - a + e - i, 1 - a - e + i, 1 + a + e + i
    # These rows form 4·q·qᵀ. The one with the largest diagonal entry is the best copy of q.
    rows = [
        torch.stack([xx, xy, xz, xw]),
        torch.stack([xy, yy, yz, yw]),
        torch.stack([xz, yz, zz, zw]),
        torch.stack([xw, yw, zw, ww]),
    ]
    largest = torch.maximum(torch.maximum(xx, yy), torch.maximum(zz, ww))
    best = torch.where(xx == largest, rows[0], rows[3])
    best = torch.where(yy == largest, rows[1], torch.where(zz == largest, rows[2], best))
    # One power iteration makes the result, and its gradient, independent of that choice.
    x, y, z, w = best.unbind(0)
    return normalize((rows[0] * x).addcmul(rows[1], y).addcmul(rows[2], z).addcmul(rows[3], w))


def cross(a: Tensor, b: Tensor) -> Tensor:
    """The cross product of vectors `(3, ...)`."""
    ax, ay, az = a.unbind(0)
    bx, by, bz = b.unbind(0)
    return torch.stack([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])
