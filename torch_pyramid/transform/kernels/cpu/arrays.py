"""Between users' arrays, `(outer, T, inner, components)`, and rows.

`sequences` has the outer and the inner index of each lane.
"""

from typing import NamedTuple

import numpy as np

from torch_pyramid.transform.kernels.cpu.blocks import VECTOR, block_at, gather, put_block, scatter
from torch_pyramid.transform.kernels.cpu.decorators import ZERO, Rows, compiled, inlined, pasted
from torch_pyramid.transform.kernels.cpu.rows import empty

Places = tuple[int, ...]
# Steps whose points stay in the cache while their components are moved in turn.
_TILE = 128


class _Walk(NamedTuple):
    """Steps through the rows and through the array, each from its place and at its pace."""

    column: int
    column_step: int
    shift: int
    step: int
    steps: int
    loads: bool


@inlined
def _move(rows: Rows, columns: Places, array: Rows, places: Places, walk: _Walk) -> None:
    """Eight points at a time."""
    for t in range(walk.steps if walk.loads else 0):
        gather(rows, columns, t * walk.column_step, array, places, t * walk.step)
    for t in range(0 if walk.loads else walk.steps):
        scatter(rows, columns, t * walk.column_step, array, places, t * walk.step)


@inlined
def _four(starts: Rows, shift: int) -> Places:
    return starts[0] + shift, starts[1] + shift, starts[2] + shift, starts[3] + shift


@compiled
def _move_points(rows: Rows, array: Rows, starts: Rows, walk: _Walk) -> None:
    """All their components: three together, four, or one."""
    (size, width), k = rows.shape, 0
    while k < size:
        at = k * width + walk.column
        places = _four(starts, walk.shift + k) + _four(starts[4:], walk.shift + k)
        columns = at, at + width, at + 2 * width, at + 3 * width
        if size - k == 3 or size - k == 6:
            _move(rows, columns[:3], array, places, walk)
            k += 3
        elif size - k >= 4:
            _move(rows, columns, array, places, walk)
            k += 4
        else:
            _move(rows, columns[:1], array, places, walk)
            k += 1


@compiled
def _exchange(array: Rows, sequences: Rows, rows: Rows, loads: bool) -> None:
    """Fill the rows from the array if it `loads`, and otherwise the array from the rows."""
    (_, longest, inner, size), lanes = array.shape, len(sequences)
    count, stride = rows.shape[1] // lanes, inner * size
    # Eight columns are one sample of eight lanes, or eight samples of a single one.
    starts, pace = np.empty(max(lanes, VECTOR), np.int64), VECTOR if lanes == 1 else 1
    for i in range(len(starts)):
        lane, t = (0, i) if i >= lanes else (i, 0)
        starts[i] = (sequences[lane, 0] * longest * inner + sequences[lane, 1]) * size + t * stride
    in_blocks, steps = lanes * pace // VECTOR * VECTOR, count // pace
    for first in range(0, steps, _TILE):
        for lane in range(0, in_blocks, VECTOR):
            t, here = first * pace, min(_TILE, steps - first)
            walk = _Walk(t * lanes + lane, pace * lanes, t * stride, pace * stride, here, loads)
            _move_points(rows, array, starts[lane:], walk)
    for lane in range(0 if lanes == 1 else in_blocks, lanes):
        for k in range(size):
            for t in range(steps * pace if lanes == 1 else 0, count):
                place, column = starts[lane] + t * stride + k, k * rows.shape[1] + t * lanes + lane
                if loads:
                    put_block(rows, column, block_at(array, place, 1))
                else:
                    put_block(array, place, block_at(rows, column, 1))


@pasted
def load(array: Rows, sequences: Rows, count: int) -> Rows:
    """The first `count` samples of the sequences."""
    rows = empty(array.shape[3], count * len(sequences), array)
    _exchange(array, sequences, rows, True)
    return rows


@compiled
def _pad(array: Rows, sequences: Rows, count: int, repeat: bool) -> None:
    for lane in range(len(sequences)):
        outer, inner = sequences[lane, 0], sequences[lane, 1]
        for t in range(count, array.shape[1]):
            for k in range(array.shape[3]):
                array[outer, t, inner, k] = array[outer, count - 1, inner, k] if repeat else ZERO


@pasted
def store(array: Rows, sequences: Rows, rows: Rows, repeat: bool) -> None:
    """The inverse of `load`. Padding gets the last sample if `repeat`, and otherwise zeros."""
    _exchange(array, sequences, rows, False)
    _pad(array, sequences, rows.shape[1] // len(sequences), repeat)


@compiled
def add_padding(rows: Rows, array: Rows, sequences: Rows) -> Rows:
    """After `load`, this is the adjoint of `store` with `repeat`. It changes and returns `rows`."""
    count = rows.shape[1] // len(sequences)
    for lane in range(len(sequences)):
        outer, inner = sequences[lane, 0], sequences[lane, 1]
        for t in range(count, array.shape[1]):
            for k in range(len(rows)):
                rows[k, (count - 1) * len(sequences) + lane] += array[outer, t, inner, k]
    return rows
