"""What can be said of the GPU's kernels without importing Warp, which is an extra."""

import functools
import importlib.util
import logging

import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import MANIFOLDS
from torch_pyramid.transform.kernels.path import Need, Path
from torch_pyramid.transform.plan import Plan

NAME = "Warp"
WORTH_COMPILING = 1500
ADVICE = "the 'cuda' extra of torch_pyramid holds kernels for NVIDIA GPUs: pip install warp-lang"
# A thread walks its whole window, which each stationary level doubles. The reference does not.
_MOST_STATIONARY_LEVELS = 8
_MOST_NUMBERS = 2**30  # Warp counts in 32 bits
_HAS_WARP = importlib.util.find_spec("warp") is not None


def serves(plan: Plan, x: Tensor, levels: int) -> bool:
    if MANIFOLDS[plan.manifold].gpu is None or plan.mean != "tangent" or torch.version.hip:
        return False
    if plan.manifold == "sphere" and x.shape[-1] != 3:
        return False
    return not (plan.stationary and levels > _MOST_STATIONARY_LEVELS) and x.numel() < _MOST_NUMBERS


def is_installed() -> bool:
    """If not, a user who runs on CUDA hears of it once."""
    if not _HAS_WARP and not torch.compiler.is_compiling():
        _advise()
    return _HAS_WARP


@functools.cache
def _advise() -> None:
    logging.getLogger("torch_pyramid").warning(f"torch_pyramid: running the reference; {ADVICE}")


def need(plan: Plan, x: Tensor, levels: int, adjoint: bool) -> Need:
    """One compile makes the adjoints too."""
    return Need(NAME, plan.manifold, x.dtype, x.device)


def work(geometry: Geometry, x: Tensor, adjoint: bool) -> float:
    """On a GPU, the time of the reference is that of its launches."""
    return 1


def is_on_disk(need: Need) -> bool:
    return False


def load(need: Need, geometry: Geometry, plan: Plan) -> Path:
    raise NotImplementedError
