"""Edits of a pyramid, the lengths of its details, and smooth upsampling."""

from torch_pyramid.edits.operations import (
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
    "detail_norms",
    "drop_even",
    "enhance",
    "flatten",
    "keep_largest",
    "shrink",
    "unflatten",
    "upsample",
]
