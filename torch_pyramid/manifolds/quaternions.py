"""Quaternion algebra on planes `(4, ...)` in xyzw order, and on vectors `(3, ...)`."""

import torch
from torch import Tensor

from torch_pyramid._modes import is_concrete


def product(a: Tensor, b: Tensor, sign: float = 1.0) -> Tensor:
    """`a · b`, or `a⁻¹ · b` with `sign=-1`."""
    return _multiply(split(a), b, sign, sign)


def product_with_parts(a: Tensor, b: list[Tensor]) -> Tensor:
    """`a · b`, for the four components of b. Swapping the factors only turns the cross product."""
    return _multiply(b, a, 1.0, -1.0)


def split(planes: Tensor) -> list[Tensor]:
    """Each component on its own."""
    return list(planes.unbind(0))


def _multiply(a: list[Tensor], b: Tensor, sign: float, hand: float) -> Tensor:
    ax, ay, az, aw = a
    for _ in range(aw.dim() + 1 - b.dim()):
        b = b.unsqueeze(1)
    bx, by, bz, bw = b.unbind(0)
    terms = [
        [(ax, bw, sign), (ay, bz, hand), (az, by, -hand)],
        [(ay, bw, sign), (az, bx, hand), (ax, bz, -hand)],
        [(az, bw, sign), (ax, by, hand), (ay, bx, -hand)],
        [(ax, bx, -sign), (ay, by, -sign), (az, bz, -sign)],
    ]
    total, in_place = aw * b, False
    if not torch.jit.is_scripting():  # in place saves a copy, but recording it would cost many
        followed = torch.is_grad_enabled() and (ax.requires_grad or total.requires_grad)
        in_place = not followed and is_concrete(total)
    planes = split(total)
    for place, products in enumerate(terms):
        for left, right, factor in products:
            if in_place:
                planes[place].addcmul_(left, right, value=factor)
            else:
                planes[place] = planes[place].addcmul(left, right, value=factor)
    return total if in_place else torch.stack(planes)


def dot(a: list[Tensor], b: list[Tensor], start: Tensor | None = None) -> Tensor:
    """`start` plus the sum of the products."""
    total, in_place = a[0] * b[0] if start is None else start.addcmul(a[0], b[0]), False
    if not torch.jit.is_scripting():  # vmap has no rule for `addcmul_`
        in_place = is_concrete(total)
    for k in range(1, len(a)):
        total = total.addcmul_(a[k], b[k]) if in_place else total.addcmul(a[k], b[k])
    return total


def normalize(q: Tensor) -> Tensor:
    """Scale to unit length."""
    parts = split(q)
    return q / dot(parts, parts).sqrt()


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
    return torch.stack(
        [
            (ay * bz).addcmul(az, by, value=-1),
            (az * bx).addcmul(ax, bz, value=-1),
            (ax * by).addcmul(ay, bx, value=-1),
        ]
    )
