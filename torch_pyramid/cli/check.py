"""`check`: which path serves a device, and whether it gives what the reference does."""

import argparse
import contextlib
import platform
from importlib import metadata

import torch

from torch_pyramid import __version__
from torch_pyramid.self_test import BATCH, LENGTH, TOLERANCE, trials
from torch_pyramid.transform.kernels import choice, switch
from torch_pyramid.transform.kernels.gpu import compiler as warp_kernels


def run(arguments: argparse.Namespace) -> None:
    device = _device(arguments.device)
    print(_versions())
    print(f"Device: {torch.cuda.get_device_name(device) if device.type == 'cuda' else device}")
    print(f"Round trips with backward of {BATCH} × {LENGTH} points in float32.")
    print("The error is relative to the reference in float64 on the CPU.\n")
    print(f"{'manifold':<19}{'path':<11}{'error':>8}{'ms':>8}{'reference ms':>14}")
    wrong, paths = [], set()
    for name, path, error, fast, slow in trials(device):
        print(f"{name:<19}{path:<11}{error:>8.0e}{fast:>8.1f}{slow:>14.1f}", flush=True)
        paths.add(path)
        wrong += [] if error < TOLERANCE else [name]
    print(f"\n{_reason(device, paths)}")
    if wrong:
        raise ValueError(f"on {device}, {', '.join(wrong)} came out wrong by over {TOLERANCE}")
    if any("disagree" in failure for failure in choice.failures.values()):
        raise ValueError(f"on {device}, the kernels disagree with the reference")


def _device(name: str | None) -> torch.device:
    try:
        device = torch.device(name or ("cuda" if torch.cuda.is_available() else "cpu"))
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as cause:
        raise ValueError(
            f"torch cannot use the device {name!r}: {str(cause).splitlines()[0]}"
        ) from None
    return device


def _versions() -> str:
    found = [f"torch_pyramid {__version__}", f"Python {platform.python_version()}"]
    for package in ("torch", "numba", "warp-lang"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            found.append(f"{package} {metadata.version(package)}")
    return ", ".join(found + [f"CUDA {torch.version.cuda}"] * bool(torch.version.cuda))


def _reason(device: torch.device, paths: set[str]) -> str:
    if choice.failures:
        return f"{'; '.join(choice.failures.values())}."
    if "reference" not in paths:
        return f"The kernels in {' and '.join(paths)} serve this device."
    if switch.current_mode() == "never":
        return "The kernels are switched off."
    if device.type == "cuda" and not torch.version.hip:
        return f"Warp is not installed; {warp_kernels.ADVICE}. {warp_kernels.NEEDS}."
    return "There are kernels for CPUs and NVIDIA GPUs only, so the reference serves this device."
