"""Analysis and synthesis as torch operators.

`torch.compile` sees only shapes here, so it has nothing to build. Each chooses its path as it runs.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_pyramid import _runtime
from torch_pyramid.manifolds.registry import MANIFOLDS
from torch_pyramid.transform.gate.values import require_lengths_within
from torch_pyramid.transform.kernels import choice
from torch_pyramid.transform.kernels.backend import Backend, new_parts, new_points
from torch_pyramid.transform.kernels.choice import parsed
from torch_pyramid.transform.kernels.cpu import compiler as numba_kernels
from torch_pyramid.transform.kernels.gpu import compiler as warp_kernels
from torch_pyramid.transform.kernels.reference_backend import ReferenceInOperator
from torch_pyramid.transform.kernels.switch import in_this_thread
from torch_pyramid.transform.reference.levels import ReferencePyramid
from torch_pyramid.transform.spec import Call, PyramidSpec


def apply_to(spec: PyramidSpec, tensors: Sequence[Tensor], levels: int) -> bool:
    """Whether kernels could serve these inputs. If not, the reference runs in the open."""
    x = tensors[0]
    if spec.manifold not in MANIFOLDS or _runtime.is_exporting() or torch.jit.is_tracing():
        return False
    if any(map(_runtime.has_tangent, tensors)):
        return False
    if torch.compiler.is_compiling():
        from torch_pyramid.transform.under_compile import is_transformed

        if is_transformed():
            return False
        # The Karcher mean iterates until it converges, which no graph can hold.
        if x.device.type == "cpu" or spec.mean == "karcher":
            return True
    elif _runtime.inside_torch_func():
        return False
    if x.is_cuda:
        return warp_kernels.serves(spec, x, levels) and warp_kernels.is_installed()
    return numba_kernels.serves(spec, x, levels)


@functools.cache
def reference_of(spec: str) -> ReferencePyramid:
    return ReferencePyramid(parsed(spec).geometry, parsed(spec).spec)


def _backend(spec: str, x: Tensor, levels: int, adjoint: bool = False) -> Backend:
    return choice.choose(spec, x, levels, adjoint) or ReferenceInOperator(
        reference_of(spec), parsed(spec).spec
    )


def _call(shared: Sequence[Any], finest: Tensor) -> Call:
    """A compiled graph has not looked at the lengths."""
    call = Call(*shared)
    if call.lengths is not None and call.lengths.is_cpu:
        require_lengths_within(call.lengths, finest.shape[call.time])
    return call


def _analyse(x: Tensor, gamma: Tensor, spec: str, mode: str, *shared: Any) -> list[Tensor]:
    return _backend(spec, x, gamma.shape[0]).analyse(x, gamma, _call(shared, x))


def _synthesise(parts: list[Tensor], spec: str, mode: str, *shared: Any) -> list[Tensor]:
    return _backend(spec, parts[0], len(parts) - 1).synthesise(parts, _call(shared, parts[-1]))


def _analyse_adjoint(
    backs: list[Tensor], x: Tensor, gamma: Tensor, learns: bool, spec: str, mode: str, *shared: Any
) -> list[Tensor]:
    with in_this_thread(mode):
        backend = _backend(spec, x, gamma.shape[0], adjoint=True)
    return backend.analyse_adjoint(backs, x, gamma, learns, Call(*shared))


def _synthesise_adjoint(
    back: Tensor, parts: list[Tensor], spec: str, mode: str, *shared: Any
) -> list[Tensor]:
    with in_this_thread(mode):
        backend = _backend(spec, back, len(parts) - 1, adjoint=True)
    return backend.synthesise_adjoint(back, parts, Call(*shared))


def _analysis_shapes(x: Tensor, gamma: Tensor, spec: str, mode: str, *shared: Any) -> list[Tensor]:
    geometry, time = parsed(spec).geometry, Call(*shared).time
    parts = new_parts(geometry, parsed(spec).spec, x, time, gamma.shape[0])
    return [*parts, x.new_empty((), dtype=torch.int32)]


def _synthesis_shapes(parts: list[Tensor], spec: str, mode: str, *shared: Any) -> list[Tensor]:
    return [new_points(parts, Call(*shared).time), parts[0].new_empty((), dtype=torch.int32)]


class Operators(NamedTuple):
    """Their inputs are followed by the spec, the forward pass's mode and a `Call`'s fields."""

    analyse: Any
    synthesise: Any
    analyse_backward: Any
    synthesise_backward: Any


def _defined(suffix: str, tags: tuple[torch.Tag, ...]) -> Operators:
    shared = (
        "str spec, str mode, Tensor alpha, Tensor? lengths, int time, bool validate, float rounding"
    )
    definitions: list[tuple[str, Callable[..., Any], Callable[..., Any]]] = [
        ("Tensor x, Tensor gamma", _analyse, _analysis_shapes),
        ("Tensor[] parts", _synthesise, _synthesis_shapes),
        (
            "Tensor[] backs, Tensor x, Tensor gamma, bool learns",
            _analyse_adjoint,
            lambda _, x, gamma, learns, *rest: [
                t.new_empty(t.shape) for t in [x, gamma][: 1 + learns]
            ],
        ),
        (
            "Tensor back, Tensor[] parts",
            _synthesise_adjoint,
            lambda _, parts, *rest: [part.new_empty(part.shape) for part in parts],
        ),
    ]
    names = [name + suffix for name in Operators._fields]
    for name, (inputs, run, shapes) in zip(names, definitions, strict=True):
        # `torch.library.custom_op` would import the compiler at its first call, for seconds.
        torch.library.define(
            f"torch_pyramid::{name}", f"({inputs}, {shared}) -> Tensor[]", tags=tags
        )
        torch.library.impl(f"torch_pyramid::{name}", "default", run)
        torch.library.register_fake(f"torch_pyramid::{name}", shapes)
    return Operators(*(getattr(torch.ops.torch_pyramid, name).default for name in names))


PLAIN = _defined("", ())
# The Karcher mean reads values back, which a CUDA graph must not capture.
_UNSAFE = getattr(torch.Tag, "cudagraph_unsafe", None)
ITERATING = _defined("_iterating", () if _UNSAFE is None else (_UNSAFE,))


def for_spec(spec: str) -> Operators:
    return ITERATING if '"karcher"' in spec else PLAIN
