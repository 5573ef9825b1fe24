"""How torch is running us: recording a graph or not, and at what precision."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch._subclasses.fake_tensor import FakeTensor
from torch._subclasses.functional_tensor import FunctionalTensor

Result = TypeVar("Result")


def without_autocast(function: Callable[..., Result], like: Tensor, *arguments: Any) -> Result:
    """Call a function with autocast off on the device of `like`: geometry needs float32."""
    if like.is_meta or not torch.is_autocast_enabled(like.device.type):
        return function(*arguments)
    with torch.autocast(like.device.type, enabled=False):
        return function(*arguments)


def at_least_float32(x: Tensor) -> Tensor:
    """Half-precision input is computed in float32."""
    return x if x.dtype == torch.float64 else x.float()


def is_concrete(x: Tensor) -> bool:
    """Whether x has values to look at: not while a graph is recorded, nor under `torch.func`."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return False
    if x.is_meta or isinstance(x, (FakeTensor, FunctionalTensor)) or x.numel() == 0:
        return False
    return not torch._C._are_functorch_transforms_active()


def _is_plain_eager(x: Tensor) -> bool:
    """Whether x is concrete, and no forward-mode derivative is being taken."""
    return is_concrete(x) and torch.autograd.forward_ad._current_level < 0


def is_eager_autograd(first: Tensor, second: Tensor) -> bool:
    """Whether plain reverse-mode autograd is following either tensor."""
    if not (torch.is_grad_enabled() and (first.requires_grad or second.requires_grad)):
        return False
    return _is_plain_eager(first)


def unrecorded(like: Tensor, differentiated: bool = True) -> AbstractContextManager[object]:
    """Unless autograd may follow, skip its bookkeeping, which costs as much as a small operation.

    Inside, change only new tensors in place: their version counters stand still.
    """
    if not _is_plain_eager(like) or (differentiated and torch.is_grad_enabled()):
        return nullcontext()
    return torch._C._AutoDispatchBelowADInplaceOrView()


def scalar(value: float, like: Tensor) -> Tensor:
    """A number as a tensor. Eager mode would convert a Python number anew in every operation."""
    if not torch.jit.is_scripting():
        if is_concrete(like):
            return _remembered_scalar(value, like.dtype, like.device)
    return torch.full((), value, dtype=like.dtype, device=like.device)


@functools.cache
def _remembered_scalar(value: float, dtype: torch.dtype, device: torch.device) -> Tensor:
    with torch.inference_mode(False):
        return torch.tensor(value, dtype=dtype, device=device)
