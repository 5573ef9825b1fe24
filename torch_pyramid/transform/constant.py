"""Numbers that follow the input to its device and dtype."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from torch_pyramid._runtime import is_wrapped
from torch_pyramid.filters.laurent import Array


class Constant(nn.Module):
    """An array that is copied to each device once. It is no buffer, which `.half()` would round."""

    __jit_ignored_attributes__: ClassVar[list[str]] = ["copies"]

    def __init__(self, values: Array) -> None:
        super().__init__()
        with torch.inference_mode(False):
            self.values = torch.from_numpy(values.copy())
            # A cast would be all that torch.compile would need a C++ compiler for.
            self.single = self.values.float()
        self.copies: dict[tuple[torch.device, torch.dtype], Tensor] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "copies": {}}

    def forward(self, like: Tensor) -> Tensor:
        """The values on the device of `like`; unless they are integers, in its dtype too."""
        dtype = like.dtype if self.values.is_floating_point() else self.values.dtype
        if not torch.jit.is_scripting():
            if not (torch.compiler.is_compiling() or torch.jit.is_tracing()):
                return self._remembered(like.device, dtype)
        return (self.single if dtype == torch.float32 else self.values).to(like.device)

    def _remembered(self, device: torch.device, dtype: torch.dtype) -> Tensor:
        if (copy := self.copies.get((device, dtype))) is None:
            with torch.inference_mode(False):
                copy = self.values.to(dtype).to(device)
            # A fake tensor, or one that a transform has wrapped, must not outlive its mode.
            if type(copy) is Tensor and not is_wrapped(copy):
                self.copies[device, dtype] = copy
        return copy
