"""The one place that imports geoopt, which calls `torch.jit.script` as it loads."""

from types import SimpleNamespace
from typing import Any

import torch

from torch_pyramid._runtime import has_torchscript

__all__ = ["geoopt"]


def _unchanged(function: Any) -> Any:
    return function


class _TorchThatSkipsScripting:
    """What geoopt's matrix functions see as torch: they script themselves on first use."""

    jit = SimpleNamespace(script=_unchanged)

    def __getattr__(self, name: str) -> Any:
        return getattr(torch, name)


if has_torchscript():
    import geoopt
else:
    vars(torch.jit)["script"] = _unchanged
    try:
        import geoopt
    finally:
        del vars(torch.jit)["script"]
    geoopt.linalg.batch_linalg.torch = _TorchThatSkipsScripting()
