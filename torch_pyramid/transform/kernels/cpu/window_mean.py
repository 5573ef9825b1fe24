"""The tangent mean on any manifold: logarithms of the whole window at its base point."""

from typing import Any

import numpy as np

from torch_pyramid.transform.kernels.cpu.boundary import GEODESIC, Window, extent, source_of
from torch_pyramid.transform.kernels.cpu.decorators import ONE, Rows, compiled, pasted
from torch_pyramid.transform.kernels.cpu.rows import (
    add_at,
    add_samples,
    added,
    copy,
    copy_sample,
    empty,
    evens,
    inner,
    samples,
    take,
    zeros,
)


@compiled
def _beyond(points: Rows, window: Window) -> tuple[Rows, Rows, Rows, Rows]:
    """For each place beyond the ends: the sample there, the near end, the far end, and two factors.

    A geodesic carries on from the near end by the first factor times the way to that sample, plus
    the second times the way to the far end: a long filter passes both ends, maybe many times.
    """
    last, (before, after) = points.shape[1] // window.lanes - 1, extent(window)
    index, factors = np.empty((3, before + after), np.int64), empty(2, before + after, points)
    for i in range(before + after):
        position, near = (i - before, 0) if i < before else (i - before + last + 1, last)
        index[0, i], index[1, i] = source_of(position, last, window.boundary), near
        index[2, i], passes = last - near, (abs(position - near) - 1) // max(last, 1)
        factors[0, i], factors[1, i] = 2 * (passes % 2) - 1, -((passes + 1) // 2 * 2)
    return index[0], index[1], index[2], factors


@compiled
def _scaled(rows: Rows, factors: Rows, lanes: int) -> Rows:
    """Each sample times its factor."""
    out = empty(len(rows), rows.shape[1], rows)
    for t in range(len(factors)):
        copy_sample(out, t, rows, t, lanes, factors[t])
    return out


@compiled
def _surrounded(points: Rows, outside: Rows, before: int) -> Rows:
    """The points, put in after that many columns of `outside`."""
    width, after = points.shape[1], outside.shape[1] - before
    out = empty(len(points), before + width + after, points)
    copy(out, 0, outside, 0, before)
    copy(out, before, points, 0, width)
    copy(out, before + width, outside, before, after)
    return out


@compiled
def _outside(extended: Rows, before: int, width: int) -> Rows:
    """What surrounds that many columns."""
    out = empty(len(extended), extended.shape[1] - width, extended)
    copy(out, 0, extended, 0, before)
    copy(out, before, extended, before + width, out.shape[1] - before)
    return out


@pasted
def _extended(space: Any, points: Rows, window: Window) -> Rows:
    """All samples that the windows cover."""
    lanes, (sources, near, far, factors) = window.lanes, _beyond(points, window)
    outside = take(points, sources, lanes)
    if window.boundary == GEODESIC:
        end = take(points, near, lanes)
        inward = _scaled(space.log(end, outside), factors[0], lanes)
        across = _scaled(space.log(end, take(points, far, lanes)), factors[1], lanes)
        outside = space.exp(end, space.within_reach(added(inward, ONE, across)))
    return _surrounded(points, outside, extent(window)[0] * lanes)


@pasted
def _extended_adjoint(
    space: Any, points: Rows, window: Window, back: Rows, to_points: Rows
) -> None:
    lanes, (sources, near, far, factors) = window.lanes, _beyond(points, window)
    before, width = extent(window)[0], points.shape[1]
    add_samples(to_points, 0, 1, samples(back, before, 1, width // lanes, lanes), ONE, lanes)
    to_outside = _outside(back, before * lanes, width)
    if window.boundary == GEODESIC:
        end, other = take(points, near, lanes), take(points, far, lanes)
        mirrored = take(points, sources, lanes)
        inward, across = space.log(end, mirrored), space.log(end, other)
        way = added(_scaled(inward, factors[0], lanes), ONE, _scaled(across, factors[1], lanes))
        to_end, to_way = space.exp_adjoint(end, space.within_reach(way), to_outside)
        to_way = space.within_reach_adjoint(way, to_way)
        add_at(to_points, near, to_end, lanes)
        to_inward, to_across = (
            _scaled(to_way, factors[0], lanes),
            _scaled(to_way, factors[1], lanes),
        )
        to_end, to_other = space.log_adjoint(end, other, across, to_across)
        add_at(to_points, near, to_end, lanes)
        add_at(to_points, far, to_other, lanes)
        to_end, to_outside = space.log_adjoint(end, mirrored, inward, to_inward)
        add_at(to_points, near, to_end, lanes)
    add_at(to_points, sources, to_outside, lanes)


@pasted
def _offsets(
    space: Any, extended: Rows, base: Rows, weights: Rows, window: Window
) -> tuple[Rows, Rows]:
    lanes, (height, width) = window.lanes, base.shape
    offsets = zeros(height, width, base), zeros(height, width, base)
    for k in range(window.size):
        if k != -window.start and (weights[0, k] != 0 or weights[-1, k] != 0):
            tap = samples(extended, k * window.dilation, window.step, width // lanes, lanes)
            way = space.log(base, tap)
            for phase in range(len(weights)):
                add_samples(offsets[phase], 0, 1, way, weights[phase, k], lanes)
    return offsets


def averages(space: Any, points: Rows, weights: Rows, window: Window) -> tuple[Rows, Rows]:
    """As `increment_mean.averages`."""
    base = points if window.step == 1 else evens(points, window.lanes)
    offsets = _offsets(space, _extended(space, points, window), base, weights, window)
    first = last = base
    for phase in range(len(weights)):
        first, last = last, space.exp(base, offsets[phase])
    return first, last


def averages_adjoint(
    space: Any,
    points: Rows,
    weights: Rows,
    window: Window,
    backs: tuple[Rows, Rows],
    to_points: Rows,
    to_weights: Rows,
) -> None:
    """As `increment_mean.averages_adjoint`."""
    step, lanes, (height, width) = window.step, window.lanes, backs[0].shape
    extended, before = _extended(space, points, window), extent(window)[0]
    base = points if step == 1 else evens(points, lanes)
    offsets = _offsets(space, extended, base, weights, window)
    to_extended, to_offsets = zeros(height, extended.shape[1], points), []
    for phase in range(len(weights)):
        to_base, to_offset = space.exp_adjoint(base, offsets[phase], backs[phase])
        add_samples(to_extended, before, step, to_base, ONE, lanes)
        to_offsets.append(to_offset)
    for k in range(window.size):
        if k == -window.start:
            continue
        tap = samples(extended, k * window.dilation, step, width // lanes, lanes)
        way, to_way = space.log(base, tap), zeros(height, width, points)
        for phase in range(len(weights)):
            add_samples(to_way, 0, 1, to_offsets[phase], weights[phase, k], lanes)
        if len(to_weights):
            to_weights[k] += inner(to_offsets[0], way, 0)
        to_base, to_tap = space.log_adjoint(base, tap, way, to_way)
        add_samples(to_extended, before, step, to_base, ONE, lanes)
        add_samples(to_extended, k * window.dilation, step, to_tap, ONE, lanes)
    _extended_adjoint(space, points, window, to_extended, to_points)
