"""The tangent mean on a Lie group: one logarithm for each sample, then a convolution."""

from typing import Any

import numpy as np

from torch_pyramid.transform.kernels.cpu.boundary import (
    PERIODIC,
    REFLECT,
    Window,
    extent,
    source_of,
)
from torch_pyramid.transform.kernels.cpu.decorators import (
    ONE,
    ZERO,
    Rows,
    compiled,
    inlined,
    pasted,
)
from torch_pyramid.transform.kernels.cpu.filters import (
    correlation,
    correlation_adjoint,
    moving_sum,
    moving_sum_adjoint,
)
from torch_pyramid.transform.kernels.cpu.rows import (
    add_sample,
    add_samples,
    added,
    copy,
    copy_sample,
    empty,
    evens,
    inner,
    shifted,
    zeros,
)


@inlined
def _increment_at(position: int, last: int, boundary: int) -> tuple[int, bool, float]:
    """Beyond the ends: which increment leads on from a position, whether mirrored, and its sign."""
    here, there = source_of(position, last, boundary), source_of(position + 1, last, boundary)
    if here == there:
        return here, False, ZERO
    if there > here or boundary == PERIODIC:
        return here, False, ONE
    # Mirrored stretches run backwards; turned around, they carry the motion on.
    return there, True, -ONE if boundary == REFLECT else ONE


@compiled
def _extended(increments: Rows, retraced: Rows, window: Window) -> Rows:
    """All increments that the windows cover. Only a periodic boundary reads the last one given."""
    lanes, last = window.lanes, increments.shape[1] // window.lanes - 1
    before, after = extent(window)
    out = empty(len(increments), (before + last + after) * lanes, increments)
    copy(out, before * lanes, increments, 0, last * lanes)
    for i in range(before + after):
        place = i if i < before else i + last
        source, mirrored, sign = _increment_at(place - before, last, window.boundary)
        if mirrored:
            copy_sample(out, place, retraced, source, lanes, sign)
        else:
            copy_sample(out, place, increments, source, lanes, sign)
    return out


@compiled
def _extended_adjoint(back: Rows, width: int, window: Window) -> Rows:
    lanes, last = window.lanes, width // window.lanes - 1
    (before, after), out = extent(window), zeros(len(back), width, back)
    copy(out, 0, back, before * lanes, last * lanes)
    for i in range(before + after):
        place = i if i < before else i + last
        source, _, sign = _increment_at(place - before, last, window.boundary)
        add_sample(out, source, back, place, lanes, sign)
    return out


@compiled
def _weight_beyond(weights: Rows, start: int) -> Rows:
    """An increment counts for all the weight beyond it, as seen from the base point."""
    out, total = np.empty(len(weights) - 1, weights.dtype), ZERO
    for k in range(len(out)):
        total += weights[k]
        out[k] = ONE - total if k >= -start else -total
    return out


@pasted
def _strides(space: Any, points: Rows, window: Window) -> tuple[Rows, Rows, Rows]:
    """Each sample's successor, the increments, and their sums from one tap to the next."""
    successors = shifted(points, window.lanes, window.boundary == PERIODIC)
    increments = space.log(points, successors)
    extended = _extended(increments, space.retraced(points, successors, increments), window)
    return successors, increments, moving_sum(extended, window.dilation, window.lanes)


@pasted
def _offsets(strides: Rows, beyond: Rows, window: Window) -> Rows:
    """The way from each base point to its average."""
    sums = correlation(strides, beyond, window.dilation * window.lanes)
    return sums if window.step == 1 else evens(sums, window.lanes)


def averages(space: Any, points: Rows, weights: Rows, window: Window) -> tuple[Rows, Rows]:
    """The averages of the first and of the last phase."""
    strides = _strides(space, points, window)[2]
    first = last = base = points if window.step == 1 else evens(points, window.lanes)
    for phase in range(len(weights)):
        offsets = _offsets(strides, _weight_beyond(weights[phase], window.start), window)
        first, last = last, space.exp(base, offsets)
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
    step, lanes, (height, width) = window.step, window.lanes, to_points.shape
    successors, increments, strides = _strides(space, points, window)
    base = points if step == 1 else evens(points, lanes)
    to_strides = strides
    for phase in range(len(weights)):
        beyond = _weight_beyond(weights[phase], window.start)
        to_base, to_sums = space.exp_adjoint(base, _offsets(strides, beyond, window), backs[phase])
        add_samples(to_points, 0, step, to_base, ONE, lanes)
        if step == 2:
            to_offsets, to_sums = to_sums, zeros(height, width, points)
            add_samples(to_sums, 0, step, to_offsets, ONE, lanes)
        share = correlation_adjoint(to_sums, beyond, window.dilation * lanes)
        to_strides = added(share, ONE, to_strides) if phase else share
        total = 0.0
        for k in range(len(to_weights) - 2, -1, -1):
            total += inner(to_sums, strides, k * window.dilation * lanes)
            to_weights[k] -= total

    to_extended = moving_sum_adjoint(to_strides, window.dilation, lanes)
    to_increments = _extended_adjoint(to_extended, width, window)
    to_base, to_successors = space.log_adjoint(points, successors, increments, to_increments)
    add_samples(to_points, 0, 1, to_base, ONE, lanes)
    add_samples(to_points, 0, 1, shifted(to_successors, width - lanes, True), ONE, lanes)
