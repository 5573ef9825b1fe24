"""Evaluate a sequence at other times."""

from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._geoopt import geoopt
from torch_pyramid._options import require_choice, require_integer
from torch_pyramid._runtime import at_least_float32, eager_only, without_autocast
from torch_pyramid.manifolds.geometry import Fault, Geometry, components_last, refuse
from torch_pyramid.manifolds.layouts import parts_of, resolve_layout
from torch_pyramid.sampling.derivatives import rate_of_change
from torch_pyramid.sampling.spline import cubic_at
from torch_pyramid.transform.gate.gate import Gate, as_users
from torch_pyramid.transform.gate.marks import as_given, as_stamps, rounding_of, stamp_faults
from torch_pyramid.transform.gate.values import without_padding
from torch_pyramid.transform.layer import PseudoReversePyramid

Points = TypeVar("Points", Tensor, np.ndarray[Any, Any])


@eager_only("use ops.upsample or layer.refine, whose steps do not depend on the values")
def resample(
    x: Points,
    manifold: "str | geoopt.Manifold",
    times: Any,
    new_times: Any,
    *,
    time_axis: int | None = None,
    channel_axis: int | None = None,
    derivative: int = 0,
) -> Points:
    """A smooth curve through the samples, at new times. It is differentiable, in the times too.

    It is the cubic spline, carried to the manifold, so steady motion along a geodesic stays exact.
    Unlike a plain spline, it does not ring in a gap, where stamps nearly coincide, or at jumps
    that are at least four samples apart. It does not filter, so a lower rate can alias.

    Args:
        x: `(..., T, *point)`. An array gives an array.
        manifold, time_axis, channel_axis: As for `PseudoReversePyramid`.
        times: `(T,)` increasing seconds in float64, or `(*batch, T)` for the first batch axes.
        new_times: Any number of times from the first of those to the last, in any order. They
            too may have the first batch axes.
        derivative: 1 gives the velocity and 2 the acceleration, each in the shape of a detail. For
            rotations and poses they are in the body frame, as in SciPy's `RotationSpline`.

    Returns:
        One point, or one derivative, for each new time.

    Raises:
        ValueError: If `x` holds no points, `times` does not increase, or a new time is outside.

    Example:
        >>> x = torch.tensor([[0.0], [1.0], [9.0]])
        >>> resample(x, "euclidean", [0, 1, 3], [2]).round(decimals=3)
        tensor([[4.]])
        >>> resample(x, "euclidean", [0, 1, 3], [1], derivative=1).round(decimals=3)
        tensor([[2.]])
    """
    require_integer("derivative", derivative)
    require_choice("derivative", derivative, (0, 1, 2))
    gate = Gate(whole := resolve_layout(manifold), time_axis, channel_axis)
    points, time, _, _ = gate(x)
    rounding = max(rounding_of(times), rounding_of(new_times))
    times, new_times = as_stamps(times, "times"), as_stamps(new_times, "new_times")
    shape = points.movedim(time, -1 - whole.point_rank).shape[: -whole.point_rank]
    require_times(times, new_times, list(shape), rounding)
    pieces = [
        _resampled(geometry, piece, time, times, new_times, derivative)
        for geometry, piece in zip(parts_of(whole), whole.split_points(points), strict=True)
    ]
    return as_users(gate.restored(whole.join(pieces, points.dim()), points.dtype).contiguous(), x)


def _resampled(
    geometry: Geometry, x: Tensor, time: int, times: Tensor, new_times: Tensor, derivative: int
) -> Tensor:
    rank = geometry.point_rank
    with without_autocast(x):
        points = geometry.pack(at_least_float32(x).movedim(time, -1 - rank))
        times, new_times = (_spread(stamps, x.dim() - rank) for stamps in (times, new_times))
        cubic = cubic_at(geometry, geometry.continuous(points), times, new_times)
        if derivative == 0:
            return geometry.unpack(cubic.points(geometry)).movedim(-1 - rank, time)
        rates = rate_of_change(geometry, cubic, derivative)
        return components_last(rates, geometry.detail_rank).movedim(-1 - geometry.detail_rank, time)


def _spread(stamps: Tensor, rank: int) -> Tensor:
    """With that many axes: ones for the batch axes that they do not cover."""
    return stamps.reshape(*stamps.shape[:-1], *[1] * (rank - stamps.dim()), stamps.shape[-1])


def require_times(
    times: Tensor, new_times: Tensor, shape: list[int], rounding: float = 0.0
) -> None:
    """`rounding` is the relative precision of the stamps as they were given."""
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
    step, lost = (last - first) / count, max(rounding, 1e-15) * first.abs().maximum(last.abs())
    if count > 1 and rounding > 1e-15 and (lost > 2 * step).any():
        raise ValueError("new_times are too large for their dtype to hold a step; pass float64")
    slack = 1e-6 * step + lost
    outside = (new_times < first - slack) | (new_times > last + slack)
    span = f", {first.item()} to {last.item()}" if times.dim() == 1 else ""
    refuse(
        [
            Fault(new_times.isnan(), "new_times hold NaN; expected seconds"),
            Fault(outside, f"new_times must lie within the range of times{span}"),
        ]
    )


@eager_only("write the file with export, which traces it, or use layer.refine", may_trace=True)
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

    Args:
        x: `(..., T, *point)`.
        manifold, mask, lengths, time_axis, channel_axis: As for `PseudoReversePyramid`.
        times: How often the rate is doubled.

    Returns:
        The finer sequence.

    Raises:
        ValueError: If `x` holds no points, or `times` is negative.

    Example:
        >>> ops.upsample(torch.tensor([[0.0], [2.0], [4.0]]), "euclidean").flatten().tolist()
        [0.0, 1.0, 2.0, 3.0, 4.0]
    """
    require_integer("times", times, 0)
    gate = Gate(resolve_layout(manifold), time_axis, channel_axis)
    time = gate.time_of(x := gate.arranged(x))
    layer = PseudoReversePyramid(manifold, levels=1, mask=mask, boundary="geodesic", time_axis=time)
    for _ in range(times):
        finer = layer.refine(x, lengths)
        x = finer.index_select(time, torch.arange(2 * x.shape[time] - 1, device=x.device))
        lengths = None if lengths is None else 2 * as_given(lengths) - 1
    x = without_padding(x, gate.geometry.point_rank, time, gate.lengths_of(x, time, lengths), True)
    return gate.restored(x, x.dtype)
