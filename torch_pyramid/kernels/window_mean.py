"""The tangent mean on any manifold: logarithms of the whole window at its base point."""

from typing import Any

import numpy as np

from torch_pyramid.kernels.boundary import GEODESIC, Window, extend, extent, sources
from torch_pyramid.kernels.compiling import ONE, Rows, compiled, pasted
from torch_pyramid.kernels.rows import (
    add_at,
    add_columns,
    added,
    columns,
    evens,
    inner,
    take,
    zeros,
)


@compiled
def _reflections(points: Rows, window: Window) -> tuple[Rows, Rows, Rows, Rows]:
    """The places beyond the ends, the end that each is reflected through, and two rows of factors.

    The way from that end is the first factor times the way to the mirrored sample, plus the second
    times the way to the other end: a filter longer than the signal passes both, maybe many times.
    """
    start, last, (needed, end) = window[0], points.shape[1] - 1, extent(points.shape[1], window)
    total = needed - end - start
    places, near, far = (
        np.empty(total, np.int64),
        np.empty(total, np.int64),
        np.empty(total, np.int64),
    )
    factors = zeros(2, total, points)
    for i in range(total):
        places[i] = i if i < -start else i + start + end
        position = places[i] + start
        near[i] = 0 if position < 0 else last
        far[i] = last - near[i]
        passes = (max(-position, position - last) - 1) // max(last, 1)
        factors[0, i], factors[1, i] = 2 * (passes % 2) - 1, -((passes + 1) // 2 * 2)
    return places, near, far, factors


@compiled
def _scaled(rows: Rows, factors: Rows) -> Rows:
    out = zeros(len(rows), rows.shape[1], rows)
    for k in range(len(rows)):
        for i in range(rows.shape[1]):
            out[k, i] = factors[i] * rows[k, i]
    return out


@pasted
def _continued(space: Any, points: Rows, window: Window) -> Rows:
    """`extend`, with a geodesic carried on through each end."""
    extended = extend(points, window)[0]
    if window[3] == GEODESIC:
        places, near, far, factors = _reflections(points, window)
        end = take(points, near)
        inward, across = space.log(end, take(extended, places)), space.log(end, take(points, far))
        reflected = space.exp(
            end, added(_scaled(inward, factors[0]), ONE, _scaled(across, factors[1]))
        )
        for k in range(len(points)):
            for i in range(len(places)):
                extended[k, places[i]] = reflected[k, i]
    return extended


@pasted
def _continued_adjoint(
    space: Any, points: Rows, window: Window, back: Rows, to_points: Rows
) -> None:
    index = sources(points.shape[1], window)
    if window[3] == GEODESIC:
        places, near, far, factors = _reflections(points, window)
        end, mirrored, other = (
            take(points, near),
            take(take(points, index), places),
            take(points, far),
        )
        inward, across = space.log(end, mirrored), space.log(end, other)
        way = added(_scaled(inward, factors[0]), ONE, _scaled(across, factors[1]))
        to_end, to_way = space.exp_adjoint(end, way, take(back, places))
        add_at(to_points, near, to_end)
        to_end, to_other = space.log_adjoint(end, other, across, _scaled(to_way, factors[1]))
        add_at(to_points, near, to_end)
        add_at(to_points, far, to_other)
        to_end, to_mirrored = space.log_adjoint(end, mirrored, inward, _scaled(to_way, factors[0]))
        add_at(to_points, near, to_end)
        for k in range(len(points)):
            for i in range(len(places)):
                back[k, places[i]] = to_mirrored[k, i]
    add_at(to_points, index, back)


@pasted
def _offsets(
    space: Any, extended: Rows, base: Rows, weights: Rows, window: Window
) -> tuple[Rows, Rows]:
    (start, size, step, _), (height, count) = window, base.shape
    offsets = zeros(height, count, base), zeros(height, count, base)
    for k in range(size):
        if k != -start and (weights[0, k] != 0 or weights[-1, k] != 0):
            way = space.log(base, columns(extended, k, step, count))
            for phase in range(len(weights)):
                add_columns(offsets[phase], 0, 1, way, weights[phase, k])
    return offsets


def averages(space: Any, points: Rows, weights: Rows, window: Window) -> tuple[Rows, Rows]:
    """As `increment_mean.averages`."""
    extended = _continued(space, points, window)
    base = points if window[2] == 1 else evens(points)
    offsets = _offsets(space, extended, base, weights, window)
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
    (start, size, step, _), (height, count) = window, backs[0].shape
    extended = _continued(space, points, window)
    base = points if step == 1 else evens(points)
    offsets = _offsets(space, extended, base, weights, window)
    to_extended, to_offsets = zeros(height, extended.shape[1], points), []
    for phase in range(len(weights)):
        to_base, to_offset = space.exp_adjoint(base, offsets[phase], backs[phase])
        add_columns(to_extended, -start, step, to_base, ONE)
        to_offsets.append(to_offset)
    for k in range(size):
        if k == -start:
            continue
        sample, to_way = columns(extended, k, step, count), zeros(height, count, points)
        way = space.log(base, sample)
        for phase in range(len(weights)):
            add_columns(to_way, 0, 1, to_offsets[phase], weights[phase, k])
        if len(to_weights):
            to_weights[k] += inner(to_offsets[0].ravel(), way.ravel())
        to_base, to_sample = space.log_adjoint(base, sample, way, to_way)
        add_columns(to_extended, -start, step, to_base, ONE)
        add_columns(to_extended, k, step, to_sample, ONE)
    _continued_adjoint(space, points, window, to_extended, to_points)
