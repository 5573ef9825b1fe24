"""Numbers that follow the input to its device and dtype."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from torch_pyramid._runtime import is_exporting, is_traced, is_wrapped
from torch_pyramid.filters.laurent import Array

# Older compilers pass no module to such a function. There, an eager call makes the copy.
_CAN_COPY_AHEAD = bool(torch.__version__ >= "2.13")


class Constant(nn.Module):
    """An array that is copied to each device once. It is no buffer, which `.half()` would round.

    A scripted module holds it as a sum of float32 pieces, since not every device has float64.
    """

    __jit_ignored_attributes__: ClassVar[list[str]] = ["array", "copies", "values"]

    def __init__(self, values: Array) -> None:
        super().__init__()
        self._hold(values)

    @torch.inference_mode(False)
    def _hold(self, values: Array) -> None:
        self.array = values
        self.values = self.single = self.rests = torch.from_numpy(values.copy())
        if self.values.is_floating_point():
            self.single = self.values.float()
            rest = self.values - self.single
            self.rests = torch.stack([rest.float(), (rest - rest.float()).float()])
        self.copies: dict[tuple[torch.device, torch.dtype], Tensor] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {
            **super().__getstate__(),
            "copies": {},
            "array": None,
            "single": None,
            "rests": None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._hold(self.values.cpu().numpy())

    def forward(self, like: Tensor) -> Tensor:
        """The values on the device of `like`; unless they are integers, in its dtype too."""
        dtype = like.dtype if self.single.is_floating_point() else self.single.dtype
        if not torch.jit.is_scripting():
            return (self._recorded if is_traced() else self.remembered)(like.device, dtype)
        single = self.single.to(like.device)
        return single + self.rests.to(like).sum(0) if dtype == torch.float64 else single

    def _recorded(self, device: torch.device, dtype: torch.dtype) -> Tensor:
        if device.type != "cpu" and torch.compiler.is_compiling() and not is_exporting():
            from torch_pyramid.transform.under_compile import copy_ahead

            if _CAN_COPY_AHEAD:
                copy_ahead(self, device, dtype)
            if (device, dtype) in self.copies:
                return self.copies[device, dtype]
        # A cast would be all that torch.compile would need a C++ compiler for.
        return (self.values if dtype == torch.float64 else self.single).to(device)

    def remembered(self, device: torch.device, dtype: torch.dtype) -> Tensor:
        if (copy := self.copies.get((device, dtype))) is None:
            with torch.inference_mode(False):
                copy = self.values.to(dtype).to(device)
            # A fake tensor, or one that a transform has wrapped, must not outlive its mode.
            if type(copy) is Tensor and not is_wrapped(copy):
                self.copies[device, dtype] = copy
        return copy
