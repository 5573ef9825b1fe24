"""Users' arrays, and which of their axes is time."""

import contextlib
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torch_pyramid._runtime import at_least_float32, has_values
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.layouts import parts_of
from torch_pyramid.transform.gate.gate import Gate
from torch_pyramid.transform.gate.marks import as_given

_MOST_ON_AN_AXIS = 48


def require_time_where_taken(gate: Gate, x: Tensor, lengths: Any = None, valid: Any = None) -> None:
    """Without a `time_axis`, refuse points that plainly run along another axis than the default.

    `x` has its channels last. Padding, and samples that are not `valid`, count for nothing.
    """
    time, whole = gate.time_of(x), gate.geometry
    rank = x.dim() - whole.point_rank
    if gate.time_axis is not None or rank < 2 or not has_values(x):
        return
    inner = middle(x.shape[:rank])
    hidden = ~_counted(x.shape[:rank], lengths, valid)[inner].to(x.device)
    sample = x[inner].detach().masked_fill(hidden[(..., *[None] * whole.point_rank)], torch.nan)
    for part, piece in zip(parts_of(whole), whole.split_points(sample), strict=True):
        if (axis := smoother_axis(part, piece, time, x.shape[:rank])) is None:
            continue
        channels = x.dim() if gate.channel_axis is None else gate.channel_axis % x.dim()
        axis, time = (each + (each >= channels) for each in (axis, time))
        raise ValueError(
            f"axis {time} is time by default, but the points are far smoother along axis {axis}; "
            f"say which it is, with time_axis={axis} or time_axis={time}"
        )


def middle(shape: Sequence[int]) -> tuple[slice, ...]:
    """A recording often starts at rest."""
    starts = (max(size - _MOST_ON_AN_AXIS, 0) // 2 for size in shape)
    return tuple(slice(start, start + _MOST_ON_AN_AXIS) for start in starts)


def _counted(shape: torch.Size, lengths: Any, valid: Any) -> Tensor:
    """Which samples are real. Marks that do not fit are left for the checks of shapes."""
    counts = torch.ones(shape, dtype=torch.bool, device="cpu")
    with contextlib.suppress(RuntimeError, TypeError):
        if valid is not None:
            counts &= as_given(valid, "valid").cpu().bool()
        if lengths is not None:
            ends = as_given(lengths).cpu()
            ends = ends.reshape(*ends.shape, *[1] * (len(shape) - ends.dim()))
            counts &= torch.arange(shape[-1], device="cpu") < ends
    return counts


def smoother_axis(
    geometry: Geometry, x: Tensor, time: int, sizes: Sequence[int] | None = None
) -> int | None:
    """The batch axis along which the points plainly run, if that is not `time`.

    Copies of one motion are alike across the batch too, so the test is not only that steps along
    the other axis are small: they must also add up. Variants of one motion, as in a sweep, pass
    that too, so a far longer `time` is believed if its own steps add up.
    If x is a part of the points, `sizes` are those of their axes that could be time.
    """
    rank = x.dim() - geometry.point_rank
    sizes = x.shape[:rank] if sizes is None else sizes
    others = [axis for axis, size in enumerate(sizes) if axis != time and size >= 8]
    if not others or sizes[time] < 2:
        return None
    sample = x[middle(x.shape[:rank])]
    points = geometry.pack(at_least_float32(sample))

    def step(axis: int, lag: int) -> float:
        along, count = axis - rank, sample.shape[axis] - lag
        way = geometry.log(points.narrow(along, 0, count), points.narrow(along, lag, count))
        lengths = way.flatten(0, geometry.detail_rank - 1).square().sum(0).sqrt()
        return float(lengths.nanmean())

    def adds_up(axis: int) -> bool:
        return step(axis, sample.shape[axis] // 2) > 1.3 * step(axis, 1)

    own = step(time, 1)
    for axis in others:
        if not 1e-5 * own < step(axis, 1) < own / 3:  # exact copies differ by rounding
            continue
        if sizes[time] > 4 * sizes[axis] and adds_up(time):
            continue
        if adds_up(axis) or sizes[axis] > 2 * sizes[time]:
            return axis
    return None
