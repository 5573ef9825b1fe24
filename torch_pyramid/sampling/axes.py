"""Users' arrays, and which of their axes is time."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._runtime import at_least_float32
from torch_pyramid.manifolds.geometry import Geometry

_MOST_ON_AN_AXIS = 48


def as_tensor(x: Any) -> Any:
    """An array as a tensor of its own. Anything else stays, for the checks to judge."""
    if not isinstance(x, np.ndarray):
        return x
    return torch.from_numpy(np.array(x, x.dtype.newbyteorder("="), order="C"))


def smoother_axis(geometry: Geometry, x: Tensor, time: int) -> int | None:
    """The batch axis along which the points plainly run, if that is not `time`.

    Copies of one motion are alike across the batch too, so the test is not only that steps along
    the other axis are small: they must also add up, which those along `time` do not.
    """
    rank = x.dim() - geometry.point_rank
    if rank < 2 or x.shape[time] < 2:
        return None
    sample = x[(slice(_MOST_ON_AN_AXIS),) * rank]
    points = geometry.pack(at_least_float32(sample))

    def step(axis: int, lag: int) -> float:
        along, count = axis - rank, sample.shape[axis] - lag
        way = geometry.log(points.narrow(along, 0, count), points.narrow(along, lag, count))
        lengths = way.flatten(0, geometry.detail_rank - 1).square().sum(0).sqrt()
        return float(lengths.nanmean())

    own = step(time, 1)
    for axis in (axis for axis in range(rank) if axis != time and x.shape[axis] >= 8):
        near, far = step(axis, 1), step(axis, sample.shape[axis] // 2)
        if near < own / 3 and (far > 1.3 * near or x.shape[axis] > 2 * x.shape[time]):
            return axis
    return None
