"""Launch kernels on torch's memory and stream, and then their adjoints in reverse."""

import functools
from typing import Any, NamedTuple

import torch
import warp as wp
from torch import Tensor

REALS = {torch.float32: wp.float32, torch.float64: wp.float64}


class Array(NamedTuple):
    """A tensor and its gradient, and the addresses of both as Warp takes them."""

    values: Tensor
    gradient: Tensor | None
    addresses: Any


def array(values: Tensor, gradient: Tensor | None = None, kind: Any = None) -> Array:
    """With a `kind` of vector, the last axis is its components."""
    addresses = wp.from_torch(values, kind, requires_grad=False, grad=gradient, return_ctype=True)
    return Array(values, gradient, addresses)


# Warp takes None for an empty array too, but builds one from it at every launch.
EMPTY = array(torch.empty(0, dtype=torch.float32, device="cpu"))


@functools.cache
def vectors_of(size: int, dtype: torch.dtype) -> Any:
    return wp.types.vector(size, REALS[dtype])


@functools.cache
def _stream(stream: torch.cuda.Stream) -> Any:
    """Kept for good, since Warp forgets a stream when any wrapper of it is dropped."""
    return wp.stream_from_torch(stream)


class Launches:
    """It holds every array until the call ends, since Warp sees only their addresses."""

    def __init__(self, device: torch.device) -> None:
        self.steps: list[tuple[Any, tuple[int, ...], tuple[Any, ...]]] = []
        self.place: dict[str, Any] = {"device": wp.get_device("cpu"), "record_tape": False}
        if device.type == "cuda":
            self.place = {
                "stream": _stream(torch.cuda.current_stream(device)),
                "record_tape": False,
            }

    def run(self, kernel: Any, out: Array, *arguments: Any, is_needed: bool = True) -> None:
        """One thread for each sample of `out`. Only its adjoint runs, unless it `is_needed`."""
        threads = tuple(out.values.shape[:3])
        self.steps.append((kernel, threads, arguments))
        if is_needed:
            wp.launch(kernel, threads, _for_warp(arguments), **self.place)

    def run_adjoints(self) -> None:
        """Each adds to the gradients of its input, and clears those of its result."""
        for kernel, threads, arguments in reversed(self.steps):
            if kernel.options.get("enable_backward", True):
                # Given no other place, Warp adds to an array's own gradient.
                backs = [EMPTY.addresses if isinstance(a, Array) else a for a in arguments]
                inputs = _for_warp(arguments)
                wp.launch(kernel, threads, inputs, adj_inputs=backs, adjoint=True, **self.place)


def _for_warp(arguments: tuple[Any, ...]) -> list[Any]:
    return [a.addresses if isinstance(a, Array) else a for a in arguments]
