"""Functions of symmetric matrices, with derivatives that hold at repeated eigenvalues."""

from typing import Any

import torch
from torch import Tensor

from torch_pyramid._runtime import has_tangent, has_values, is_traced


def matrix_function(matrix: Tensor, kind: str) -> Tensor:
    """`"log"`, `"exp"`, `"sqrt"` or `"rsqrt"` of symmetric matrices `(..., n, n)`, in float64.

    The gradient of `eigh` is infinite at repeated eigenvalues, so it is not used. The first two
    derivatives enter as terms whose value is zero (Daleckii-Krein).
    """
    matrix = symmetric(matrix.double().contiguous())
    # `eigh` would raise on NaN, and name no cause. Both results below pass it on.
    values, vectors = _graded_eigh(matrix.detach().nan_to_num(0.0, 0.0, 0.0))
    if kind != "exp":  # rounding can push the eigenvalue of an ill-conditioned matrix through zero
        values = torch.where(values > 0, values, values[..., -1:] * 1e-18)
    if not torch.jit.is_scripting():
        if has_values(matrix) and not (matrix.requires_grad or has_tangent(matrix)):
            scaled = vectors * _mapped(values, kind).unsqueeze(-2)
            return symmetric(product(scaled, vectors.mT)) + 0 * matrix.sum((-2, -1), keepdim=True)
    change = sandwich(vectors.mT, matrix - matrix.detach())
    slopes = _slopes(values.unsqueeze(-1), values.unsqueeze(-2), kind)
    inner = torch.diag_embed(_mapped(values, kind)) + slopes * change
    if not torch.jit.is_scripting():
        if not is_traced():
            inner = inner + _SecondOrder.apply(change, values, kind)
    return sandwich(vectors, inner)


class _SecondOrder(torch.autograd.Function):
    """`Σ_k f[λ_i, λ_k, λ_j] E_ik E_kj` at E = 0. Its n³ numbers are made only on demand."""

    generate_vmap_rule = True

    @staticmethod
    def forward(change: Tensor, values: Tensor, kind: str) -> Tensor:
        return torch.zeros_like(change)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs[:2])
        ctx.save_for_forward(*inputs[:2])
        ctx.kind = inputs[2]

    @staticmethod
    def backward(ctx: Any, back: Tensor) -> tuple[Tensor | None, None, None]:
        change = ctx.saved_tensors[0]
        is_differentiated = torch.is_grad_enabled() or has_tangent(change)
        return _SecondOrder.jvp(ctx, back) if is_differentiated else None, None, None

    @staticmethod
    def jvp(ctx: Any, direction: Tensor, *_: Any) -> Tensor:
        change, values = ctx.saved_tensors
        pairs = change.unsqueeze(-1) * symmetric(direction).unsqueeze(-3)
        return 2 * symmetric((_bends(values, ctx.kind) * pairs).sum(-2))


def _graded_eigh(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """LAPACK keeps the small eigenvalues of channels in unlike units if the largest come first."""
    order = matrix.diagonal(0, -2, -1).argsort(-1, True).unsqueeze(-1).expand_as(matrix)
    values, vectors = eigh(matrix.gather(-2, order).gather(-1, order.mT))
    return values, vectors.scatter(-2, order, vectors)


def eigh(matrix: Tensor, most: int = 16384) -> tuple[Tensor, Tensor]:
    """Off the CPU, `most` matrices at a time: cuSOLVER is reported to fail above about 32,000."""
    if matrix.is_cpu or matrix.numel() <= most * matrix.shape[-1] ** 2:
        values, vectors = torch.linalg.eigh(matrix)
        return values, vectors
    pieces = [torch.linalg.eigh(piece) for piece in matrix.flatten(0, -3).split(most)]
    values, vectors = torch.cat([p[0] for p in pieces]), torch.cat([p[1] for p in pieces])
    return values.reshape(matrix.shape[:-1]), vectors.reshape(matrix.shape)


def _mapped(values: Tensor, kind: str) -> Tensor:
    if kind == "exp" or kind == "log":
        return values.exp() if kind == "exp" else values.log()
    return values.sqrt() if kind == "sqrt" else values.rsqrt()


def _slopes(first: Tensor, second: Tensor, kind: str) -> Tensor:
    """The divided differences `(f(a) - f(b)) / (a - b)`, without cancellation."""
    low, gap = first.minimum(second), (first - second).abs()
    if kind == "exp":
        gap = gap.clamp_min(1e-30)
        return -first.maximum(second).exp() * (-gap).expm1() / gap
    if kind == "log":
        ratio = (gap / low).clamp_min(1e-30)
        return ratio.log1p() / ratio / low
    root_slopes = 1 / (first.sqrt() + second.sqrt())
    return root_slopes if kind == "sqrt" else -root_slopes * first.rsqrt() * second.rsqrt()


def _bends(values: Tensor, kind: str) -> Tensor:
    """`(..., n, n, n)`: the second divided differences. Close values are moved apart."""
    triples = values[..., :, None, None], values[..., None, :, None], values[..., None, None, :]
    low, middle, high = torch.stack(torch.broadcast_tensors(*triples)).sort(0).values
    least = 1e-5 if kind == "exp" else 1e-5 * middle
    room = (least - (high - low)).clamp_min(0) / 2
    low, high = low - room, high + room
    return (_slopes(middle, high, kind) - _slopes(low, middle, kind)) / (high - low)


def symmetric(matrix: Tensor) -> Tensor:
    return (matrix + matrix.mT) / 2


def product(left: Tensor, right: Tensor) -> Tensor:
    """`left @ right`. Small matrices are quicker written out."""
    if left.shape[-1] > 4:
        return left @ right
    return (left.unsqueeze(-1) * right.unsqueeze(-3)).sum(-2)


def sandwich(outer: Tensor, inner: Tensor) -> Tensor:
    """The symmetric part of `outer · inner · outerᵀ`."""
    return symmetric(product(product(outer, inner), outer.mT))
