"""Which path serves a call: the CPU's kernels, the GPU's, or the reference."""

import collections
import functools
import warnings
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.kernels.backend import Backend, Variant
from torch_pyramid.transform.kernels.cpu import compiler as numba_kernels
from torch_pyramid.transform.kernels.gpu import compiler as warp_kernels
from torch_pyramid.transform.kernels.switch import current_mode
from torch_pyramid.transform.spec import PyramidSpec


class Compiler(Protocol):
    """The part of a kind of kernels that is quick to import."""

    NAME: str
    # The work that the reference does in the time of a compile, in calls on small inputs.
    WORTH_COMPILING: int

    def serves(self, spec: PyramidSpec, x: Tensor, levels: int) -> bool: ...
    def variant(self, spec: PyramidSpec, x: Tensor, levels: int, adjoint: bool) -> Variant: ...
    def work(self, geometry: Geometry, x: Tensor, adjoint: bool) -> float: ...
    def is_on_disk(self, variant: Variant) -> bool: ...
    def load(self, variant: Variant, geometry: Geometry, spec: PyramidSpec) -> Backend: ...


def choose(text: str, x: Tensor, levels: int, adjoint: bool = False) -> Backend | None:
    """The kernels that serve this call of a spec, or None if the reference does."""
    (spec, geometry), mode = parsed(text), current_mode()
    compiler = _compiler_for(x)
    if mode == "never" or x.numel() == 0 or not compiler.serves(spec, x, levels):
        return None
    repeatable = torch.are_deterministic_algorithms_enabled()
    if repeatable and adjoint and compiler is warp_kernels:  # its threads add in any order
        return None
    variant = compiler.variant(spec, x, levels, adjoint)
    if (variant, text) not in _loaded:
        if x.is_cuda and torch.cuda.is_current_stream_capturing():  # loading would wait for it
            return None
        if (
            mode == "when worthwhile"
            and not repeatable
            and not _is_due(compiler, variant, geometry, x)
        ):
            return None
        _loaded[variant, text] = _load(compiler, variant, text)
    return _loaded[variant, text]


def name_of_backend(text: str, x: Tensor, levels: int) -> str:
    return "reference" if choose(text, x, levels) is None else _compiler_for(x).NAME


def _compiler_for(x: Tensor) -> Compiler:
    return warp_kernels if x.is_cuda or (x.is_cpu and current_mode() == "warp") else numba_kernels


class Parsed(NamedTuple):
    spec: PyramidSpec
    geometry: Geometry


@functools.cache
def parsed(text: str) -> Parsed:
    spec = PyramidSpec.from_text(text)
    return Parsed(spec, resolve_geometry(spec.manifold))


_loaded: dict[tuple[Variant, str], Backend | None] = {}
_work_done: dict[Variant, float] = collections.defaultdict(float)
failures: dict[str, str] = {}


def _is_due(compiler: Compiler, variant: Variant, geometry: Geometry, x: Tensor) -> bool:
    """Work is counted, and not time, so that a run changes its path at the same call each time."""
    if variant not in _work_done and compiler.is_on_disk(variant):
        _work_done[variant] = compiler.WORTH_COMPILING
    _work_done[variant] += compiler.work(geometry, x, variant.adjoint)
    return _work_done[variant] >= compiler.WORTH_COMPILING


def _load(compiler: Compiler, variant: Variant, text: str) -> Backend | None:
    """After one failure, and its one warning, those kernels are not tried again."""
    spec, geometry = parsed(text)
    _work_done[variant] = compiler.WORTH_COMPILING
    if compiler.NAME not in failures:
        try:
            return compiler.load(variant, geometry, spec)
        except Exception as cause:  # a compiler imports much, and fails in many ways
            failures[compiler.NAME] = (
                f"{compiler.NAME} did not load ({type(cause).__name__}: {cause})"
            )
        warnings.warn(
            f"{failures[compiler.NAME]}, so pyramids run the slower reference", stacklevel=2
        )
    return None
