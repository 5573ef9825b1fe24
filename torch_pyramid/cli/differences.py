"""How far two versions of a recording lie apart, in words."""

from collections.abc import Callable

import torch
from torch import Tensor

from torch_pyramid.io import Recording
from torch_pyramid.manifolds import turns


def describe_change(
    first: Recording, second: Recording, summary: Callable[[Tensor], Tensor]
) -> str:
    """The `summary`, such as the mean, of the angles and distances at samples that both have."""

    def summarised(sizes: Tensor) -> float:
        present = sizes[~sizes.isnan()]
        return float(summary(present)) if len(present) else 0.0

    vectors = turns.between(first.rotations.movedim(-1, 0), second.rotations.movedim(-1, 0))
    words = f"{summarised(torch.linalg.vector_norm(vectors, dim=0).rad2deg()):.6g}°"
    if first.positions is not None and second.positions is not None:
        words += (
            f", {summarised((first.positions - second.positions).norm(dim=-1)):.6g} in position"
        )
    return words
