"""How torch is running us: recording a graph or not, and at what precision."""

from collections.abc import Callable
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


def is_eager_autograd(first: Tensor, second: Tensor) -> bool:
    """Whether plain reverse-mode autograd is following either tensor."""
    if not (torch.is_grad_enabled() and (first.requires_grad or second.requires_grad)):
        return False
    return is_concrete(first) and torch.autograd.forward_ad._current_level < 0
