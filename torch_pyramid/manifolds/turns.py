"""From unit quaternions `(4, ...)` to the body-frame rotation vectors between them, and back.

Eager mode differentiates these two maps in closed form, which halves the time and the memory of
a backward pass. Recorded graphs cannot hold such functions; they differentiate the forward code.
"""

from typing import Any

import torch
from torch import Tensor

from torch_pyramid._modes import is_concrete, is_eager_autograd
from torch_pyramid.manifolds.geometry import smooth_norm
from torch_pyramid.manifolds.quaternions import cross, product, product_with_parts, split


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


def _dot(a: list[Tensor], b: list[Tensor]) -> Tensor:
    return (a[0] * b[0]).addcmul(a[1], b[1]).addcmul(a[2], b[2])


def _log(q: Tensor) -> Tensor:
    x, y, z, w = q.unbind(0)
    sine = smooth_norm(_dot([x, y, z], [x, y, z]))
    # At a half turn w is rounding noise, so the axis decides which way round to go.
    tilt = 1e-13 if w.dtype == torch.float64 else 2e-6
    side = w.add(x, alpha=0.2 * tilt).add_(y, alpha=0.42 * tilt).add_(z, alpha=0.885 * tilt)
    sign = side.detach().sign().add_(0.5).sign_()
    # The quarter-angle form has no pole at a half turn.
    scale = (sine / (w + sign)).atan().div(sine).mul_(4)
    if not torch.jit.is_scripting():
        if is_concrete(q):
            return q[:3] * scale
    return torch.stack([x * scale, y * scale, z * scale])  # a compiler makes this one loop


def _half_angle(vector: list[Tensor]) -> tuple[Tensor, Tensor, Tensor]:
    """The angle θ, `sin(θ / 2) / θ` and `cos(θ / 2)`."""
    angle = smooth_norm(_dot(vector, vector))
    half = 0.5 * angle
    return angle, half.sin() / angle, half.cos()


def _exp(vector: list[Tensor]) -> list[Tensor]:
    _, scale, cosine = _half_angle(vector)
    return [part * scale for part in vector] + [cosine]


class _Between(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, base: Tensor, point: Tensor) -> Tensor:
        vector = between(base, point)
        ctx.save_for_backward(base, point, vector)
        return vector

    @staticmethod
    def backward(ctx: Any, cotangent: Tensor) -> tuple[Tensor, Tensor]:
        """The inverse Jacobians of Exp from the left and the right differ in their skew part."""
        base, point, vector = ctx.saved_tensors
        angle = smooth_norm(_dot(split(vector), split(vector)))
        across = angle / (0.5 * angle).tan()
        along = _dot(split(vector), split(cotangent)) * (2 - across) / angle.square()
        symmetric, skew = (across * cotangent).addcmul(along, vector), cross(vector, cotangent)
        zero = [torch.zeros_like(along)]
        return (
            product_with_parts(base, split((symmetric + skew).neg_()) + zero),
            product_with_parts(point, split(symmetric - skew) + zero),
        )


class _Advance(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, base: Tensor, vector: Tensor) -> Tensor:
        ctx.save_for_backward(base, vector)
        return advance(base, vector)

    @staticmethod
    def backward(ctx: Any, cotangent: Tensor) -> tuple[Tensor, Tensor]:
        """The product rule, then the Jacobian of Exp."""
        base, vector = ctx.saved_tensors[0], split(ctx.saved_tensors[1])
        angle, scale, cosine = _half_angle(vector)
        negated = -scale
        inverse = [part * negated for part in vector] + [cosine]
        inner = split(product(base, cotangent, -1.0))
        along = _dot(vector, inner) * negated.add(cosine, alpha=0.5) / angle.square()
        along = along.addcmul(inner[3], scale, value=-0.5)
        return (
            product_with_parts(cotangent, inverse),
            torch.stack([(inner[axis] * scale).addcmul(along, vector[axis]) for axis in range(3)]),
        )
