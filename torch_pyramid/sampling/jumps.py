"""Jumps, such as a map's reset or a cut. They are no motion, and a filter must not ring at them.

Tangents are packed, `(*components, ..., T - 1)`, one for each interval between samples.
"""

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.sampling.uneven import squared_sizes

# A jump changes a step by this many times as much as steps usually change, within this reach.
_SUDDEN, _REACH = 8, 10
# In smooth motion, a velocity is within this many of its changes from that of the chord beside it.
_LEEWAY = 4


def without_jumps(geometry: Geometry, chords: Tensor) -> Tensor:
    """For even steps. Up to three in a row that leap are replaced by the median of those around."""
    if chords.shape[-1] < 4:
        return chords
    median = _median(_around(chords, 3))
    excess, usual = squared_sizes(geometry, chords - median), _changes(geometry, chords)[1]
    is_jump = excess > (_SUDDEN**2 * usual).maximum(squared_sizes(geometry, median))
    return torch.where(is_jump, median, chords)


def leeway(geometry: Geometry, chords: Tensor, turns: Tensor) -> Tensor | None:
    """How far a spline's velocity may be from each chord's, squared; None without any jump.

    `turns` are the changes of velocity at the inner samples. Near a jump, each interval goes by the
    smoothest run of three that it is part of, as the ENO schemes for shock waves do.
    """
    if chords.shape[-1] < 4:
        return None
    largest, usual = _changes(geometry, chords.detach())
    if not (is_near := largest > _SUDDEN**2 * usual).any():
        return None
    runs = squared_sizes(geometry, turns).unfold(-1, 2, 1).amax(-1)
    smoothest = functional.pad(runs, [2, 2], value=torch.inf).unfold(-1, 3, 1).amin(-1)
    return torch.where(is_near, _LEEWAY**2 * smoothest, torch.inf)


def within(geometry: Geometry, tangents: Tensor, allowed: Tensor | None) -> Tensor:
    """The further one goes beyond its `leeway`, the less of it is left."""
    if allowed is None:
        return tangents
    squares = squared_sizes(geometry, tangents)
    is_beyond = squares > allowed
    return tangents * (allowed.where(is_beyond, 1.0) / squares.where(is_beyond, 1.0))


def _changes(geometry: Geometry, chords: Tensor) -> tuple[Tensor, Tensor]:
    """The largest and the median change of the chords nearby, squared."""
    squares = squared_sizes(geometry, chords.diff())
    nearby = _around(torch.cat([squares, squares[..., -1:]], -1), _REACH)
    return nearby.amax(-1), _median(nearby)


def _median(windows: Tensor) -> Tensor:
    """`median` with an axis raises on CUDA under deterministic algorithms."""
    return windows.sort(-1).values[..., (windows.shape[-1] - 1) // 2]


def _around(values: Tensor, reach: int) -> Tensor:
    """A window for each value. Those near an end share the last whole one."""
    count = values.shape[-1]
    size = min(2 * reach + 1, count)
    starts = (torch.arange(count, device=values.device) - reach).clamp(0, count - size)
    return values.unfold(-1, size, 1)[..., starts, :]
