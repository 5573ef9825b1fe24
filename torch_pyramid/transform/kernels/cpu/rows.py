"""Making rows, and moving samples from rows to rows. A sample is one column for each lane."""

import numpy as np

from torch_pyramid.transform.kernels.cpu.blocks import VECTOR, block_at, put_block, scaled, summed
from torch_pyramid.transform.kernels.cpu.decorators import (
    ONE,
    ZERO,
    Rows,
    compiled,
    inlined,
    pasted,
    summing,
)


@inlined
def empty(height: int, width: int, like: Rows) -> Rows:
    return np.empty((height, width), like.dtype)


@compiled
def zeros(height: int, width: int, like: Rows) -> Rows:
    out = empty(height, width, like)
    numbers = out.ravel()
    for i in range(len(numbers)):
        numbers[i] = 0
    return out


@inlined
def _copy(target: Rows, there: int, source: Rows, here: int, count: int, weight: float) -> None:
    for i in range(count // VECTOR):
        block = block_at(source, here + i * VECTOR, VECTOR)
        put_block(target, there + i * VECTOR, scaled(weight, block))
    for i in range(count - count % VECTOR, count):
        put_block(target, there + i, scaled(weight, block_at(source, here + i, 1)))


@inlined
def _add(target: Rows, there: int, source: Rows, here: int, count: int, weight: float) -> None:
    for i in range(count // VECTOR):
        block, place = (
            scaled(weight, block_at(source, here + i * VECTOR, VECTOR)),
            there + i * VECTOR,
        )
        put_block(target, place, summed(block_at(target, place, VECTOR), block))
    for i in range(count - count % VECTOR, count):
        number = scaled(weight, block_at(source, here + i, 1))
        put_block(target, there + i, summed(block_at(target, there + i, 1), number))


@compiled
def copy(target: Rows, to: int, source: Rows, first: int, count: int) -> None:
    """`count` columns from `first` on, to those from `to` on."""
    for k in range(len(source)):
        _copy(target, k * target.shape[1] + to, source, k * source.shape[1] + first, count, ONE)


@compiled
def _copy_lane(
    target: Rows, there: int, ahead: int, source: Rows, here: int, along: int, count: int
) -> None:
    """Kept apart: nested in its caller's loops, it more than doubles their machine code."""
    for t in range(count):
        put_block(target, there + t * ahead, block_at(source, here + t * along, 1))


@compiled
def _copy_samples(
    target: Rows, to: int, to_step: int, source: Rows, first: int, step: int, count: int, lanes: int
) -> None:
    ahead, along = to_step * lanes, step * lanes
    for k in range(len(source)):
        there, here = k * target.shape[1] + to * lanes, k * source.shape[1] + first * lanes
        for t in range(count if lanes >= VECTOR else 0):
            for lane in range(0, lanes - VECTOR + 1, VECTOR):
                block = block_at(source, here + lane + t * along, VECTOR)
                put_block(target, there + lane + t * ahead, block)
        for lane in range(lanes - lanes % VECTOR, lanes):
            _copy_lane(target, there + lane, ahead, source, here + lane, along, count)


@compiled
def samples(rows: Rows, start: int, step: int, count: int, lanes: int) -> Rows:
    """`count` samples from `start` on, `step` apart. Those beyond the end are zero."""
    real = min(count, (rows.shape[1] // lanes - start + step - 1) // step)
    out = (
        empty(len(rows), count * lanes, rows)
        if real == count
        else zeros(len(rows), count * lanes, rows)
    )
    if step == 1:
        copy(out, 0, rows, start * lanes, real * lanes)
    else:
        _copy_samples(out, 0, 1, rows, start, step, real, lanes)
    return out


@pasted
def evens(rows: Rows, lanes: int) -> Rows:
    return samples(rows, 0, 2, (rows.shape[1] // lanes + 1) // 2, lanes)


@compiled
def add_samples(
    target: Rows, start: int, step: int, source: Rows, weight: float, lanes: int
) -> None:
    """The adjoint of `samples`, times a weight."""
    width = source.shape[1] if step == 1 else lanes
    runs = source.shape[1] // max(width, 1)
    for k in range(len(source)):
        there, here = k * target.shape[1] + start * lanes, k * source.shape[1]
        for t in range(runs):
            _add(target, there + t * step * lanes, source, here + t * lanes, width, weight)


@inlined
def copy_sample(target: Rows, to: int, source: Rows, t: int, lanes: int, weight: float) -> None:
    """Sample t, times a weight, to the place `to`."""
    for k in range(len(source)):
        there, here = k * target.shape[1] + to * lanes, k * source.shape[1] + t * lanes
        _copy(target, there, source, here, lanes, weight)


@inlined
def add_sample(target: Rows, to: int, source: Rows, t: int, lanes: int, weight: float) -> None:
    for k in range(len(source)):
        there, here = k * target.shape[1] + to * lanes, k * source.shape[1] + t * lanes
        _add(target, there, source, here, lanes, weight)


@compiled
def take(rows: Rows, index: Rows, lanes: int) -> Rows:
    """The samples at `index`."""
    out = empty(len(rows), len(index) * lanes, rows)
    for t in range(len(index)):
        copy_sample(out, t, rows, index[t], lanes, ONE)
    return out


@compiled
def add_at(target: Rows, index: Rows, source: Rows, lanes: int) -> None:
    """The adjoint of `take`."""
    for t in range(len(index)):
        add_sample(target, index[t], source, t, lanes, ONE)


@compiled
def shifted(rows: Rows, shift: int, wraps: bool) -> Rows:
    """Column i of the result is column `i + shift`. Beyond the end it `wraps` round, or is i."""
    out, rest = empty(len(rows), rows.shape[1], rows), rows.shape[1] - shift
    copy(out, 0, rows, shift, rest)
    copy(out, rest, rows, 0 if wraps else rest, shift)
    return out


@compiled
def alternate(even: Rows, odd: Rows, count: int, lanes: int) -> Rows:
    """The first `count` samples of two sequences in turn."""
    out = empty(len(even), count * lanes, even)
    _copy_samples(out, 0, 2, even, 0, 1, (count + 1) // 2, lanes)
    _copy_samples(out, 1, 2, odd, 0, 1, count // 2, lanes)
    return out


@compiled
def stacked(top: Rows, bottom: Rows) -> Rows:
    out = empty(len(top) + len(bottom), top.shape[1], top)
    for k in range(len(out)):
        row = top[k] if k < len(top) else bottom[k - len(top)]
        for i in range(out.shape[1]):
            out[k, i] = row[i]
    return out


@compiled
def added(first: Rows, weight: float, second: Rows) -> Rows:
    """`first + weight · second`."""
    out = empty(len(first), first.shape[1], first)
    for k in range(len(first)):
        for i in range(first.shape[1]):
            out[k, i] = first[k, i] + weight * second[k, i]
    return out


@summing
def inner(first: Rows, second: Rows, offset: int) -> float:
    """The inner product of `first` with the columns of `second` from `offset` on."""
    total = ZERO
    for k in range(len(first)):
        for i in range(first.shape[1]):
            total += first[k, i] * second[k, np.uintp(offset + i)]
    return float(total)


@compiled
def all_finite(rows: Rows) -> bool:
    finite, numbers = True, rows.ravel()
    for i in range(len(numbers)):
        finite &= numbers[i] - numbers[i] == ZERO
    return finite


@compiled
def rounded(rows: Rows, lost: float) -> Rows:
    """As `_runtime.rounded`."""
    if lost == 0:
        return rows
    out, factor = empty(len(rows), rows.shape[1], rows), np.float32(lost)
    for k in range(len(rows)):
        for i in range(rows.shape[1]):
            out[k, i] = (rows[k, i] + factor * rows[k, i]) - factor * rows[k, i]
    return out
