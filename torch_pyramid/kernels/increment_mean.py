"""The tangent mean on a Lie group: one logarithm for each sample, then a convolution."""

from typing import Any

import numpy as np

from torch_pyramid.kernels.boundary import GEODESIC, Window, extend, extent, source_of, sources
from torch_pyramid.kernels.compiling import ONE, ZERO, Rows, compiled, inlined, pasted
from torch_pyramid.kernels.rows import add_at, add_columns, add_correlation, evens, inner, zeros


@compiled
def _turn_around(increments: Rows, samples: int, window: Window) -> None:
    """Mirrored stretches run backwards; turned around, they carry the motion on."""
    (start, _, _, boundary), (places, end) = window, extent(samples, window)
    for i in range(places - end - start if boundary == GEODESIC else 0):
        place = i if i < -start else i + start + end - 1
        here = source_of(start + place, samples - 1, GEODESIC)
        if source_of(start + place + 1, samples - 1, GEODESIC) < here:
            for k in range(len(increments)):
                increments[k, np.uintp(place)] *= -ONE


@compiled
def _weight_beyond(weights: Rows, start: int) -> Rows:
    """An increment counts for all the weight beyond it, as seen from the base point."""
    out, total = np.empty(len(weights) - 1, weights.dtype), ZERO
    for k in range(len(out)):
        total += weights[k]
        out[k] = ONE - total if k >= -start else -total
    return out


@inlined
def _flat(rows: Rows) -> Rows:
    """All rows as one signal, for fewer and longer loops. No window across a seam is used."""
    return rows.ravel()


@pasted
def _offsets(increments: Rows, weights: Rows, window: Window) -> Rows:
    """The way from each base point to its average, followed by columns that mean nothing."""
    sums = zeros(len(increments), increments.shape[1], increments)
    add_correlation(_flat(sums), _flat(increments), _weight_beyond(weights, window[0]))
    return sums if window[2] == 1 else evens(sums)


def averages(space: Any, points: Rows, weights: Rows, window: Window) -> tuple[Rows, Rows]:
    """The averages of the first and of the last phase."""
    extended, successors = extend(points, window)
    increments = space.log(extended, successors)
    _turn_around(increments, points.shape[1], window)
    first = last = base = points if window[2] == 1 else evens(points)
    for phase in range(len(weights)):
        first, last = last, space.exp(base, _offsets(increments, weights[phase], window))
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
    """Add to the gradients of the points and, unless `to_weights` is empty, of the one phase."""
    (start, size, step, _), (extended, successors) = window, extend(points, window)
    increments = space.log(extended, successors)
    _turn_around(increments, points.shape[1], window)
    height, places = increments.shape
    for k in range(height):
        increments[k, -1] = ZERO
    base, to_increments = points if step == 1 else evens(points), zeros(height, places, points)
    for phase in range(len(weights)):
        offsets = _offsets(increments, weights[phase], window)
        to_base, to_offsets = space.exp_adjoint(base, offsets, backs[phase])
        add_columns(to_points, 0, step, to_base, ONE)
        # The adjoint of a correlation is one with reversed weights, after a row of zeros.
        to_sums = zeros(height + 1, places, points)
        add_columns(to_sums[1:], 0, step, to_offsets, ONE)
        beyond = _weight_beyond(weights[phase], start)
        for k in range(len(beyond) // 2):
            beyond[k], beyond[-1 - k] = beyond[-1 - k], beyond[k]
        add_correlation(_flat(to_increments), _flat(to_sums)[places + 2 - size :], beyond)
        total = 0.0
        for k in range(len(to_weights) - 2, -1, -1):
            total += inner(_flat(to_sums)[places:], _flat(increments)[k:])
            to_weights[k] -= total

    _turn_around(increments, points.shape[1], window)
    _turn_around(to_increments, points.shape[1], window)
    to_extended, to_successors = space.log_adjoint(extended, successors, increments, to_increments)
    index = sources(points.shape[1], window)
    add_at(to_points, index[:-1], to_extended)
    add_at(to_points, index[1:], to_successors)
