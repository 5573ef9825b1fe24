"""What surrounds a compiled call. Importing this loads the compiler, which takes seconds."""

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
