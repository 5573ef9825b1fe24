"""Under `torch.compile`, build each step of the pyramid once instead of once for every level.

Four levels of analysis and synthesis make 23 steps of only four kinds. Inlined, they take the
compiler over a minute, and far longer with dynamic shapes or a backward pass. As one operator
they are opaque to the outer graph, and each kind runs one kernel for all shapes. Exported graphs
never hold the operator.
"""

from typing import Any

import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.averages import Average, IncrementAverage
from torch_pyramid.transform.steps import step_of

_ARGUMENTS = "str recipe, Tensor first, Tensor second, Tensor? lengths"
torch.library.define("torch_pyramid::step", f"({_ARGUMENTS}) -> Tensor")
torch.library.define("torch_pyramid::step_forward", f"({_ARGUMENTS}) -> Tensor")
torch.library.define(
    "torch_pyramid::step_backward", f"({_ARGUMENTS}, Tensor cotangent, int count) -> Tensor[]"
)


def applies(average: Average, planes: Tensor) -> bool:
    """Whether the steps around this average should go through the operator."""
    if not torch.compiler.is_compiling() or torch.compiler.is_exporting():
        return False
    return isinstance(average, IncrementAverage) and planes.is_cpu and planes.numel() > 0


def average(step: Average, points: Tensor, weights: Tensor, lengths: Tensor | None) -> Tensor:
    """`step(points, weights, lengths)`."""
    return _call(step.recipe, points, weights, lengths)


def pointwise(geometry: Geometry, method: str, base: Tensor, other: Tensor) -> Tensor:
    """The geometry's `log`, `exp`, `difference` or `displace`."""
    return _call(f"{geometry.name} {method}", base, _as_rows(other), None)


def _as_rows(planes: Tensor) -> Tensor:
    return planes.unsqueeze(1).flatten(1, -2)


def _call(recipe: str, first: Tensor, second: Tensor, lengths: Tensor | None) -> Tensor:
    batch = first.shape[1:-1]
    if lengths is not None:
        lengths = lengths.expand(*batch, 1).reshape(-1, 1)
    result = torch.ops.torch_pyramid.step(recipe, _as_rows(first), second, lengths)
    return result.view(result.shape[0], *batch, result.shape[-1])


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, recipe: str, first: Tensor, second: Tensor, lengths: Tensor | None
    ) -> Tensor:
        ctx.recipe = recipe
        ctx.save_for_backward(first, second, lengths)
        return torch.ops.torch_pyramid.step_forward(recipe, first, second, lengths)

    @staticmethod
    def backward(ctx: Any, cotangent: Tensor) -> tuple[Tensor | None, ...]:
        count = 2 if ctx.needs_input_grad[2] else 1
        gradients = torch.ops.torch_pyramid.step_backward(
            ctx.recipe, *ctx.saved_tensors, cotangent, count
        )
        return None, gradients[0], gradients[1] if count == 2 else None, None


def _empty_result(recipe: str, first: Tensor, second: Tensor, lengths: Tensor | None) -> Tensor:
    return step_of(recipe).empty_result(first)


def _empty_gradients(
    recipe: str,
    first: Tensor,
    second: Tensor,
    lengths: Tensor | None,
    cotangent: Tensor,
    count: int,
) -> list[Tensor]:
    return [part.new_empty(part.shape) for part in (first, second)[:count]]


def _forward(recipe: str, first: Tensor, second: Tensor, lengths: Tensor | None) -> Tensor:
    return step_of(recipe).forward(first, second, lengths)


def _backward(
    recipe: str,
    first: Tensor,
    second: Tensor,
    lengths: Tensor | None,
    cotangent: Tensor,
    count: int,
) -> list[Tensor]:
    gradients = step_of(recipe).backward(first, second, lengths, cotangent, count)
    return [gradient.contiguous() for gradient in gradients]


# Tracing resolves `step` into the other two, so no call pays for autograd's bookkeeping.
torch.library.impl("torch_pyramid::step", "CompositeImplicitAutograd", _Differentiable.apply)
torch.library.impl("torch_pyramid::step_forward", "cpu", _forward)
torch.library.impl("torch_pyramid::step_backward", "cpu", _backward)
torch.library.register_fake("torch_pyramid::step_forward", _empty_result)
torch.library.register_fake("torch_pyramid::step_backward", _empty_gradients)
