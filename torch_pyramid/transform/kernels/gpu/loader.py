"""What can be said of the GPU's kernels without importing Warp, which is an extra."""

import contextlib
import functools
import importlib.util
import logging
import pathlib
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import MANIFOLDS
from torch_pyramid.transform.kernels.path import Need, Path, announce
from torch_pyramid.transform.plan import Plan

NAME = "Warp"
WORTH_COMPILING = 1500
ADVICE = "the extra 'cuda' brings faster kernels for NVIDIA GPUs: pip install -U warp-lang"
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
    try:
        with _quiet_warp() as warp:
            return any(pathlib.Path(warp.config.kernel_cache_dir).glob(f"*{need.label}*"))
    except Exception:  # `load` will say why
        return True


def load(need: Need, geometry: Geometry, plan: Plan) -> Path:
    from torch_pyramid.transform.kernels.gpu.driver import WarpPath

    _compile_and_check(need)
    return WarpPath(need, geometry, plan)


@functools.cache
def _compile_and_check(need: Need) -> None:
    from torch_pyramid.transform.kernels.gpu.self_check import require_agreement

    with _quiet_warp() as warp:
        if need.device.type == "cuda" and not warp.is_cuda_available():
            raise OSError(
                f"it finds no CUDA device; it is built for CUDA {warp.get_cuda_toolkit_version()}, "
                f"and the driver is for {warp.get_cuda_driver_version()}"
            )
        if not is_on_disk(need):
            announce(need.manifold, need.dtype)
        require_agreement(need)


@contextlib.contextmanager
def _quiet_warp() -> Iterator[Any]:
    """Without its greeting and its line for each module. Its settings are then put back."""
    import warp

    with warp.ScopedLogLevel(warp.LOG_ERROR):
        warp.init()
        yield warp
