"""Analysis and synthesis as torch operators.

`torch.compile` sees only shapes here, so it has nothing to build. Each chooses its path as it runs.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torch_pyramid import _runtime
from torch_pyramid.manifolds.registry import MANIFOLDS
from torch_pyramid.transform.kernels import choice
from torch_pyramid.transform.kernels.choice import parsed
from torch_pyramid.transform.kernels.cpu import loader as numba_kernels
from torch_pyramid.transform.kernels.fallback import FallbackInOperator
from torch_pyramid.transform.kernels.gpu import loader as warp_kernels
from torch_pyramid.transform.kernels.path import Path, new_parts, new_points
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
        from torch_pyramid.transform.under_compile import is_transformed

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
def reference_of(plan: str) -> ReferencePyramid:
    return ReferencePyramid(parsed(plan).geometry, parsed(plan).plan)


def _path(plan: str, x: Tensor, levels: int, adjoint: bool = False) -> Path:
    return choice.choose(plan, x, levels, adjoint) or FallbackInOperator(
        reference_of(plan), parsed(plan).plan
    )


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
    return [*parts, x.new_empty((), dtype=torch.int32)]


def _synthesis_shapes(parts: list[Tensor], plan: str, *shared: Any) -> list[Tensor]:
    return [new_points(parts, Call(*shared).time), parts[0].new_empty((), dtype=torch.int32)]


def _define(name: str, inputs: str, run: Callable[..., Any], shapes: Callable[..., Any]) -> Any:
    """The inputs are followed by the plan and the fields of a `Call`."""
    shared = "str plan, Tensor alpha, Tensor? lengths, int time, bool validate, float rounding"
    # `torch.library.custom_op` would import the compiler on its first call, which takes seconds.
    torch.library.define(f"torch_pyramid::{name}", f"({inputs}, {shared}) -> Tensor[]")
    torch.library.impl(f"torch_pyramid::{name}", "default", run)
    torch.library.register_fake(f"torch_pyramid::{name}", shapes)
    return getattr(torch.ops.torch_pyramid, name).default


analyse = _define("analyse", "Tensor x, Tensor gamma", _analyse, _analysis_shapes)
synthesise = _define("synthesise", "Tensor[] parts", _synthesise, _synthesis_shapes)
analyse_backward = _define(
    "analyse_backward",
    "Tensor[] backs, Tensor x, Tensor gamma, bool learns",
    _analyse_adjoint,
    lambda _, x, gamma, learns, *rest: [t.new_empty(t.shape) for t in [x, gamma][: 1 + learns]],
)
synthesise_backward = _define(
    "synthesise_backward",
    "Tensor back, Tensor[] parts",
    _synthesise_adjoint,
    lambda _, parts, *rest: [part.new_empty(part.shape) for part in parts],
)
