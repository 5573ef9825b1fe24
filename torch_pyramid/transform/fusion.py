"""Under `torch.compile`, build each step of the pyramid once instead of once for every level.

Four levels of analysis and synthesis make 23 steps of only four kinds. Inlined, they take the
compiler over a minute, and far longer with dynamic shapes or a backward pass. As one operator
they are opaque to the outer graph, and each kind is built once for all shapes. Exported graphs
never hold the operator.
"""

from typing import Any

import torch
from torch import Tensor

from torch_pyramid._modes import unrecorded
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import GEOMETRIES
from torch_pyramid.transform.averages import Average, Subsample
from torch_pyramid.transform.steps import step_of

_ARGUMENTS = "str recipe, Tensor first, Tensor second, Tensor? lengths"
torch.library.define("torch_pyramid::step", f"({_ARGUMENTS}, SymInt count) -> Tensor")
torch.library.define("torch_pyramid::step_forward", f"({_ARGUMENTS}, SymInt count) -> Tensor")
torch.library.define(
    "torch_pyramid::step_backward", f"({_ARGUMENTS}, Tensor cotangent, int wanted) -> Tensor[]"
)


def applies(average: Average, planes: Tensor) -> bool:
    """Whether the steps around this average should go through the operator."""
    if not torch.compiler.is_compiling() or torch.compiler.is_exporting():
        return False
    if isinstance(average, Subsample) or average.geometry.name not in GEOMETRIES:
        return False
    return planes.is_cpu and planes.numel() > 0


def average(
    step: Average, points: Tensor, weights: Tensor, lengths: Tensor | None, count: int
) -> Tensor:
    """The first `count` of `step(points, weights, lengths)`. A slice would recompile by parity."""
    return torch.ops.torch_pyramid.step(step.recipe, points, weights, lengths, count)


def pointwise(geometry: Geometry, method: str, base: Tensor, other: Tensor) -> Tensor:
    """The geometry's `log`, `exp`, `difference` or `displace`, for planes of one shape."""
    recipe = f"{geometry.name} {method}"
    return torch.ops.torch_pyramid.step(recipe, base, other, None, base.shape[-1])


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, recipe: str, *arguments: Any) -> Tensor:
        ctx.recipe = recipe
        ctx.save_for_backward(*arguments[:3])
        return torch.ops.torch_pyramid.step_forward(recipe, *arguments)

    @staticmethod
    def backward(ctx: Any, cotangent: Tensor) -> tuple[Tensor | None, ...]:
        wanted = 2 if ctx.needs_input_grad[2] else 1
        gradients = torch.ops.torch_pyramid.step_backward(
            ctx.recipe, *ctx.saved_tensors, cotangent, wanted
        )
        return None, gradients[0], gradients[1] if wanted == 2 else None, None, None


def _empty_result(recipe: str, first: Tensor, second: Tensor, lengths: Any, count: int) -> Tensor:
    return first.new_empty(step_of(recipe).components(first), *first.shape[1:-1], count)


def _empty_gradients(
    recipe: str, first: Tensor, second: Tensor, lengths: Any, cotangent: Tensor, wanted: int
) -> list[Tensor]:
    return [part.new_empty(part.shape) for part in (first, second)[:wanted]]


def _forward(recipe: str, first: Tensor, second: Tensor, lengths: Any, count: int) -> Tensor:
    with unrecorded(first, differentiated=False):
        result = step_of(recipe).forward(first, second, lengths)
        if result.shape[-1] > count:
            result = result[..., :count]
        return result.contiguous().view(-1, *first.shape[1:-1], count)


def _backward(
    recipe: str, first: Tensor, second: Tensor, lengths: Any, cotangent: Tensor, wanted: int
) -> list[Tensor]:
    gradients = step_of(recipe).backward(first, second, lengths, cotangent, wanted)
    owned = [cotangent]
    for gradient, part in zip(gradients, (first, second), strict=False):
        # A sum's gradient is the cotangent itself, and the compiler writes over what it is given.
        shared = any(gradient.untyped_storage() is other.untyped_storage() for other in owned)
        dense = gradient.clone(memory_format=torch.contiguous_format) if shared else gradient
        owned.append(dense.contiguous().view(part.shape))
    return owned[1:]


# Tracing resolves `step` into the other two, so no call pays for autograd's bookkeeping.
torch.library.impl("torch_pyramid::step", "CompositeImplicitAutograd", _Differentiable.apply)
torch.library.impl("torch_pyramid::step_forward", "cpu", _forward)
torch.library.impl("torch_pyramid::step_backward", "cpu", _backward)
torch.library.register_fake("torch_pyramid::step_forward", _empty_result)
torch.library.register_fake("torch_pyramid::step_backward", _empty_gradients)
