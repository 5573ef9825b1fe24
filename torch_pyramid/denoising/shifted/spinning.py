"""Average a denoiser over shifts of the pyramid's grid, so that no sample is a special one."""

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.transform.boundary import boundary_index, take


def grid_shifts(count: int, levels: int) -> list[int]:
    """`count` evenly spaced shifts below `2^levels` that best cancel every level's aliasing."""
    period, turns = 1 << levels, np.arange(count)

    def aliasing(stride: int) -> float:
        phases = np.outer(0.5 ** np.arange(1, levels + 1), turns * stride)
        return round(float((np.abs(np.exp(2j * np.pi * phases).mean(1)) ** 2).sum()), 9)

    stride = min(range(1, min(period, 256), 2), key=aliasing)
    return [turn * stride % period for turn in range(count)]


def delayed(values: Tensor, lengths: Tensor, shifts: Tensor, count: int) -> Tensor:
    """From `(..., N, T)` to `(..., S, N, count)`: each shift's sequence, after a mirrored start."""
    positions = torch.arange(count, device=values.device) - shifts[:, None, None]
    copies = values.unsqueeze(-3).expand(list(values.shape[:-2]) + [shifts.shape[0], -1, -1])
    return take(copies, boundary_index(positions, lengths - 1, "reflect"))


def realigned(values: Tensor, shifts: Tensor, count: int) -> Tensor:
    """Undo `delayed`, to `(..., S, N, count)`."""
    return take(values, torch.arange(count, device=values.device) + shifts[:, None, None])
