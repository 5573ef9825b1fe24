"""Which backend serves a device, and whether it gives what the reference does."""

import statistics
import time
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from torch_pyramid.manifolds.registry import MANIFOLDS
from torch_pyramid.training.synthetic import generate_motion
from torch_pyramid.transform.kernels import choice, operators, switch
from torch_pyramid.transform.layer import PseudoReversePyramid

BATCH, LENGTH, TOLERANCE = 64, 196, 1e-3


class Trial(NamedTuple):
    """The error is relative to the reference in float64 on the CPU."""

    manifold: str
    backend: str
    error: float
    milliseconds: float
    reference_milliseconds: float


def trials(device: torch.device) -> Iterator[Trial]:
    """The CPU's kernels take long to compile and the tests have run them all, so one will do."""
    mode = "always" if switch.current_mode() == "when worthwhile" else switch.current_mode()
    on_gpu = [name for name, named in MANIFOLDS.items() if named.gpu_kernels]
    for name in on_gpu if device.type == "cuda" else ["quaternion"]:
        layer, exact = PseudoReversePyramid(name), generate_motion(name, BATCH, LENGTH)
        x, backend = exact.float().to(device), "reference"
        with switch.in_this_thread("never"):
            expected, slow = _results(layer, exact), _milliseconds(layer, x)
        with switch.in_this_thread(mode):
            found, fast = _results(layer, x), _milliseconds(layer, x)
            if operators.apply_to(layer.spec, [x], layer.levels):
                backend = choice.name_of_backend(layer.spec.as_text(), x, layer.levels)
        misses = [
            (a.cpu() - b).abs().max() / b.abs().max().clamp_min(1)
            for a, b in zip(found, expected, strict=True)
        ]
        yield Trial(name, backend, float(torch.stack(misses).max()), fast, slow)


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
