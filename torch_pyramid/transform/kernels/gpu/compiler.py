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
from torch_pyramid.transform.kernels.backend import Backend, Variant, announce
from torch_pyramid.transform.spec import PyramidSpec

NAME = "Warp"
WORTH_COMPILING = 1500
ADVICE = "the extra 'cuda' brings faster kernels for NVIDIA GPUs: pip install -U warp-lang"
# A thread walks its whole window, which each stationary level doubles. The reference does not.
_MOST_STATIONARY_LEVELS = 8
_MOST_BYTES = 2**30  # Warp counts strides in bytes and in 32 bits, and packed points are larger
NEEDS = (
    "Warp's wheel needs driver 580 or later, and a card from Turing (sm_75) on. For an older "
    "driver or card, its GitHub releases have builds for CUDA 12"
)
_HAS_WARP = importlib.util.find_spec("warp") is not None


def serves(spec: PyramidSpec, x: Tensor, levels: int) -> bool:
    kind = MANIFOLDS[spec.manifold]
    if kind.gpu_kernels is None or spec.mean != "tangent" or torch.version.hip:
        return False
    if not kind.gpu_sizes[0] <= x.shape[-1] <= kind.gpu_sizes[1]:
        return False
    is_small = x.numel() * x.element_size() < _MOST_BYTES
    return is_small and not (spec.stationary and levels > _MOST_STATIONARY_LEVELS)


def is_installed() -> bool:
    """If not, a user who runs on CUDA hears of it once."""
    if not _HAS_WARP and not torch.compiler.is_compiling():
        _advise()
    return _HAS_WARP


@functools.cache
def _advise() -> None:
    logging.getLogger("torch_pyramid").warning(
        f"torch_pyramid: running the reference; {ADVICE}. {NEEDS}"
    )


def variant(spec: PyramidSpec, x: Tensor, levels: int, adjoint: bool) -> Variant:
    """One compile makes the adjoints too."""
    return Variant(NAME, spec.manifold, x.dtype, x.device)


def work(geometry: Geometry, x: Tensor, adjoint: bool) -> float:
    """On a GPU, the time of the reference is that of its launches."""
    return 1


def is_on_disk(variant: Variant) -> bool:
    try:
        with _quiet_warp() as warp:
            return any(pathlib.Path(warp.config.kernel_cache_dir).glob(f"*{variant.label}*"))
    except Exception:  # `load` will say why
        return True


def load(variant: Variant, geometry: Geometry, spec: PyramidSpec) -> Backend:
    from torch_pyramid.transform.kernels.gpu.backend import WarpBackend

    _compile_and_check(variant)
    return WarpBackend(variant, geometry, spec)


@functools.cache
def _compile_and_check(variant: Variant) -> None:
    from torch_pyramid.transform.kernels.gpu.self_check import require_agreement

    with _quiet_warp() as warp:
        if variant.device.type == "cuda" and not warp.is_cuda_available():
            raise OSError(
                f"it finds no CUDA device; it is built for CUDA {warp.get_cuda_toolkit_version()}, "
                f"and the driver is for {warp.get_cuda_driver_version()}. {NEEDS}"
            )
        if not is_on_disk(variant):
            announce(variant.manifold, variant.dtype)
        require_agreement(variant)


@contextlib.contextmanager
def _quiet_warp() -> Iterator[Any]:
    """Without its greeting and its line for each module. Its settings are then put back."""
    import warp

    with warp.ScopedLogLevel(warp.LOG_ERROR):
        warp.init()
        yield warp
