"""Slow quantities are kept for blocks of four samples."""

import torch
from torch import Tensor

from torch_pyramid.transform.boundary import take


def blocks(values: Tensor) -> Tensor:
    """The means of four samples at a time, for at least three axes.

    Two spare blocks follow, because an exporter takes no size for 1.
    """
    padded = torch.nn.functional.pad(values.flatten(0, -3), [0, 11])
    means = torch.nn.functional.avg_pool1d(padded, [4])
    return means.reshape(list(values.shape[:-1]) + [means.shape[-1]])


def interpolated(values: Tensor, lengths: Tensor, count: int) -> Tensor:
    """From one value for each block to one for each sample, along straight lines."""
    places = torch.arange(count, device=values.device)
    last, before = (lengths - 1) // 4, (places + 2) // 4 - 1
    share = ((places + 2) % 4).to(values.dtype) / 4 + 0.125
    left = take(values, before.clamp_min(0).minimum(last))
    return left + share * (take(values, (before + 1).minimum(last)) - left)
