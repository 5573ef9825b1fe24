"""What torch is doing around us: autocast, recording a graph, or a `torch.func` transform."""

import functools
import multiprocessing
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar, cast

import torch
from torch import Tensor
from torch.autograd import forward_ad

Method = TypeVar("Method", bound=Callable[..., Any])
_FIRST_PROCESS = os.getpid()


def is_child_process() -> bool:
    """Whether this process may have been forked, as a DataLoader's worker is."""
    return os.getpid() != _FIRST_PROCESS or multiprocessing.parent_process() is not None


def has_torchscript() -> bool:
    """torch 2.16 removed it."""
    return hasattr(torch.jit, "script")


def without_autocast(like: Tensor) -> AbstractContextManager[object]:
    """Switch autocast off on the device of `like`: geometry needs float32."""
    if like.is_meta or not torch.is_autocast_enabled(like.device.type):
        return nullcontext()
    return torch.autocast(like.device.type, enabled=False)


def eager_only(instead: str, may_trace: bool = False) -> Callable[[Method], Method]:
    """Exporting the function is refused by name. If it `may_trace`, only scripting is."""

    def decorated(function: Method) -> Method:
        def refuse() -> None:
            kind = OnlyTracesError if may_trace else ValueError
            way = "scripted" if may_trace else "exported"
            raise kind(f"{function.__qualname__} cannot be {way}; {instead}")

        @functools.wraps(function)
        def guarded(*arguments: Any, **options: Any) -> Any:
            if not may_trace and (is_exporting() or torch.jit.is_tracing()):
                refuse()
            return function(*arguments, **options)

        guarded.__prepare_scriptable__ = refuse  # type: ignore[attr-defined]
        return cast(Method, guarded)

    return decorated


class OnlyTracesError(ValueError):
    """A function takes its manifold by name, from which TorchScript cannot build anything."""


def on_the_cpu() -> AbstractContextManager[object]:
    """New tensors lie on the CPU, whatever the default device is."""
    return nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu")


def at_least_float32(x: Tensor) -> Tensor:
    """Half-precision input is computed in float32."""
    return x if x.dtype == torch.float64 or x.dtype == torch.float32 else x.float()


def rounded(x: Tensor, lost: float) -> Tensor:
    """x without its last `log2(lost)` bits. The product is exact, so fusing it changes nothing."""
    if lost == 0:
        return x
    scaled = lost * x.detach()
    return (x + scaled) - scaled


def is_traced() -> bool:
    """Whether sizes may be symbols, so that no branch should depend on them. It can be scripted."""
    traced = False
    if not torch.jit.is_scripting():
        traced = torch.compiler.is_compiling() or torch.jit.is_tracing()
    return traced


def is_exporting() -> bool:
    """Whether a graph is recorded that must run without this package."""
    if not torch.compiler.is_compiling():
        return False
    if not torch.compiler.is_dynamo_compiling():
        return True
    return _TELLS_STRICT_EXPORT and torch.compiler.is_exporting()


# Older versions lack `is_exporting`, or also answer yes under torch.compile.
_TELLS_STRICT_EXPORT = bool(torch.__version__ >= "2.12")


def is_wrapped(x: Tensor) -> bool:
    """Whether `vmap` or another transform holds x, so that it has no storage of its own."""
    try:
        x.untyped_storage()
    except (NotImplementedError, RuntimeError):
        return True
    return False


def has_values(x: Tensor) -> bool:
    """Whether there are numbers in x to look at, and no graph is being recorded."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing() or x.numel() == 0:
        return False
    try:
        return x.untyped_storage().device.type != "meta"
    except (NotImplementedError, RuntimeError):  # see `is_wrapped`
        return False


def is_known_true(mask: Tensor) -> bool:
    """Whether it is all true. False too where a look would wait for a device, or bind a graph."""
    if not torch.jit.is_scripting():
        return mask.is_cpu and has_values(mask) and bool(mask.numpy().all())
    return mask.is_cpu and bool(mask.all())


def has_tangent(x: Tensor) -> bool:
    """Whether a forward-mode derivative follows x."""
    return forward_ad.unpack_dual(x).tangent is not None


class _Probe(torch.autograd.Function):
    """`torch.func` refuses a function without `setup_context`, and has no other public sign."""

    @staticmethod
    def forward(ctx: Any) -> None:
        return None


def inside_torch_func() -> bool:
    """Whether `vmap`, `grad`, `jvp` or their like is running, on any tensor."""
    try:
        _Probe.apply()
    except RuntimeError:
        return True
    return False
