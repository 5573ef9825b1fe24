"""Which path serves a call: the CPU's kernels, the GPU's, or the reference."""

import collections
import functools
import warnings
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.kernels.cpu import loader as numba_kernels
from torch_pyramid.transform.kernels.gpu import loader as warp_kernels
from torch_pyramid.transform.kernels.path import Need, Path
from torch_pyramid.transform.kernels.switch import current_mode
from torch_pyramid.transform.plan import Plan


class Loader(Protocol):
    """The part of a kind of kernels that is quick to import."""

    NAME: str
    # The work that the reference does in the time of a compile, in calls on small inputs.
    WORTH_COMPILING: int

    def serves(self, plan: Plan, x: Tensor, levels: int) -> bool: ...
    def need(self, plan: Plan, x: Tensor, levels: int, adjoint: bool) -> Need: ...
    def work(self, geometry: Geometry, x: Tensor, adjoint: bool) -> float: ...
    def is_on_disk(self, need: Need) -> bool: ...
    def load(self, need: Need, geometry: Geometry, plan: Plan) -> Path: ...


def choose(text: str, x: Tensor, levels: int, adjoint: bool = False) -> Path | None:
    """The kernels that serve this call of a plan, or None if the reference does."""
    (plan, geometry), mode = parsed(text), current_mode()
    loader = _loader_for(x)
    if mode is False or x.numel() == 0 or not loader.serves(plan, x, levels):
        return None
    repeatable = torch.are_deterministic_algorithms_enabled()
    if repeatable and adjoint and loader is warp_kernels:  # its threads add in any order
        return None
    need = loader.need(plan, x, levels, adjoint)
    if (need, text) not in _loaded:
        if mode == "when worthwhile" and not repeatable and not _is_due(loader, need, geometry, x):
            return None
        _loaded[need, text] = _load(loader, need, text)
    return _loaded[need, text]


def name_of_path(text: str, x: Tensor, levels: int) -> str:
    return "reference" if choose(text, x, levels) is None else _loader_for(x).NAME


def _loader_for(x: Tensor) -> Loader:
    return warp_kernels if x.is_cuda or (x.is_cpu and current_mode() == "warp") else numba_kernels


class Parsed(NamedTuple):
    plan: Plan
    geometry: Geometry


@functools.cache
def parsed(text: str) -> Parsed:
    plan = Plan.from_text(text)
    return Parsed(plan, resolve_geometry(plan.manifold))


_loaded: dict[tuple[Need, str], Path | None] = {}
_work_done: dict[Need, float] = collections.defaultdict(float)
failures: dict[str, str] = {}


def _is_due(loader: Loader, need: Need, geometry: Geometry, x: Tensor) -> bool:
    """Work is counted, and not time, so that a run changes its path at the same call each time."""
    if x.is_cuda and torch.cuda.is_current_stream_capturing():
        return False
    if need not in _work_done and loader.is_on_disk(need):
        _work_done[need] = loader.WORTH_COMPILING
    _work_done[need] += loader.work(geometry, x, need.adjoint)
    return _work_done[need] >= loader.WORTH_COMPILING


def _load(loader: Loader, need: Need, text: str) -> Path | None:
    """After one failure, and its one warning, those kernels are not tried again."""
    plan, geometry = parsed(text)
    _work_done[need] = loader.WORTH_COMPILING
    if loader.NAME not in failures:
        try:
            return loader.load(need, geometry, plan)
        except Exception as cause:  # a compiler imports much, and fails in many ways
            failures[loader.NAME] = f"{loader.NAME} did not load ({type(cause).__name__}: {cause})"
        warnings.warn(
            f"{failures[loader.NAME]}, so pyramids run the slower reference", stacklevel=2
        )
    return None
