"""Analysis and synthesis as torch operators.

`torch.compile` sees only shapes here, so it has nothing to build. An operator keeps only its input
for the backward pass, so a checkpoint cannot tell which path ran inside it.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torch_pyramid import _runtime
from torch_pyramid.manifolds.registry import MANIFOLDS
from torch_pyramid.transform.kernels.choice import choose, parsed
from torch_pyramid.transform.kernels.cpu import loader as numba_kernels
from torch_pyramid.transform.kernels.fallback import Fallback, FallbackInOperator
from torch_pyramid.transform.kernels.gpu import loader as warp_kernels
from torch_pyramid.transform.kernels.path import Path, new_parts, new_points
from torch_pyramid.transform.kernels.switch import current_mode, in_this_thread
from torch_pyramid.transform.plan import Call, Plan
from torch_pyramid.transform.reference import ReferencePyramid
from torch_pyramid.transform.values import require_lengths_within


def apply_to(plan: Plan, tensors: Sequence[Tensor], levels: int) -> bool:
    """Whether kernels could serve these inputs. If not, the reference runs in the open."""
    x = tensors[0]
    if plan.manifold not in MANIFOLDS or _runtime.is_exporting() or torch.jit.is_tracing():
        return False
    if any(map(_runtime.has_tangent, tensors)):
        return False
    if torch.compiler.is_compiling():
        from torch_pyramid.transform.kernels.under_compile import is_transformed

        if is_transformed():
            return False
        # The Karcher mean iterates until it converges, which no graph can hold.
        if x.device.type == "cpu" or plan.mean == "karcher":
            return True
    elif _runtime.inside_torch_func():
        return False
    if x.is_cuda:
        return warp_kernels.serves(plan, x, levels) and warp_kernels.is_installed()
    return numba_kernels.serves(plan, x, levels)


@functools.cache
def _reference(plan: str) -> ReferencePyramid:
    return ReferencePyramid(parsed(plan).geometry, parsed(plan).plan)


def _path(plan: str, x: Tensor, levels: int, adjoint: bool = False) -> Path:
    return choose(plan, x, levels, adjoint) or FallbackInOperator(_reference(plan))


def _call(shared: Sequence[Any], finest: Tensor) -> Call:
    """A compiled graph has not looked at the lengths."""
    call = Call(*shared)
    if call.lengths is not None and call.lengths.is_cpu:
        require_lengths_within(call.lengths, finest.shape[call.time])
    return call


def _analyse(x: Tensor, gamma: Tensor, plan: str, *shared: Any) -> list[Tensor]:
    return _path(plan, x, gamma.shape[0]).analyse(x, gamma, _call(shared, x))


def _synthesise(parts: list[Tensor], plan: str, *shared: Any) -> list[Tensor]:
    return _path(plan, parts[0], len(parts) - 1).synthesise(parts, _call(shared, parts[-1]))


def _analyse_adjoint(
    backs: list[Tensor], x: Tensor, gamma: Tensor, learns: bool, plan: str, *shared: Any
) -> list[Tensor]:
    path = _path(plan, x, gamma.shape[0], adjoint=True)
    return path.analyse_adjoint(backs, x, gamma, learns, Call(*shared))


def _synthesise_adjoint(back: Tensor, parts: list[Tensor], plan: str, *shared: Any) -> list[Tensor]:
    path = _path(plan, back, len(parts) - 1, adjoint=True)
    return path.synthesise_adjoint(back, parts, Call(*shared))


def _analysis_shapes(x: Tensor, gamma: Tensor, plan: str, *shared: Any) -> list[Tensor]:
    geometry, time = parsed(plan).geometry, Call(*shared).time
    parts = new_parts(geometry, parsed(plan).plan, x, time, gamma.shape[0])
    return [*parts, x.new_empty((), dtype=torch.bool)]


def _synthesis_shapes(parts: list[Tensor], plan: str, *shared: Any) -> list[Tensor]:
    return [new_points(parts, Call(*shared).time), parts[0].new_empty((), dtype=torch.bool)]


def _define(name: str, inputs: str, run: Callable[..., Any], shapes: Callable[..., Any]) -> Any:
    """The inputs are followed by the plan and the fields of a `Call`."""
    shared = "str plan, Tensor alpha, Tensor? lengths, int time, bool validate"
    # `torch.library.custom_op` would import the compiler on its first call, which takes seconds.
    torch.library.define(f"torch_pyramid::{name}", f"({inputs}, {shared}) -> Tensor[]")
    torch.library.impl(f"torch_pyramid::{name}", "default", run)
    torch.library.register_fake(f"torch_pyramid::{name}", shapes)
    return getattr(torch.ops.torch_pyramid, name).default


analyse = _define("analyse", "Tensor x, Tensor gamma", _analyse, _analysis_shapes)
synthesise = _define("synthesise", "Tensor[] parts", _synthesise, _synthesis_shapes)
_analyse_backward = _define(
    "analyse_backward",
    "Tensor[] backs, Tensor x, Tensor gamma, bool learns",
    _analyse_adjoint,
    lambda _, x, gamma, learns, *rest: [t.new_empty(t.shape) for t in [x, gamma][: 1 + learns]],
)
_synthesise_backward = _define(
    "synthesise_backward",
    "Tensor back, Tensor[] parts",
    _synthesise_adjoint,
    lambda _, parts, *rest: [part.new_empty(part.shape) for part in parts],
)


def _needs_autograd(plan: str, backs: list[Tensor], x: Tensor, levels: int) -> bool:
    """Whether this backward pass is differentiated or vectorised, or is eager without kernels."""
    if torch.is_grad_enabled() or any(map(_runtime.is_wrapped, backs)):
        return True
    if any(map(_runtime.has_tangent, backs)):
        return True
    return type(backs[0]) is Tensor and choose(plan, x, levels, adjoint=True) is None


def _keep(ctx: Any, tensors: Sequence[Tensor], plan: str, *shared: Any) -> None:
    call = Call(*shared)
    ctx.save_for_backward(*tensors, call.alpha, call.lengths)
    ctx.plan, ctx.time, ctx.mode = plan, call.time, current_mode()


def _keep_analysis(ctx: Any, inputs: tuple[Any, ...], output: object) -> None:
    _keep(ctx, inputs[:2], *inputs[2:])
    ctx.learns = inputs[1].requires_grad


def _keep_synthesis(ctx: Any, inputs: tuple[Any, ...], output: object) -> None:
    _keep(ctx, *inputs)


def _differentiate_analysis(ctx: Any, backs: list[Tensor]) -> tuple[Tensor | None, ...]:
    x, gamma, alpha, lengths = ctx.saved_tensors
    inputs, call = (backs[:-1], x, gamma, ctx.learns), Call(alpha, lengths, ctx.time, False)
    with in_this_thread(ctx.mode):
        if _needs_autograd(ctx.plan, backs[:-1], x, gamma.shape[0]):
            gradients = Fallback(_reference(ctx.plan)).analyse_adjoint(*inputs, call)
        else:
            gradients = _analyse_backward(*inputs, ctx.plan, *call)
    return (gradients[0], gradients[1] if ctx.learns else None, None, *[None] * len(call))


def _differentiate_synthesis(ctx: Any, backs: list[Tensor]) -> tuple[list[Tensor] | None, ...]:
    *parts, alpha, lengths = ctx.saved_tensors
    back, call = backs[0], Call(alpha, lengths, ctx.time, False)
    with in_this_thread(ctx.mode):
        if _needs_autograd(ctx.plan, [back], back, len(parts) - 1):
            gradients = Fallback(_reference(ctx.plan)).synthesise_adjoint(back, parts, call)
        else:
            gradients = _synthesise_backward(back, parts, ctx.plan, *call)
    return (gradients, None, *[None] * len(call))


torch.library.register_autograd(analyse, _differentiate_analysis, setup_context=_keep_analysis)
torch.library.register_autograd(synthesise, _differentiate_synthesis, setup_context=_keep_synthesis)
