"""One tangent mean, as `transform.averages` defines it, for any `Space`."""

from typing import Any

import warp as wp

from torch_pyramid.transform.boundary import BOUNDARIES
from torch_pyramid.transform.kernels.gpu.space import Space

GEODESIC, CONSTANT, PERIODIC = map(BOUNDARIES.index, ("geodesic", "constant", "periodic"))


@wp.struct
class Window:
    """A `spec.Window` whose taps are `dilation` apart, on a curve that was halved so many times."""

    start: int
    size: int
    step: int
    spacing: int
    dilation: int
    boundary: int
    halvings: int


@wp.func
def _source(position: int, last: int, boundary: int) -> int:
    """The sample of `0..last` that stands at a position."""
    if boundary == CONSTANT or last == 0:
        return wp.clamp(position, 0, last)
    if boundary == PERIODIC:
        return (position % (last + 1) + last + 1) % (last + 1)
    return last - wp.abs(wp.abs(position) % (2 * last) - last)


def tangent_mean(space: Space, is_group: bool, zero: Any) -> Any:
    """The function for the average j of one sequence. On a group, it takes running sums of weights.

    Each sum is a function of its own: an adjoint does not replay a loop of unknown length, so
    whatever followed the loop in the same function would get a wrong gradient.
    """
    log, exp = space.log, space.exp

    @wp.func
    def by_increments(curve: Any, last: int, base: int, sums: Any, window: Window) -> Any:
        total = zero()
        for n in range((window.size - 1) * window.dilation):
            position = base + window.start * window.dilation + n
            here = _source(position, last, window.boundary)
            there = _source(position + 1, last, window.boundary)
            # Mirrored stretches run backwards; turned around, they carry the motion on.
            direction = total.dtype(wp.where(window.boundary == GEODESIC, there - here, 1))
            beyond = total.dtype(wp.where(position >= base, 1, 0)) - sums[n // window.dilation]
            increment = log(curve[here * window.spacing], curve[there * window.spacing])
            total += increment * (direction * beyond)
        return total

    @wp.func
    def continued(curve: Any, last: int, position: int, window: Window) -> Any:
        """The point at any position. A long filter passes both ends, maybe many times."""
        mirrored = curve[_source(position, last, window.boundary) * window.spacing]
        if window.boundary != GEODESIC or (position >= 0 and position <= last):
            return mirrored
        near = wp.where(position < 0, 0, last)
        end, other_end = curve[near * window.spacing], curve[(last - near) * window.spacing]
        passes = (wp.abs(position - near) - 1) // wp.max(last, 1)
        direction, laps = end.dtype(2 * (passes % 2) - 1), end.dtype((passes + 1) // 2 * 2)
        return exp(end, log(end, mirrored) * direction - log(end, other_end) * laps)

    @wp.func
    def by_logarithms(curve: Any, last: int, base: int, weights: Any, window: Window) -> Any:
        total = zero()
        for k in range(window.size):
            tap = continued(curve, last, base + (window.start + k) * window.dilation, window)
            total += log(curve[base * window.spacing], tap) * weights[k]
        return total

    way = by_increments if is_group else by_logarithms

    @wp.func
    def mean(curve: Any, count: int, j: int, weights: Any, window: Window) -> Any:
        base, last = j * window.step, (count - 1) // window.spacing
        return exp(curve[base * window.spacing], way(curve, last, base, weights, window))

    return mean
