"""Quaternions `(4, ...)` in xyzw order, and vectors `(3, ...)`: components come first.

The formulas are those of Solà, *Quaternion kinematics for the error-state Kalman filter*.
"""

import torch
from torch import Tensor

from torch_pyramid._runtime import is_known_true
from torch_pyramid.manifolds.geometry import smooth_norm

# `nearest` takes the power 2^16, which fails only where two rotations are all but equally near.
SQUARINGS = 16


def _aligned(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """With equally many axes, so that those after the components broadcast."""
    while a.dim() != b.dim():
        a, b = (a.unsqueeze(1), b) if a.dim() < b.dim() else (a, b.unsqueeze(1))
    return a, b


def product(a: Tensor, b: Tensor) -> Tensor:
    """`a · b`."""
    a, b = _aligned(a, b)
    u, s = a.split([3, 1])
    v, t = b.split([3, 1])
    return torch.cat(
        [cross(u, v).addcmul(s, v).addcmul(t, u), s * t - (u * v).sum(0, keepdim=True)]
    )


def inverse(q: Tensor) -> Tensor:
    """The conjugate, which undoes a unit quaternion."""
    vector, w = q.split([3, 1])
    return torch.cat([-vector, w])


def exp(rotation_vector: Tensor) -> Tensor:
    """`Exp(θu) = (u sin(θ/2), cos(θ/2))`."""
    angle = smooth_norm(rotation_vector.square().sum(0, keepdim=True))
    half = angle / 2
    return torch.cat([rotation_vector * (half.sin() / angle), half.cos()])


def log(q: Tensor) -> Tensor:
    """The shortest rotation vector of a unit quaternion of either sign."""
    return _log(q[:3], q[3:])


def _log(vector: Tensor, w: Tensor) -> Tensor:
    x, y, z = vector.unbind(0)
    # At a half turn w is rounding noise, so the axis decides which way round to go.
    tilt = 1e-13 if w.dtype == torch.float64 else 2e-6
    side = w.add(x, alpha=0.2 * tilt).add(y, alpha=0.42 * tilt).add(z, alpha=0.885 * tilt)
    sign = torch.threshold(side.detach().sign(), 0.0, -1.0)  # never 0
    sine = smooth_norm((vector * vector).sum(0, keepdim=True))
    # tan(θ/4) = sin(θ/2) / (1 + cos(θ/2)) has no pole at a half turn. It is odd in the sign.
    return vector * (4 * (sine / (sign + w)).atan() / sine)


def between(base: Tensor, point: Tensor) -> Tensor:
    """`Log(base⁻¹ point)`: the rotation vector, in the body frame, that leads to `point`."""
    base, point = _aligned(base, point)
    u, s = base.split([3, 1])
    v, t = point.split([3, 1])
    return _log(
        cross(v, u).addcmul(s, v).addcmul(t, u, value=-1), (base * point).sum(0, keepdim=True)
    )


def advance(base: Tensor, rotation_vector: Tensor) -> Tensor:
    """`base · Exp(rotation_vector)`."""
    base, v = _aligned(base, rotation_vector)
    u, s = base.split([3, 1])
    angle = smooth_norm((v * v).sum(0, keepdim=True))
    half = angle / 2
    # `-base · (v, 0)`. Written out, the product takes fewer operations.
    back = torch.cat([cross(v, u).addcmul(s, v, value=-1), (u * v).sum(0, keepdim=True)])
    return (base * half.cos()).addcmul(back, half.sin() / angle, value=-1)


def normalize(x: Tensor) -> Tensor:
    """Scale to unit length."""
    return x / x.square().sum(0).sqrt()


def with_continuous_signs(q: Tensor) -> Tensor:
    """The same rotations, each with the sign nearer to the one before. Time is the last axis."""
    before = (torch.arange(q.shape[-1], device=q.device) - 1).clamp_min(0)
    flips = ((q * q.index_select(-1, before)).sum(0) < 0).long().cumsum(-1)
    return torch.where(flips % 2 == 1, -q, q)


def cross(a: Tensor, b: Tensor) -> Tensor:
    """The cross product of vectors."""
    return torch.linalg.cross(a, b, dim=0)


def rotate(q: Tensor, vector: Tensor) -> Tensor:
    """`q v q⁻¹`, for a unit quaternion."""
    axis, w = q.split([3, 1])
    twist = 2 * cross(axis, vector)
    return vector + w * twist + cross(axis, twist)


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
    """The quaternion of each rotation matrix `(3, 3, ...)`."""
    return _strongest(_outer(matrix))


def nearest(matrix: Tensor, squarings: int = SQUARINGS) -> Tensor:
    """The quaternion of the rotation nearest to any matrix. Zeros count as the identity.

    It is the leading eigenvector of `_outer` (Davenport's q-method). Repeated squaring finds it
    where an SVD could not: in ONNX, and with gradients at a rotation.
    """
    matrix = matrix.contiguous()  # or torch.export makes conditions of its strides
    squared = matrix.square().sum([0, 1]) / 3
    is_zero = (squared == 0).to(matrix.dtype)
    identity = torch.eye(3, dtype=matrix.dtype, device=matrix.device)
    identity = identity.reshape([3, 3] + [1] * is_zero.dim())
    scaled = matrix.addcmul(identity, is_zero) * (squared + is_zero).rsqrt()
    # At this scale, only a rotation has the determinant 1.
    lacking = 1 - (cross(scaled[0], scaled[1]) * scaled[2]).sum(0).detach()
    if is_known_true(lacking < (1e-14 if matrix.dtype == torch.float64 else 2e-6)):
        squarings = int(matrix.requires_grad)  # second derivatives need one
    outer = _outer(scaled)
    for done in range(squarings):
        if done % 4 == 1:
            outer = outer * outer.square().sum([0, 1]).rsqrt()
        outer = (outer.unsqueeze(1) * outer.unsqueeze(2)).sum(0)
    return _strongest(outer)


def _outer(matrix: Tensor) -> Tensor:
    """`(4, 4, ...)`, linear in the matrix. For a rotation it is `4·q·qᵀ`."""
    a, b, c, d, e, f, g, h, i = matrix.flatten(0, 1).contiguous().unbind(0)
    xy, xz, yz, xw, yw, zw = b + d, c + g, f + h, h - f, c - g, d - b
    xx, yy, zz, ww = 1 + a - e - i, 1 - a + e - i, 1 - a - e + i, 1 + a + e + i
    entries = [xx, xy, xz, xw, xy, yy, yz, yw, xz, yz, zz, zw, xw, yw, zw, ww]
    return torch.stack(entries).unflatten(0, (4, 4))


def _strongest(outer: Tensor) -> Tensor:
    """The row with the largest diagonal entry is the best copy of q."""
    rows = outer.unbind(0)
    xx, yy, zz, ww = [rows[k][k].detach() for k in range(4)]
    largest = torch.maximum(torch.maximum(xx, yy), torch.maximum(zz, ww))
    best = torch.where(xx == largest, rows[0], rows[3])
    best = torch.where(yy == largest, rows[1], torch.where(zz == largest, rows[2], best))
    # One power iteration makes the result, and its gradient, independent of that choice.
    return normalize((outer * best).sum(1))
