"""With an interpolating mask the even details are zero, so T rows hold all of a pyramid."""

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.layouts import parts_of
from torch_pyramid.transform.constant import Constant
from torch_pyramid.transform.gammas import FixedGamma, LearnedGamma
from torch_pyramid.transform.spec import PyramidSpec, Window


def what_is_missing(
    geometry: Geometry, spec: PyramidSpec, alpha: Constant, gamma: FixedGamma | LearnedGamma
) -> str:
    """What a layer lacks to have coefficients, or nothing."""
    for part in parts_of(geometry):
        if not part.is_group:
            return f"a group, such as 'quaternion', 'pose' or 'euclidean', and not '{part.name}'"
    if spec.stationary:
        return "stationary=False"
    subsamples = isinstance(gamma, FixedGamma) and _keeps_base(gamma.weights, spec.decimation)
    if not (subsamples and _keeps_base(alpha, spec.refinement)):
        return (
            "an interpolating mask such as mask='four_point', with the default decimation and shift"
        )
    return ""


def _keeps_base(weights: Constant, window: Window) -> bool:
    first = np.abs(weights.array[0])
    return bool(first.sum() - first[-window.start] < 1e-12)


def odd_samples(x: Tensor, time: int) -> Tensor:
    return x.index_select(time, 2 * torch.arange(x.shape[time] // 2, device=x.device) + 1)


def as_odd_samples(rows: Tensor, time: int, first: int, count: int) -> Tensor:
    """`count` samples, of which the odd ones are the rows from `first` on, and the even ones 0."""
    places = torch.arange(count, device=rows.device)
    chosen = rows.index_select(time, (first + places // 2) * (places % 2)).movedim(time, -1)
    return chosen.masked_fill(places % 2 == 0, 0.0).movedim(-1, time)
