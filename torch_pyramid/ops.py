"""Edits of a pyramid, the lengths of its details, and smooth upsampling."""

from torch_pyramid.transform.operations import (
    detail_norms,
    drop_even,
    enhance,
    keep_largest,
    shrink,
    upsample,
)

__all__ = ["detail_norms", "drop_even", "enhance", "keep_largest", "shrink", "upsample"]
