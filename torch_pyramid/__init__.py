"""Wavelet-like pyramids for sequences of rotations, poses, directions and covariances."""

import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch_pyramid import codec, io, manifolds, masks, ops, plotting, streaming, theory
    from torch_pyramid.denoising.learned import LearnedDenoiser
    from torch_pyramid.denoising.pipeline import denoise
    from torch_pyramid.denoising.storage import load_denoiser, save_denoiser
    from torch_pyramid.exporting.writing import export
    from torch_pyramid.filters.masks import Mask
    from torch_pyramid.filters.reverse import condition_number, pseudo_reverse
    from torch_pyramid.live.filter import LiveFilter
    from torch_pyramid.pyramid import Pyramid
    from torch_pyramid.sampling.resampling import resample
    from torch_pyramid.trajectory import Trajectory
    from torch_pyramid.transform.kernels.switch import use_kernels
    from torch_pyramid.transform.layer import InversePyramid, PseudoReversePyramid
    from torch_pyramid.transform.loss import PyramidLoss

__version__ = "0.2.0"

__all__ = [
    "InversePyramid",
    "LearnedDenoiser",
    "LiveFilter",
    "Mask",
    "PseudoReversePyramid",
    "Pyramid",
    "PyramidLoss",
    "Trajectory",
    "codec",
    "condition_number",
    "denoise",
    "export",
    "io",
    "load_denoiser",
    "manifolds",
    "masks",
    "ops",
    "plotting",
    "pseudo_reverse",
    "resample",
    "save_denoiser",
    "streaming",
    "theory",
    "use_kernels",
]

# Names load on first use, so that nobody waits for Lightning or Matplotlib in vain.
_SUBMODULES = ("codec", "io", "manifolds", "masks", "ops", "plotting", "streaming", "theory")
_HOMES = {
    "InversePyramid": "transform.layer",
    "LearnedDenoiser": "denoising.learned",
    "LiveFilter": "live.filter",
    "Mask": "filters.masks",
    "PseudoReversePyramid": "transform.layer",
    "Pyramid": "pyramid",
    "PyramidLoss": "transform.loss",
    "Trajectory": "trajectory",
    "condition_number": "filters.reverse",
    "denoise": "denoising.pipeline",
    "export": "exporting.writing",
    "load_denoiser": "denoising.storage",
    "pseudo_reverse": "filters.reverse",
    "resample": "sampling.resampling",
    "save_denoiser": "denoising.storage",
    "use_kernels": "transform.kernels.switch",
}

# `torch.load` must know a stored Pyramid. Only the command does without, for a quick `--help`.
_PROGRAM = sys.orig_argv[-len(sys.argv)] if sys.argv[:1] == ["-m"] else "".join(sys.argv[:1])
if Path(_PROGRAM).stem not in ("torch-pyramid", "torch_pyramid"):
    importlib.import_module(f"{__name__}.transform.pyramid")  # and with it today's


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
