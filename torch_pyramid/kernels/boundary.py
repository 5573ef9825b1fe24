"""A sequence continued beyond its ends, as `transform.boundary` defines it.

A `window` is `(start, size, step, boundary)`: average j reads `size` samples from `j·step + start`
on, and `boundary` is the place of the rule in `BOUNDARIES`.
"""

from typing import TypeAlias

import numpy as np

from torch_pyramid.kernels.compiling import Rows, compiled, inlined

Window: TypeAlias = tuple[int, int, int, int]
GEODESIC, CONSTANT, REFLECT, PERIODIC = range(4)


@inlined
def source_of(position: int, last: int, boundary: int) -> int:
    """The sample of `0..last` that stands at a position."""
    if boundary == CONSTANT or last == 0:
        return min(max(position, 0), last)
    while position < 0 or position > last:
        if boundary == PERIODIC:
            position += last + 1 if position < 0 else -last - 1
        else:
            position = -position if position < 0 else 2 * last - position
    return position


@inlined
def extent(samples: int, window: Window) -> tuple[int, int]:
    """How many places the windows cover, and the first of them beyond the far end."""
    start, size, step, _ = window
    places = (samples - 1) // step * step + size
    return places, min(samples - start, places)


@compiled
def sources(samples: int, window: Window) -> Rows:
    """Which sample stands at each place of `extend`."""
    index = np.empty(extent(samples, window)[0], np.int64)
    for place in range(len(index)):
        index[place] = source_of(window[0] + place, samples - 1, window[3])
    return index


@compiled
def extend(points: Rows, window: Window) -> tuple[Rows, Rows]:
    """All samples that the windows cover, and a view of each one's successor.

    The view saves a copy. Its last column means nothing.
    """
    (start, _, _, boundary), (height, samples) = window, points.shape
    places, end = extent(samples, window)
    numbers = np.empty(height * places + 1, points.dtype)
    numbers[-1] = 1
    for k in range(height):
        first = np.uintp(k * places - start)
        for i in range(end + start):
            numbers[first + np.uintp(i)] = points[k, i]
    for i in range(places - end - start):
        place = i if i < -start else i + start + end
        source = np.uintp(source_of(start + place, samples - 1, boundary))
        for k in range(height):
            numbers[np.uintp(k * places + place)] = points[k, source]
    return numbers[:-1].reshape(height, places), numbers[1:].reshape(height, places)
