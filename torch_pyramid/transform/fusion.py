"""Under `torch.compile`, build each step of the pyramid once instead of once for every level.

Four levels of analysis and synthesis make 23 steps of only four kinds. Inlined, they take the
compiler over a minute, and far longer with dynamic shapes or a backward pass. As one operator
they are opaque to the outer graph. Each kind then runs one kernel for all shapes, which the same
compiler generates on first use from the very methods that eager mode runs.

A step is named by a *recipe*, a string that says all there is to it, so that cached graphs stay
valid in other processes. Exported graphs never hold the operator.
"""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import GEOMETRIES
from torch_pyramid.transform.averages import Average, IncrementAverage, Stencil
from torch_pyramid.transform.boundary import take
from torch_pyramid.transform.kernels import Kernel, compile_for_all_shapes

_ARGUMENTS = "str recipe, Tensor first, Tensor second, Tensor? lengths"
torch.library.define("torch_pyramid::step", f"({_ARGUMENTS}) -> Tensor")
torch.library.define(
    "torch_pyramid::step_backward", f"({_ARGUMENTS}, Tensor cotangent, bool both) -> Tensor[]"
)


def applies(average: Average, planes: Tensor) -> bool:
    """Whether the steps around this average should go through the operator."""
    if not torch.compiler.is_compiling() or torch.compiler.is_exporting():
        return False
    return isinstance(average, IncrementAverage) and planes.device.type == "cpu"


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


class _Step:
    """What a recipe stands for: a geometry's method, or an average and how to feed it."""

    def __init__(self, recipe: str) -> None:
        name, self.method, *numbers = recipe.split()
        self.geometry = GEOMETRIES[name]()
        self.average: IncrementAverage | None = None
        self.kernels: dict[tuple[int, int, torch.dtype], Kernel] = {}
        if numbers:
            phases, size, start, step, spacing = map(int, numbers)
            stencil = Stencil(np.zeros((phases, size)), start, step, spacing == 2)
            with torch.utils._python_dispatch._disable_current_modes():
                self.average = IncrementAverage(self.geometry, stencil, self.method)
            self.layout = "shifted" if size <= 24 and step == 1 else "blocked"

    def result_shape(self, first: Tensor) -> tuple[int, int, int]:
        components, rows, count = first.shape
        if self.average is not None:
            count = self.average.window_count(first) * self.average.phases
        elif self.method in ("log", "difference") and self.geometry.detail_shape[0] > 0:
            components = self.geometry.detail_shape[0]
        return components, rows, count

    def arguments(
        self, first: Tensor, second: Tensor, lengths: Tensor | None
    ) -> tuple[list[Tensor], Tensor | None]:
        """The kernel's arguments, and the index at which an average gathered its samples."""
        if self.average is None:
            return [first, second], None
        index, direction = self.average.route(first, lengths, self.layout)
        return [
            take(first, index),
            second.contiguous(),
            direction.expand(1, first.shape[1], -1),
        ], index

    def function(self, *arguments: Tensor) -> Tensor:
        if self.average is None:
            return getattr(self.geometry, self.method)(*arguments)
        extended, weights, direction = arguments
        return self.average.along(extended, weights, direction, self.layout)

    def kernel(self, gradients: int, first: Tensor) -> Kernel:
        """The step itself, or its pullback to the first `gradients` arguments."""
        key = (gradients, first.shape[0], first.dtype)
        if key not in self.kernels:
            self.kernels[key] = self._build(gradients, first.new_ones(first.shape[0], 61, 1013))
        return self.kernels[key]

    def _build(self, gradients: int, points: Tensor) -> Kernel:
        second = points
        if self.average is not None:
            second = self.average.prepare(points.new_zeros(self.average.phases, self.average.size))
        elif self.method in ("exp", "displace"):
            second = self.geometry.difference(points, points)
        examples = self.arguments(points, second, None)[0]
        if not gradients:
            return compile_for_all_shapes(lambda *given: [self.function(*given)], examples)

        def pullback(cotangent: Tensor, *given: Tensor) -> list[Tensor]:
            def varied(*leading: Tensor) -> Tensor:
                return self.function(*leading, *given[gradients:])

            result, apply = torch.func.vjp(varied, *given[:gradients])[:2]
            return list(apply(cotangent[..., : result.shape[-1]]))

        return compile_for_all_shapes(pullback, [self.function(*examples), *examples])


_step_of = functools.cache(_Step)


def _empty_result(recipe: str, first: Tensor, second: Tensor, lengths: Tensor | None) -> Tensor:
    return first.new_empty(_step_of(recipe).result_shape(first))


@torch.library.impl("torch_pyramid::step", "cpu")
def _forward(recipe: str, first: Tensor, second: Tensor, lengths: Tensor | None) -> Tensor:
    if first.numel() == 0:
        return _empty_result(recipe, first, second, lengths)
    step = _step_of(recipe)
    result = step.kernel(0, first)(*step.arguments(first, second, lengths)[0])[0]
    count = step.result_shape(first)[2]
    return (result if result.shape[-1] == count else result[..., :count]).contiguous()


@torch.library.impl("torch_pyramid::step_backward", "cpu")
def _backward(
    recipe: str,
    first: Tensor,
    second: Tensor,
    lengths: Tensor | None,
    cotangent: Tensor,
    both: bool,
) -> list[Tensor]:
    if first.numel() == 0:
        return [part.new_zeros(part.shape) for part in (first, second)[: 1 + both]]
    step = _step_of(recipe)
    arguments, index = step.arguments(first, second, lengths)
    if step.average is not None and step.layout == "blocked":
        whole_blocks = step.average.convolution.block // step.average.step * step.average.phases
        cotangent = torch.nn.functional.pad(cotangent, (0, -cotangent.shape[-1] % whole_blocks))
    gradients = list(step.kernel(1 + both, first)(cotangent, *arguments))
    if index is not None:
        gradients[0] = first.new_zeros(first.shape).scatter_add_(
            -1, index.expand_as(gradients[0]), gradients[0]
        )
    return [gradient.contiguous() for gradient in gradients]


def _empty_gradients(
    recipe: str,
    first: Tensor,
    second: Tensor,
    lengths: Tensor | None,
    cotangent: Tensor,
    both: bool,
) -> list[Tensor]:
    return [part.new_empty(part.shape) for part in (first, second)[: 1 + both]]


def _remember(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    ctx.recipe = inputs[0]
    ctx.save_for_backward(*inputs[1:])


def _differentiate(ctx: Any, cotangent: Tensor) -> tuple[Tensor | None, ...]:
    both = ctx.needs_input_grad[2]
    gradients = torch.ops.torch_pyramid.step_backward(
        ctx.recipe, *ctx.saved_tensors, cotangent, both
    )
    return None, gradients[0], gradients[1] if both else None, None


torch.library.register_fake("torch_pyramid::step", _empty_result)
torch.library.register_fake("torch_pyramid::step_backward", _empty_gradients)
torch.library.register_autograd("torch_pyramid::step", _differentiate, setup_context=_remember)
