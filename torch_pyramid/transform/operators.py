"""Analysis and synthesis as torch operators, and the one place that chooses them or the reference.

`torch.compile` sees only shapes here, so it has nothing to build. An operator runs the kernels
where they apply, and the reference otherwise. Second derivatives always come from the reference.
"""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from torch_pyramid import _runtime
from torch_pyramid._interrupts import never_losing_ctrl_c
from torch_pyramid.manifolds.registry import GEOMETRIES
from torch_pyramid.transform.inputs import (
    require_lengths_within,
    require_sound_result,
    require_sound_values,
)
from torch_pyramid.transform.plan import Plan
from torch_pyramid.transform.reference import ReferencePyramid
from torch_pyramid.transform.switch import kernels_enabled

if TYPE_CHECKING:
    from torch_pyramid.transform.accelerated import KernelPyramid

# Beyond this size, LAPACK decomposes a matrix faster than the kernels' Jacobi sweeps.
_LARGEST_SPD = 12
# More levels halve a million samples to one, and would only lengthen the compile.
_MOST_LEVELS = 19


def apply_to(plan: Plan, tensors: Sequence[Tensor], levels: int) -> bool:
    """Whether the operators take these inputs. If not, the reference runs in the open."""
    x = tensors[0]
    if plan.manifold not in GEOMETRIES or _runtime.is_exporting() or torch.jit.is_tracing():
        return False
    if any(map(_runtime.has_tangent, tensors)):
        return False
    if torch.compiler.is_compiling():
        from torch_pyramid.transform.under_compile import is_transformed

        if is_transformed():
            return False
        # The Karcher mean iterates until it converges, which no graph can hold.
        return x.device.type == "cpu" or plan.mean == "karcher"
    if not x.is_cpu or levels > _MOST_LEVELS or _runtime.inside_torch_func():
        return False
    return _has_kernels(plan, x)


def _has_kernels(plan: Plan, x: Tensor) -> bool:
    if plan.mean != "tangent" or not x.is_cpu or x.numel() == 0 or not kernels_enabled():
        return False
    return (plan.manifold != "spd" or x.shape[-1] <= _LARGEST_SPD) and _kernel_class() is not None


@functools.cache
def _kernel_class() -> "type[KernelPyramid] | None":
    try:
        with never_losing_ctrl_c():
            from torch_pyramid.transform.accelerated import KernelPyramid
    except Exception as cause:  # it imports much, and fails in many ways
        warnings.warn(f"Numba did not load ({cause!r}), so pyramids run slower", stacklevel=2)
        return None
    return KernelPyramid


