"""Round vectors `(d, ...)` to lattice points that are never further away than `radius`."""

import math

import torch
from torch import Tensor


def is_body_centred(dimension: int) -> bool:
    """In three dimensions the body-centred cubic lattice needs 46% fewer points than the cubic."""
    return dimension == 3


def spacing(dimension: int, radius: float) -> float:
    """The length that one unit of the integers stands for."""
    return 2 * radius / math.sqrt(5 if is_body_centred(dimension) else dimension)


def quantise(vectors: Tensor, radius: float) -> Tensor:
    """Integer coordinates, as floats. Of the points that are near enough, cheap ones come first."""
    step = spacing(len(vectors), radius)
    scaled, limit = vectors / step, (radius / step) ** 2
    chosen = scaled.round()
    if is_body_centred(len(vectors)):
        even, odd = 2 * (scaled / 2).round(), 2 * (scaled / 2).floor() + 1
        chosen = torch.where((even - scaled).square().sum(0) <= limit, even, odd)
    return chosen * (scaled.square().sum(0) > limit)
