"""A sequence continued beyond its ends, as `transform.boundary` defines it."""

from typing import NamedTuple

from torch_pyramid.transform.kernels.cpu.decorators import inlined

GEODESIC, CONSTANT, REFLECT, PERIODIC = range(4)


class Window(NamedTuple):
    """Average j reads `size` samples, `dilation` apart, from `j · step + start · dilation` on."""

    start: int
    size: int
    step: int
    dilation: int
    boundary: int
    lanes: int


@inlined
def source_of(position: int, last: int, boundary: int) -> int:
    """The sample of `0..last` that stands at a position."""
    if boundary == CONSTANT or last == 0:
        return min(max(position, 0), last)
    period = last + 1 if boundary == PERIODIC else 2 * last
    position = position if boundary == PERIODIC else abs(position)
    position = position if 0 <= position < period else position % period
    return position if position <= last else period - position


@inlined
def extent(window: Window) -> tuple[int, int]:
    """How many places the windows cover before the first sample, and after the last."""
    before = -window.start * window.dilation
    return before, (window.size - 1) * window.dilation - before
