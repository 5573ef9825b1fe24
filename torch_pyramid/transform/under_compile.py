"""What surrounds a compiled call. Importing this loads the compiler, which takes seconds."""

from typing import Any

import torch
from torch.autograd import forward_ad

from torch_pyramid._runtime import inside_torch_func


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def is_transformed() -> bool:
    """Whether `torch.func` or forward mode is at work, for which our operators have no rule."""
    try:
        with forward_ad.dual_level():  # levels do not nest
            return inside_torch_func()
    except RuntimeError:
        return True


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def copy_ahead(constant: Any, device: torch.device, dtype: torch.dtype) -> None:
    """Copy a `Constant` while the graph is recorded. A copy in it would split a CUDA graph."""
    constant.remembered(device, dtype)
