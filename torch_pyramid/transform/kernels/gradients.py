"""The operators with their gradients.

Only the input is kept for the backward pass, so a checkpoint cannot tell which path has run.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torch_pyramid import _runtime
from torch_pyramid.transform.kernels import choice, operators
from torch_pyramid.transform.kernels.operators import for_spec
from torch_pyramid.transform.kernels.reference_backend import ReferenceBackend
from torch_pyramid.transform.kernels.switch import current_mode, in_this_thread
from torch_pyramid.transform.spec import Call


def analyse(x: Tensor, gamma: Tensor, spec: str, call: Call) -> Sequence[Tensor]:
    run = _Analysis.apply if _needs_eager_gradient([x, gamma]) else for_spec(spec).analyse
    return run(x, gamma, spec, current_mode(), *call)


def synthesise(parts: list[Tensor], spec: str, call: Call) -> Sequence[Tensor]:
    if _needs_eager_gradient(parts):
        return _Synthesis.apply(spec, call, *parts)
    return for_spec(spec).synthesise(parts, spec, current_mode(), *call)


def _needs_eager_gradient(inputs: list[Tensor]) -> bool:
    """The compiler uses the registered gradients. They are slow for lists of tensors."""
    if torch.compiler.is_compiling() or not torch.is_grad_enabled():
        return False
    return any(x.requires_grad for x in inputs)


class _Analysis(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, *inputs: Any) -> tuple[Tensor, ...]:
        _keep_analysis(ctx, inputs, None)
        return tuple(for_spec(inputs[2]).analyse(*inputs))

    @staticmethod
    def backward(ctx: Any, *backs: Tensor) -> tuple[Tensor | None, ...]:
        return _differentiate_analysis(ctx, list(backs))


class _Synthesis(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, spec: str, call: Call, *parts: Tensor) -> tuple[Tensor, ...]:
        _keep(ctx, parts, spec, mode := current_mode(), *call)
        return tuple(for_spec(spec).synthesise(list(parts), spec, mode, *call))

    @staticmethod
    def backward(ctx: Any, *backs: Tensor) -> tuple[Tensor | None, ...]:
        return (None, None, *_differentiate_synthesis(ctx, list(backs))[0])


def _needs_autograd(spec: str, backs: list[Tensor], x: Tensor, levels: int) -> bool:
    """Whether this backward pass is differentiated or vectorised, or is eager without kernels."""
    if torch.is_grad_enabled() or any(map(_runtime.is_wrapped, backs)):
        return True
    if any(map(_runtime.has_tangent, backs)):
        return True
    return type(backs[0]) is Tensor and choice.choose(spec, x, levels, adjoint=True) is None


def _reference_backend(spec: str) -> ReferenceBackend:
    return ReferenceBackend(operators.reference_of(spec), choice.parsed(spec).spec)


def _keep(ctx: Any, tensors: Sequence[Tensor], spec: str, mode: str, *shared: Any) -> None:
    call = Call(*shared)
    ctx.save_for_backward(*tensors, call.alpha, call.lengths)
    ctx.spec, ctx.time, ctx.mode = spec, call.time, mode


def _keep_analysis(ctx: Any, inputs: tuple[Any, ...], output: object) -> None:
    _keep(ctx, inputs[:2], *inputs[2:])
    ctx.learns = inputs[1].requires_grad


def _keep_synthesis(ctx: Any, inputs: tuple[Any, ...], output: object) -> None:
    _keep(ctx, *inputs)


def _differentiate_analysis(ctx: Any, backs: list[Tensor]) -> tuple[Tensor | None, ...]:
    x, gamma, alpha, lengths = ctx.saved_tensors
    inputs, call = (backs[:-1], x, gamma, ctx.learns), Call(alpha, lengths, ctx.time, False)
    with in_this_thread(ctx.mode):
        if _needs_autograd(ctx.spec, backs[:-1], x, gamma.shape[0]):
            gradients = _reference_backend(ctx.spec).analyse_adjoint(*inputs, call)
        else:
            gradients = for_spec(ctx.spec).analyse_backward(*inputs, ctx.spec, ctx.mode, *call)
    return (gradients[0], gradients[1] if ctx.learns else None, *[None] * (2 + len(call)))


def _differentiate_synthesis(ctx: Any, backs: list[Tensor]) -> tuple[Any, ...]:
    *parts, alpha, lengths = ctx.saved_tensors
    back, call = backs[0], Call(alpha, lengths, ctx.time, False)
    with in_this_thread(ctx.mode):
        if _needs_autograd(ctx.spec, [back], back, len(parts) - 1):
            gradients = _reference_backend(ctx.spec).synthesise_adjoint(back, parts, call)
        else:
            gradients = for_spec(ctx.spec).synthesise_backward(
                back, parts, ctx.spec, ctx.mode, *call
            )
    return (gradients, *[None] * (2 + len(call)))


for _own in (operators.PLAIN, operators.ITERATING):
    torch.library.register_autograd(
        _own.analyse, _differentiate_analysis, setup_context=_keep_analysis
    )
    torch.library.register_autograd(
        _own.synthesise, _differentiate_synthesis, setup_context=_keep_synthesis
    )
