"""Edits of a pyramid, the lengths of its details, and smooth upsampling.

Each edit gives a new pyramid, and treats each sequence of a batch on its own. A padded sequence,
and each part of a layout, is edited as it would be alone. Edits compute in at least float32. They
go through TorchScript, `torch.compile` and export.

The default `metres_per_radian` is √2, which gives the paper's metric `√(distance² + 2·angle²)`.
"""

from torch_pyramid.ops.edits import (
    detail_norms,
    drop_even,
    enhance,
    flatten,
    keep_largest,
    shrink,
    unflatten,
)
from torch_pyramid.sampling.resampling import upsample

__all__ = [
    "detail_norms", "drop_even", "enhance", "flatten", "keep_largest", "shrink", "unflatten",
    "upsample",
]  # fmt: skip
