"""How a sequence continues beyond its ends. Time is the last axis throughout."""

import torch
from torch import Tensor

BOUNDARIES = ("geodesic", "constant", "reflect", "periodic")


def take(planes: Tensor, index: Tensor) -> Tensor:
    """The samples at `index`, which is shared `(n,)` or one row for each sequence `(..., n)`."""
    return planes.gather(-1, index.expand(list(planes.shape[:-1]) + [index.shape[-1]]))


def last_index(planes: Tensor, lengths: Tensor | None) -> Tensor:
    """The index of each sequence's last sample, shaped to broadcast against positions."""
    if lengths is None:
        return torch.full((1,), planes.shape[-1] - 1, dtype=torch.long, device=planes.device)
    return lengths - 1


def fold(positions: Tensor, last: Tensor, boundary: str) -> Tensor:
    """The sample of `0..last` that stands at each position.

    `"geodesic"` folds like `"reflect"`; the caller then turns the mirrored stretches around.
    """
    if boundary == "constant":
        return positions.clamp_min(0).minimum(last)
    if boundary == "periodic":
        return positions.remainder(last + 1)
    return last - (positions.remainder((2 * last).clamp_min(1)) - last).abs()


def hold_last(planes: Tensor, lengths: Tensor | None) -> Tensor:
    """Replace each sequence's padding by its last sample."""
    if lengths is None:
        return planes
    return take(planes, torch.arange(planes.shape[-1], device=planes.device).minimum(lengths - 1))


def zero_padding(planes: Tensor, lengths: Tensor | None) -> Tensor:
    """Replace each sequence's padding by zeros."""
    if lengths is None:
        return planes
    return planes.masked_fill(torch.arange(planes.shape[-1], device=planes.device) >= lengths, 0.0)


def halved(lengths: Tensor | None) -> Tensor | None:
    """The lengths one level down."""
    return None if lengths is None else (lengths + 1) // 2
