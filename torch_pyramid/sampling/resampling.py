"""Evaluate a sequence at other times."""

from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._geoopt import geoopt
from torch_pyramid._options import require_integer
from torch_pyramid._runtime import at_least_float32, has_values, without_autocast
from torch_pyramid.manifolds import quaternions
from torch_pyramid.manifolds.geometry import Fault, Geometry, refuse, smooth_norm
from torch_pyramid.manifolds.layouts import parts_of, resolve_layout
from torch_pyramid.sampling import jumps, uneven
from torch_pyramid.sampling.axes import as_tensor
from torch_pyramid.sampling.stamps import as_stamps, stamp_faults
from torch_pyramid.transform.boundary import take
from torch_pyramid.transform.inputs import InputChecks, as_given
from torch_pyramid.transform.layer import PseudoReversePyramid
from torch_pyramid.transform.values import require_sound_values, without_padding

Points = TypeVar("Points", Tensor, np.ndarray[Any, Any])

# Each sweep about halves the distance to the cubic spline's velocities.
_SWEEPS = 24


def resample(
    x: Points,
    manifold: "str | geoopt.Manifold",
    times: Any,
    new_times: Any,
    *,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> Points:
    """A smooth curve through the samples, at new times. Differentiable, in the times too.

    It is the cubic spline, carried to the manifold; steady motion along a geodesic stays exact.
    At a jump, and where stamps nearly coincide or leave a gap, it does not ring as a spline would.
    It does not filter, so a lower rate can alias.

    Args:
        x: `(..., T, *point)`. An array gives an array.
        manifold, time_axis, channel_axis: As for `PseudoReversePyramid`.
        times: `(T,)` increasing seconds in float64, or `(*batch, T)` for the first batch axes.
        new_times: Any number of times from the first of those to the last, in any order. They
            too may have the first batch axes.

    >>> x = torch.tensor([[0.0], [1.0], [9.0]])
    >>> resample(x, "euclidean", [0, 1, 3], [2]).round(decimals=3)
    tensor([[4.]])
    """
    whole, given = resolve_layout(manifold), as_tensor(x)
    checks = InputChecks(whole, time_axis, channel_axis)
    time = checks.time_of(points := checks.arranged(given))
    times, new_times = as_stamps(times, "times"), as_stamps(new_times, "new_times")
    require_times(
        times,
        new_times,
        list(points.movedim(time, -1 - whole.point_rank).shape[: -whole.point_rank]),
    )
    pieces = [
        _resampled(geometry, piece, time, times, new_times)
        for geometry, piece in zip(parts_of(whole), whole.split_points(points), strict=True)
    ]
    result = checks.restored(whole.join(pieces, points.dim()), given.dtype).contiguous()
    return result.numpy() if isinstance(x, np.ndarray) else result


def _resampled(
    geometry: Geometry, x: Tensor, time: int, times: Tensor, new_times: Tensor
) -> Tensor:
    rank = geometry.point_rank
    if has_values(x):
        require_sound_values(geometry, [x], time, None)
    with without_autocast(x):
        points = geometry.pack(at_least_float32(x).movedim(time, -1 - rank))
        times, new_times = (_spread(stamps, x.dim() - rank) for stamps in (times, new_times))
        curve = _spline(geometry, geometry.continuous(points), times, new_times)
        return geometry.unpack(curve).movedim(-1 - rank, time)


def _spread(stamps: Tensor, rank: int) -> Tensor:
    """With that many axes: ones for the batch axes that they do not cover."""
    return stamps.reshape(*stamps.shape[:-1], *[1] * (rank - stamps.dim()), stamps.shape[-1])


def require_times(times: Tensor, new_times: Tensor, shape: list[int]) -> None:
    *batch, count = shape
    if times.dim() == 0 or times.shape[-1] != count:
        raise ValueError(
            f"times must have the length {count}, one for each sample, got {list(times.shape)}"
        )
    for name, stamps in (("times", times), ("new_times", new_times)):
        if stamps.dim() == 0 or list(stamps.shape[:-1]) != batch[: stamps.dim() - 1]:
            raise ValueError(
                f"{name} must have one axis, maybe after the first batch axes of {batch}; got the "
                f"shape {list(stamps.shape)}"
            )
    refuse(stamp_faults(times, None))
    rank = max(times.dim(), new_times.dim())
    stamps, new_times = _spread(times.detach(), rank), _spread(new_times, rank)
    first, last = stamps[..., :1], stamps[..., -1:]
    slack = 1e-6 * (last - first) / count + 1e-15 * last.abs()
    outside = (new_times < first - slack) | (new_times > last + slack)
    span = f", {first.item()} to {last.item()}" if times.dim() == 1 else ""
    refuse(
        [
            Fault(new_times.isnan(), "new_times hold NaN; expected seconds"),
            Fault(outside, f"new_times must lie within the range of times{span}"),
        ]
    )


def _spline(geometry: Geometry, points: Tensor, times: Tensor, new_times: Tensor) -> Tensor:
    """Hermite's cubic in the tangent space at the start of each interval."""
    count, spans = times.shape[-1], times.diff()
    if count == 1:
        return points.expand(*points.shape[:-1], new_times.shape[-1])
    batch = torch.broadcast_shapes(times.shape[:-1], new_times.shape[:-1])
    times, new_times = times.expand(*batch, -1), new_times.expand(*batch, -1)
    index = torch.searchsorted(times.detach().contiguous(), new_times.detach().contiguous())
    index = (index - 1).clamp(0, count - 2)
    share = ((new_times - take(times, index)) / take(times.diff(), index)).to(points)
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
    bend = (1 - share) * take(leaving, index) - share * take(entering, index)
    return geometry.exp(take(points, index), share * (take(chords, index) + (1 - share) * bend))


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


def upsample(
    x: Tensor,
    manifold: "str | geoopt.Manifold",
    *,
    times: int = 1,
    mask: str = "four_point",
    lengths: Tensor | None = None,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> Tensor:
    """Refine `times` times: T points become `(T - 1) · 2^times + 1`, spanning the same time.

    The default mask passes through the given points; `"bspline3"` gives a smoother curve near them.
    """
    require_integer("times", times, 0)
    checks = InputChecks(resolve_layout(manifold), time_axis, channel_axis)
    time = checks.time_of(x := checks.arranged(x))
    layer = PseudoReversePyramid(manifold, levels=1, mask=mask, boundary="geodesic", time_axis=time)
    for _ in range(times):
        x = layer.refine(x, lengths).narrow(time, 0, 2 * x.shape[time] - 1)
        lengths = None if lengths is None else 2 * as_given(lengths) - 1
    x = without_padding(
        x, checks.geometry.point_rank, time, checks.lengths_of(x, time, lengths), True
    )
    return checks.restored(x, x.dtype)
