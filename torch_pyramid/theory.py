"""The paper's theory as tools: bounds, limit functions, and the choice of ξ."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._geoopt import geoopt
from torch_pyramid.filters.bounds import (
    decay_bound,
    even_detail_bounds,
    limit_function,
    synthesis_error_bound,
    xi_for_kappa,
)
from torch_pyramid.ops.edits import detail_norms
from torch_pyramid.transform.layer import PseudoReversePyramid

__all__ = [
    "decay_bound",
    "even_detail_bounds",
    "limit_function",
    "synthesis_error_bound",
    "xi_for_data",
    "xi_for_kappa",
]


@torch.no_grad()
def xi_for_data(x: Tensor, manifold: "str | geoopt.Manifold", **options: Any) -> float:
    """The ξ from 0.05 to 10 that leaves the smallest even details, as the paper advises.

    It minimises their sum of squares over all levels. `options` go to `PseudoReversePyramid`.

    Args:
        x: `(..., T, *point)`.
        manifold: Its manifold.

    Returns:
        ξ.

    Raises:
        ValueError: For options with which ξ has no effect, or no detail is even.

    Example:
        >>> 0.05 <= theory.xi_for_data(training.generate_motion("euclidean"), "euclidean") <= 10
        True
    """
    if options.get("decimation") == "projection":
        raise ValueError("decimation='projection' has no ξ to choose")
    if options.get("stationary"):
        raise ValueError("xi_for_data needs stationary=False: without decimation no detail is even")

    # With the channels last, time is the same axis in the points and in the lengths of details.
    gate = PseudoReversePyramid(manifold, **options).gate
    time = gate.time_of(x := gate.arranged(x))
    options |= {"time_axis": time, "channel_axis": None}

    def even_energy(xi: float) -> float:
        layer = PseudoReversePyramid(manifold, xi=float(xi), **options)
        layer.dispatcher.has_warned = True  # a ξ that is only tried needs no warning
        norms = detail_norms(layer(x))
        evens = (level.movedim(time, -1)[..., ::2] for level in norms)
        return float(sum(level.square().sum() for level in evens))

    grid = np.geomspace(0.05, 10, 16)
    best = int(np.argmin([even_energy(xi) for xi in grid]))
    return float(
        min(np.geomspace(grid[max(best - 1, 0)], grid[min(best + 1, 15)], 11), key=even_energy)
    )
