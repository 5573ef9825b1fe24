"""`check`: which path serves a device, and whether it gives what the reference does."""

import argparse
import contextlib
import platform
import statistics
import time
from importlib import metadata

import torch
from torch import Tensor

from torch_pyramid import __version__
from torch_pyramid.manifolds.registry import MANIFOLDS
from torch_pyramid.training.synthetic import generate_motion
from torch_pyramid.transform.kernels import choice, operators, switch
from torch_pyramid.transform.kernels.gpu import compiler as warp_kernels
from torch_pyramid.transform.layer import PseudoReversePyramid

_BATCH, _LENGTH, _TOLERANCE = 64, 196, 1e-3


def run(arguments: argparse.Namespace) -> None:
    device = _device(arguments.device)
    mode = switch.current_mode()
    mode = "always" if mode == "when worthwhile" else mode
    print(_versions())
    print(f"Device: {torch.cuda.get_device_name(device) if device.type == 'cuda' else device}")
    print(f"Round trips with backward of {_BATCH} × {_LENGTH} points in float32.")
    print("The error is relative to the reference in float64 on the CPU.\n")
    print(f"{'manifold':<19}{'path':<11}{'error':>8}{'ms':>8}{'reference ms':>14}")
    # The CPU's kernels take long to compile, and the tests have run them all.
    on_gpu = [name for name, named in MANIFOLDS.items() if named.gpu_kernels]
    wrong, paths = [], set()
    for name in on_gpu if device.type == "cuda" else ["quaternion"]:
        layer, exact = PseudoReversePyramid(name), generate_motion(name, _BATCH, _LENGTH)
        x = exact.float().to(device)
        with switch.in_this_thread("never"):
            expected, slow = _results(layer, exact), _milliseconds(layer, x)
        with switch.in_this_thread(mode):
            found, fast = _results(layer, x), _milliseconds(layer, x)
            is_served = operators.apply_to(layer.spec, [x], layer.levels)
            path = (
                choice.name_of_backend(layer.spec.as_text(), x, layer.levels)
                if is_served
                else "reference"
            )
        paths.add(path)
        misses = [
            (a.cpu() - b).abs().max() / b.abs().max().clamp_min(1)
            for a, b in zip(found, expected, strict=True)
        ]
        error = float(torch.stack(misses).max())
        print(f"{name:<19}{path:<11}{error:>8.0e}{fast:>8.1f}{slow:>14.1f}", flush=True)
        wrong += [] if error < _TOLERANCE else [name]
    print(f"\n{_reason(device, paths)}")
    if wrong:
        raise ValueError(f"on {device}, {', '.join(wrong)} came out wrong by over {_TOLERANCE}")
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


def _results(layer: PseudoReversePyramid, x: Tensor) -> list[Tensor]:
    """The details are halved, since the gradient of a plain round trip would show nothing."""
    x = x.detach().requires_grad_()
    coarse, details = layer(x)
    y = layer.synthesis((coarse, [detail / 2 for detail in details]))
    gradients = torch.autograd.grad(y, x, x.detach().flip(1))
    return [result.detach() for result in (coarse, *details, y, *gradients)]


def _milliseconds(layer: PseudoReversePyramid, x: Tensor) -> float:
    times = []
    for _ in range(7):
        start = time.perf_counter()
        _results(layer, x)[-1].sum().item()  # waits for the device
        times.append(1e3 * (time.perf_counter() - start))
    return statistics.median(times)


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
