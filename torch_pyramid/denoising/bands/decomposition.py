"""The four-point pyramid without decimation (à trous), which holds the details of every shift."""

import torch
from torch import Tensor

from torch_pyramid.transform.boundary import boundary_index, take


def split_bands(curve: Tensor, lengths: Tensor, levels: int) -> Tensor:
    """`(levels, ..., N, T)`, finest first. The curve less their sum is its coarse part."""
    places, bands = torch.arange(curve.shape[-1], device=curve.device), [curve]
    offsets = (torch.arange(4, dtype=torch.long, device=curve.device) * 2 - 3).unsqueeze(1)
    for level in range(levels):
        index = boundary_index(places + offsets * (1 << level), lengths.unsqueeze(1) - 1, "reflect")
        around = take(curve, index.flatten(-2)).unflatten(-1, (4, -1)) - curve.unsqueeze(-2)
        far_left, left, right, far_right = around.unbind(-2)
        # Half of the way from the four-point prediction to the sample.
        bands.append((far_left + far_right - 9 * (left + right)) / 32)
        curve = curve - bands[-1]
    return torch.stack(bands[1:])


def velocities(steps: Tensor, durations: Tensor, lengths: Tensor, levels: int) -> Tensor:
    """`(levels, ..., N, T)`: the mean velocity over about `2^level` steps to either side."""
    places, size = torch.arange(steps.shape[-1], device=steps.device), list(steps.shape)
    sums, means = torch.cat([steps.flatten(0, -3), durations.unsqueeze(0)]), [steps]
    for level in range(levels):
        left = boundary_index(places - (1 << level), lengths - 1, "reflect")
        right = boundary_index(places + (1 << level), lengths - 1, "reflect")
        sums = (take(sums, left) + take(sums, right)) / 2 + sums
        means.append((sums[:-1] / sums[-1].clamp_min(1e-12)).reshape(size))
    return torch.stack(means[1:])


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
