"""From unit quaternions `(4, ...)` to the body-frame rotation vectors between them, and back.

Eager mode differentiates these two maps in closed form, which halves the time and the memory of
a backward pass. Recorded graphs cannot hold such functions; they differentiate the forward code.
"""

from typing import Any

import torch
from torch import Tensor

from torch_pyramid._modes import is_concrete, is_eager_autograd, scalar, unrecorded
from torch_pyramid.manifolds.quaternions import cross, dot, product, product_with_parts, split


def between(base: Tensor, point: Tensor) -> Tensor:
    """`Log(base⁻¹ point)`, for quaternions of either sign."""
    if not torch.jit.is_scripting():
        if is_eager_autograd(base, point):
            return _Between.apply(base, point)
    return _log(product(base, point, -1.0))


def advance(base: Tensor, vector: Tensor) -> Tensor:
    """`base · Exp(vector)`."""
    if not torch.jit.is_scripting():
        if is_eager_autograd(base, vector):
            return _Advance.apply(base, vector)
    return product_with_parts(base, _exp(split(vector)))


def exp(vector: Tensor) -> Tensor:
    """The unit quaternion of a rotation vector."""
    return torch.stack(_exp(split(vector)))


def _length(vector: list[Tensor]) -> Tensor:
    """`smooth_norm`, in one pass less."""
    return dot(vector, vector, scalar(1e-18, vector[0])).sqrt_()


def _log(q: Tensor) -> Tensor:
    x, y, z, w = q.unbind(0)
    sine, one = _length([x, y, z]), scalar(1.0, w)
    # At a half turn w is rounding noise, so the axis decides which way round to go.
    tilt = 1e-13 if w.dtype == torch.float64 else 2e-6
    side = w.add(x, alpha=0.2 * tilt).add_(y, alpha=0.42 * tilt).add_(z, alpha=0.885 * tilt)
    sign = side.detach().sign().add_(one, alpha=0.5).sign_()
    # The quarter-angle form has no pole at a half turn.
    quarter = sine.atan2(one.addcmul(w, sign))
    scale = scalar(0.0, w).addcmul(quarter / sine, sign, value=4)
    if not torch.jit.is_scripting():
        if is_concrete(q):
            return q[:3] * scale
    return torch.stack([x * scale, y * scale, z * scale])  # a compiler makes this one loop


def _half_angle(vector: list[Tensor]) -> tuple[Tensor, Tensor, Tensor]:
    """The angle θ, `sin(θ / 2) / θ` and `cos(θ / 2)`."""
    angle = _length(vector)
    half = angle * scalar(0.5, angle)
    return angle, half.sin() / angle, half.cos()


def _exp(vector: list[Tensor]) -> list[Tensor]:
    _, scale, cosine = _half_angle(vector)
    return [part * scale for part in vector] + [cosine]


class _Between(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, base: Tensor, point: Tensor) -> Tensor:
        with unrecorded(base):
            vector = between(base, point)
        ctx.save_for_backward(base, point, vector)
        return vector

    @staticmethod
    def backward(ctx: Any, cotangent: Tensor) -> tuple[Tensor, Tensor]:
        base, point, vector = ctx.saved_tensors
        with unrecorded(cotangent):
            return _between_gradients(base, point, vector, cotangent)


def _between_gradients(
    base: Tensor, point: Tensor, vector: Tensor, cotangent: Tensor
) -> tuple[Tensor, Tensor]:
    """The inverse Jacobians of Exp from the left and the right differ in their skew part."""
    parts = split(vector)
    angle = _length(parts)
    across = angle / (0.5 * angle).tan()
    along = dot(parts, split(cotangent)).mul_(2 - across).div_(angle * angle)
    symmetric, skew = (across * cotangent).addcmul_(along, vector), cross(vector, cotangent)
    zero = [torch.zeros_like(along)]
    return (
        product_with_parts(base, split((symmetric + skew).neg_()) + zero),
        product_with_parts(point, split(symmetric - skew) + zero),
    )


class _Advance(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, base: Tensor, vector: Tensor) -> Tensor:
        ctx.save_for_backward(base, vector)
        with unrecorded(base):
            return advance(base, vector)

    @staticmethod
    def backward(ctx: Any, cotangent: Tensor) -> tuple[Tensor, Tensor]:
        base, vector = ctx.saved_tensors
        with unrecorded(cotangent):
            return _advance_gradients(base, vector, cotangent)


def _advance_gradients(base: Tensor, vector: Tensor, cotangent: Tensor) -> tuple[Tensor, Tensor]:
    """The product rule, then the Jacobian of Exp."""
    parts = split(vector)
    angle, scale, cosine = _half_angle(parts)
    negated, inner = -scale, product(base, cotangent, -1.0)
    along = dot(parts, split(inner)[:3]).mul_(negated.add(cosine, alpha=0.5)).div_(angle * angle)
    along = along.addcmul_(inner[3], scale, value=-0.5)
    return (
        product_with_parts(cotangent, [part * negated for part in parts] + [cosine]),
        (inner[:3] * scale).addcmul_(along, vector),
    )
