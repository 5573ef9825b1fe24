"""The cubic spline on a manifold. Points and tangents are packed, and time is their last axis."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_pyramid._runtime import has_values
from torch_pyramid.manifolds import quaternions
from torch_pyramid.manifolds.geometry import Geometry, smooth_norm
from torch_pyramid.sampling import jumps, uneven
from torch_pyramid.transform.boundary import take

# Each sweep about halves the distance to the cubic spline's velocities.
_SWEEPS = 24


class Cubic(NamedTuple):
    """For each new time, Hermite's cubic in the tangent space at the start of its interval.

    `leaving` and `entering` are how far its velocity at the two ends is from the `chord`. `share`
    is how much of the interval has passed, and `seconds` its duration.
    """

    start: Tensor
    chord: Tensor
    leaving: Tensor
    entering: Tensor
    share: Tensor
    seconds: Tensor

    def tangent(self, derivative: int = 0) -> Tensor:
        """Or its first or second derivative by the share."""
        _, chord, leaving, entering, s, _ = self
        if derivative == 0:
            return s * (chord + (1 - s) * ((1 - s) * leaving - s * entering))
        if derivative == 1:
            return chord + (1 - s) * (1 - 3 * s) * leaving + s * (3 * s - 2) * entering
        return (6 * s - 4) * leaving + (6 * s - 2) * entering

    def points(self, geometry: Geometry) -> Tensor:
        return geometry.exp(self.start, self.tangent())


def cubic_at(geometry: Geometry, points: Tensor, times: Tensor, new_times: Tensor) -> Cubic:
    count, spans = times.shape[-1], times.diff()
    if count == 1:
        start = points.expand(*points.shape[:-1], new_times.shape[-1])
        still = 0 * geometry.log(start, start)
        return Cubic(start, still, still, still, points.new_zeros(1), points.new_ones(1))
    batch = torch.broadcast_shapes(times.shape[:-1], new_times.shape[:-1])
    times, new_times = times.expand(*batch, -1), new_times.expand(*batch, -1)
    index = torch.searchsorted(times.detach().contiguous(), new_times.detach().contiguous())
    index = (index - 1).clamp(0, count - 2)
    seconds = take(times.diff(), index)
    share = ((new_times - take(times, index)) / seconds).to(points)
    steps, index = (spans / spans.mean(-1, keepdim=True)).to(points), index.to(points.device)
    chords = geometry.log(points[..., :-1], points[..., 1:])
    arrivals = -geometry.log(points[..., 1:], points[..., :-1])
    is_even = uneven.is_well_spaced(spans) or not has_values(chords)
    ahead, behind = (
        way / steps if is_even else uneven.believable(geometry, way, steps)
        for way in (chords, arrivals)
    )
    turns = ahead[..., 1:] - behind[..., :-1]
    leeway = jumps.leeway(geometry, chords, turns) if has_values(chords) else None
    starts, ends = _deviations(geometry, chords, ahead, behind, steps, leeway)
    leaving, entering = (ahead + starts) * steps - chords, (behind + ends) * steps - arrivals
    if not is_even:
        leaving, entering = (
            uneven.restrained(geometry, bend, chords, steps) for bend in (leaving, entering)
        )
    entering = _carried_back(geometry, points, chords, entering)
    chosen = [take(part, index) for part in (points, chords, leaving, entering)]
    return Cubic(chosen[0], chosen[1], chosen[2], chosen[3], share, seconds.to(points))


def _deviations(
    geometry: Geometry,
    chords: Tensor,
    ahead: Tensor,
    behind: Tensor,
    steps: Tensor,
    leeway: Tensor | None,
) -> tuple[Tensor, Tensor]:
    """How far the velocity at each interval's start and end is from the chord's, as seen there."""
    if steps.shape[-1] == 1:
        return torch.zeros_like(ahead), torch.zeros_like(behind)

    def deviations(inner: Tensor) -> tuple[Tensor, Tensor]:
        whole = _with_ends(inner, ahead, behind)
        starts, ends = whole[..., :-1] - ahead, whole[..., 1:] - behind
        return jumps.within(geometry, starts, leeway), jumps.within(geometry, ends, leeway)

    # The spline's equations.
    left = steps[..., 1:] / (steps[..., :-1] + steps[..., 1:])
    parabola = left * behind[..., :-1] + (1 - left) * ahead[..., 1:]
    starts, ends = deviations(parabola)
    for _ in range(_SWEEPS):
        before, after = starts[..., :-1], ends[..., 1:]
        if geometry.is_rotation:  # on a sphere, carrying over a long step would diverge
            before = _turned_back(-chords[..., :-1], before)
            after = _turned_back(chords[..., 1:], after)
        starts, ends = deviations(parabola - (left * before + (1 - left) * after) / 2)
    return starts, ends


def _with_ends(inner: Tensor, ahead: Tensor, behind: Tensor) -> Tensor:
    """The first and the last interval are parabolas."""
    first = ahead[..., :1] + behind[..., :1] - inner[..., :1]
    last = ahead[..., -1:] + behind[..., -1:] - inner[..., -1:]
    return torch.cat([first, inner, last], -1)


def _carried_back(geometry: Geometry, points: Tensor, chords: Tensor, tangent: Tensor) -> Tensor:
    """The derivative of the logarithm at each interval's start, for a tangent at its end."""
    # Whitened covariances differ to second order only.
    if geometry.has_channels or geometry.is_covariance:
        return tangent
    if geometry.is_rotation:
        return _turned_back(chords, tangent)
    size = smooth_norm(tangent.detach().flatten(0, geometry.detail_rank - 1).square().sum(0), 1e-18)
    small = torch.finfo(tangent.dtype).eps ** (1 / 3) / size
    ends = [geometry.exp(points[..., 1:], sign * small * tangent) for sign in (1, -1)]
    start = points[..., :-1]
    return (geometry.log(start, ends[0]) - geometry.log(start, ends[1])) / (2 * small)


def _turned_back(chords: Tensor, tangent: Tensor) -> Tensor:
    """`_carried_back` for rotations: the inverse right Jacobian at each chord."""
    turn, half = chords[-3:], smooth_norm(chords[-3:].square().sum(0), 1e-12) / 2
    across = quaternions.cross(turn, tangent[-3:])
    curl = (1 - half / half.tan()) / (2 * half).square()
    turned = tangent[-3:] + across / 2 + curl * quaternions.cross(turn, across)
    return torch.cat([tangent[:-3], turned])