class _Paths:
    """Both ways to run one plan."""

    def __init__(self, text: str) -> None:
        self.plan = Plan.from_text(text)
        self.geometry = GEOMETRIES[self.plan.manifold]()

    @functools.cached_property
    def reference(self) -> ReferencePyramid:
        """Built on first use, since the compiler asks for shapes while all tensors are fake."""
        return ReferencePyramid(self.geometry, self.plan)

    @functools.cached_property
    def _kernels(self) -> "KernelPyramid | None":
        kind = _kernel_class()
        return None if kind is None else kind(self.geometry, self.plan)

    def kernels(self, x: Tensor, levels: int) -> "KernelPyramid | None":
        return self._kernels if levels <= _MOST_LEVELS and _has_kernels(self.plan, x) else None

    def new_parts(self, x: Tensor, time: int, levels: int) -> list[Tensor]:
        shape, geometry = list(x.shape), self.geometry
        detail = shape[time + 1 : -geometry.point_rank] + geometry.detail_shape_at(shape)
        counts = [(shape[time] + period - 1) // period for period in self.plan.periods(levels)]
        tails = [shape[time + 1 :]] + [detail] * levels
        return [
            x.new_empty((*shape[:time], n, *tail)) for n, tail in zip(counts, tails, strict=True)
        ]


_paths = functools.cache(_Paths)


def _new_points(parts: list[Tensor], time: int) -> Tensor:
    shape = list(parts[0].shape)
    shape[time] = parts[-1].shape[time]
    return parts[0].new_empty(shape)


def _define(name: str, schema: str, run: Callable[..., Any], shapes: Callable[..., Any]) -> Any:
    # `torch.library.custom_op` would import the compiler on its first call, which takes seconds.
    torch.library.define(f"torch_pyramid::{name}", schema)
    torch.library.impl(f"torch_pyramid::{name}", "default", run)
    torch.library.register_fake(f"torch_pyramid::{name}", shapes)
    return getattr(torch.ops.torch_pyramid, name).default


def _analyse(
    x: Tensor, gamma: Tensor, alpha: Tensor, lengths: Tensor | None, time: int, plan: str,
    validate: bool,
) -> list[Tensor]:  # fmt: skip
    paths = _paths(plan)
    require_lengths_within(lengths, x.shape[time])
    if (kernels := paths.kernels(x, len(gamma))) is None:
        return [part.clone() for part in paths.reference.analyse(x, time, gamma, alpha, lengths)]
    parts = paths.new_parts(x, time, len(gamma))
    if kernels.analyse(x, parts, time, gamma, alpha, lengths, validate):
        require_sound_values(paths.geometry, [x], time, lengths)
        require_sound_result(paths.geometry, parts, "pyramid")
    return parts


def _synthesise(
    parts: list[Tensor], alpha: Tensor, lengths: Tensor | None, time: int, plan: str, validate: bool
) -> Tensor:
    paths = _paths(plan)
    require_lengths_within(lengths, parts[-1].shape[time])
    if (kernels := paths.kernels(parts[0], len(parts) - 1)) is None:
        return paths.reference.synthesise(parts, time, alpha, lengths)
    x = _new_points(parts, time)
    if kernels.synthesise(x, parts, time, alpha, lengths, validate):
        require_sound_values(paths.geometry, parts, time, lengths, stationary=paths.plan.stationary)
        if not x.isfinite().all():
            require_sound_result(paths.geometry, [x], "synthesis")
    return x


def _analyse_adjoint(
    backs: list[Tensor], x: Tensor, gamma: Tensor, alpha: Tensor, lengths: Tensor | None,
    time: int, plan: str, learns: bool,
) -> list[Tensor]:  # fmt: skip
    if (kernels := _paths(plan).kernels(x, len(gamma))) is None:
        return _reference_analyse_adjoint(backs, x, gamma, alpha, lengths, time, plan, learns)
    return kernels.analyse_adjoint(x, backs, time, gamma, alpha, lengths, learns)


def _synthesise_adjoint(
    back: Tensor, parts: list[Tensor], alpha: Tensor, lengths: Tensor | None, time: int, plan: str
) -> list[Tensor]:
    if (kernels := _paths(plan).kernels(back, len(parts) - 1)) is None:
        return _reference_synthesise_adjoint(back, parts, alpha, lengths, time, plan)
    return kernels.synthesise_adjoint(back, parts, time, alpha, lengths)


def _reference_analyse_adjoint(
    backs: list[Tensor], x: Tensor, gamma: Tensor, alpha: Tensor, lengths: Tensor | None,
    time: int, plan: str, learns: bool,
) -> list[Tensor]:  # fmt: skip
    def varied(x: Tensor, gamma: Tensor = gamma) -> list[Tensor]:
        return _paths(plan).reference.analyse(x, time, gamma, alpha, lengths)

    return _pull_back(varied, [x, gamma] if learns else [x], backs)


def _reference_synthesise_adjoint(
    back: Tensor, parts: list[Tensor], alpha: Tensor, lengths: Tensor | None, time: int, plan: str
) -> list[Tensor]:
    def varied(*parts: Tensor) -> Tensor:
        return _paths(plan).reference.synthesise(list(parts), time, alpha, lengths)

    return _pull_back(varied, parts, back)


def _pull_back(function: Callable[..., Any], inputs: list[Tensor], back: Any) -> list[Tensor]:
    """Only `torch.func` works inside an operator, and only autograd under saved-tensor hooks."""
    with _runtime.without_autocast(inputs[0]):
        if not torch.is_grad_enabled() or _runtime.inside_torch_func():
            gradients = torch.func.vjp(function, *inputs)[1](back)
        else:
            # A view of each, so that an input that is given twice gets two gradients.
            inputs = [
                x.view_as(x) if x.requires_grad else x.detach().requires_grad_() for x in inputs
            ]
            gradients = torch.autograd.grad(function(*inputs), inputs, back, create_graph=True)
    return [gradient.contiguous() for gradient in gradients]


_SHARED = "Tensor alpha, Tensor? lengths, int time, str plan"
analyse = _define(
    "analyse",
    f"(Tensor x, Tensor gamma, {_SHARED}, bool validate) -> Tensor[]",
    _analyse,
    lambda x, gamma, alpha, lengths, time, plan, _: _paths(plan).new_parts(x, time, gamma.shape[0]),
)
synthesise = _define(
    "synthesise",
    f"(Tensor[] parts, {_SHARED}, bool validate) -> Tensor",
    _synthesise,
    lambda parts, alpha, lengths, time, *_: _new_points(parts, time),
)
_analyse_backward = _define(
    "analyse_backward",
    f"(Tensor[] backs, Tensor x, Tensor gamma, {_SHARED}, bool learns) -> Tensor[]",
    _analyse_adjoint,
    lambda _, x, gamma, *rest: [t.new_empty(t.shape) for t in ([x, gamma] if rest[-1] else [x])],
)
_synthesise_backward = _define(
    "synthesise_backward",
    f"(Tensor back, Tensor[] parts, {_SHARED}) -> Tensor[]",
    _synthesise_adjoint,
    lambda _, parts, *rest: [part.new_empty(part.shape) for part in parts],
)


def _is_first_order(backs: list[Tensor]) -> bool:
    """Whether nothing will differentiate or vectorise this backward pass."""
    if torch.is_grad_enabled() or any(map(_runtime.is_wrapped, backs)):
        return False
    return not any(map(_runtime.has_tangent, backs))


def _keep_analysis(ctx: Any, inputs: tuple[Any, ...], output: object) -> None:
    ctx.save_for_backward(*inputs[:4])
    ctx.options = (*inputs[4:6], inputs[1].requires_grad)


def _differentiate_analysis(ctx: Any, backs: list[Tensor]) -> tuple[Tensor | None, ...]:
    adjoint = _analyse_backward if _is_first_order(backs) else _reference_analyse_adjoint
    gradients = adjoint(backs, *ctx.saved_tensors, *ctx.options)
    return (*gradients, *[None] * (7 - len(gradients)))


def _keep_synthesis(ctx: Any, inputs: tuple[Any, ...], output: object) -> None:
    ctx.save_for_backward(*inputs[0], *inputs[1:3])
    ctx.options = inputs[3:5]


def _differentiate_synthesis(ctx: Any, back: Tensor) -> tuple[list[Tensor] | None, ...]:
    *parts, alpha, lengths = ctx.saved_tensors
    adjoint = _synthesise_backward if _is_first_order([back]) else _reference_synthesise_adjoint
    return (adjoint(back, parts, alpha, lengths, *ctx.options), *[None] * 5)


torch.library.register_autograd(analyse, _differentiate_analysis, setup_context=_keep_analysis)
torch.library.register_autograd(synthesise, _differentiate_synthesis, setup_context=_keep_synthesis)
