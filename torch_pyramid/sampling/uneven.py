"""Keep a spline near its samples where steps differ by orders of magnitude.

Tangents are packed, `(*components, ..., T - 1)`, one for each of the `steps` `(..., T - 1)`.
"""

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.manifolds.geometry import Geometry

# Steps that differ by less than this factor are well spaced, and nothing here touches them.
_WELL_SPACED = 25
_NEARBY = 32
# A velocity that would go this many of the longest chords in one step is absurd.
_ABSURD = 6
# In a gap, the curve may bend by this many of the longest chords nearby.
_MOST_BEND = 4


def is_well_spaced(steps: Tensor) -> bool:
    return bool((steps.amax(-1) <= _WELL_SPACED * steps.amin(-1)).all())


def believable(geometry: Geometry, chords: Tensor, steps: Tensor) -> Tensor:
    """Each chord's velocity. Where a tiny step makes that absurd, the one over a wider stretch.

    It is absurd if, kept up for as long as the steps around, it would dwarf every chord nearby.
    """
    velocities, spans = chords / steps, steps.detach()
    # A lone gap lies on one side only. Near an end, the missing side has no say.
    left, right = _largest_beside(spans, -1), _largest_beside(spans, 1)
    left[..., :_NEARBY], right[..., -_NEARBY:] = torch.inf, torch.inf
    around = left.minimum(right).minimum(_largest_nearby(spans))
    sizes = _sizes(geometry, chords)
    pending = sizes / spans * around > _ABSURD * _largest_nearby(sizes)
    pending &= around * _largest_nearby(1 / spans) > _WELL_SPACED
    ways, durations, reach = chords, steps, 1
    while pending.any() and reach <= 2 * _NEARBY:
        ways, durations = _with_neighbours(ways, reach), _with_neighbours(durations, reach)
        settled = pending & (durations >= around)
        velocities = torch.where(settled, ways / durations, velocities)
        pending, reach = pending & ~settled, 2 * reach
    return velocities


def restrained(geometry: Geometry, bends: Tensor, chords: Tensor, steps: Tensor) -> Tensor:
    """The bends of a cubic. Noise at the edge of a gap must not swing it far inside the gap."""
    edged = functional.pad(steps.detach(), [1, 1], value=torch.inf)
    is_gap = steps > _WELL_SPACED * edged[..., 2:].minimum(edged[..., :-2])
    sizes, most = _sizes(geometry, bends), _MOST_BEND * _largest_nearby(_sizes(geometry, chords))
    return bends * torch.where(is_gap & (sizes > most), most / sizes, 1.0)


def squared_sizes(geometry: Geometry, tangents: Tensor) -> Tensor:
    """For a pose of its position and of its rotation. They broadcast to the tangents."""
    squares = tangents.square()
    if geometry.has_position:
        return squares.unflatten(0, (2, 3)).sum(1).repeat_interleave(3, 0)
    return squares.sum(list(range(geometry.detail_rank)))


def _sizes(geometry: Geometry, tangents: Tensor) -> Tensor:
    return squared_sizes(geometry, tangents.detach()).sqrt()


def _largest_beside(values: Tensor, side: int) -> Tensor:
    """Among each value and those nearby on one side."""
    padded = functional.pad(values, [_NEARBY, 0] if side < 0 else [0, _NEARBY])
    return padded.unfold(-1, _NEARBY + 1, 1).amax(-1)


def _largest_nearby(values: Tensor) -> Tensor:
    return _largest_beside(values, -1).maximum(_largest_beside(values, 1))


def _with_neighbours(values: Tensor, reach: int) -> Tensor:
    padded = functional.pad(values, [reach, reach])
    return values + padded[..., : -2 * reach] + padded[..., 2 * reach :]
