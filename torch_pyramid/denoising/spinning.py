"""Average a denoiser over shifts of the pyramid's grid, so that no sample is a special one."""

import torch
from torch import Tensor

from torch_pyramid.transform.boundary import fold, take


def grid_shifts(count: int, levels: int) -> list[int]:
    """`count` shifts below `2^levels` that differ at the fine levels and spread over the coarse."""
    period = 1 << levels
    stride = (period // count) | 1
    return [turn * stride % period for turn in range(count)]


def delayed(planes: Tensor, lengths: Tensor, shifts: Tensor, longest: int) -> Tensor:
    """From `(..., N, T)` to `(..., S, N, T + longest)`: each shift's sequence, after a mirrored start."""
    positions = (
        torch.arange(planes.shape[-1] + longest, device=planes.device) - shifts[:, None, None]
    )
    copies = planes.unsqueeze(-3).expand(list(planes.shape[:-2]) + [shifts.shape[0], -1, -1])
    return take(copies, fold(positions, lengths - 1, "reflect"))


def realigned(planes: Tensor, shifts: Tensor, count: int) -> Tensor:
    """Undo `delayed`, to `(..., S, N, count)`."""
    return take(planes, torch.arange(count, device=planes.device) + shifts[:, None, None])
