"""What every step of denoising takes and gives."""

from typing import NamedTuple

import torch
from torch import Tensor


class Tracks(NamedTuple):
    """N sequences of up to T samples.

    Attributes:
        points: Packed, `(*components, N, T)`. A missing sample repeats a neighbour.
        lengths: `(N, 1)`.
        usable: `(N, T)`, False for padding and for missing samples.
        clock: `(N, T)`, in mean steps.
        joints: Every run of this many sequences is one skeleton.
    """

    points: Tensor
    lengths: Tensor
    usable: Tensor
    clock: Tensor
    joints: int


class Estimate(NamedTuple):
    """The denoised points, and `(N, T)`: the samples that were taken for outliers."""

    points: Tensor
    outliers: Tensor


def with_samples(tracks: Tracks, points: Tensor, usable: Tensor) -> Tracks:
    """TorchScript has no `_replace`."""
    return Tracks(points, tracks.lengths, usable, tracks.clock, tracks.joints)


def places_of(tracks: Tracks) -> Tensor:
    """`0, 1, ..., T - 1`."""
    return torch.arange(tracks.points.shape[-1], device=tracks.points.device)


def following(tracks: Tracks) -> Tensor:
    """`(N, T)`: the index of the next sample. The last one follows itself."""
    return (places_of(tracks) + 1).minimum(tracks.lengths - 1)
