"""Moving samples about: between users' arrays and rows, and from rows to rows."""

import numpy as np

from torch_pyramid.kernels.compiling import ZERO, Rows, compiled, inlined, summing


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
def _place(array: Rows, sequence: int) -> tuple[Rows, int]:
    """In `(outer, T, inner, components)`: the numbers from a sequence's first, and its stride."""
    _, count, inner, size = array.shape
    first = (sequence // inner * count * inner + sequence % inner) * size
    return array.ravel()[first:], inner * size


@compiled
def load(array: Rows, sequence: int, count: int) -> Rows:
    """The first `count` samples of one sequence."""
    numbers, stride = _place(array, sequence)
    out = empty(array.shape[3], count, array)
    # A stride that is known when compiling makes the two commonest cases vectorise.
    if stride == len(out) == 3:
        for i in range(count):
            for k in range(3):
                out[k, i] = numbers[3 * i + k]
    elif stride == len(out) == 4:
        for i in range(count):
            for k in range(4):
                out[k, i] = numbers[4 * i + k]
    else:
        for k in range(len(out)):
            for i in range(count):
                out[k, i] = numbers[np.uintp(stride * i + k)]
    return out


@compiled
def store(array: Rows, sequence: int, rows: Rows, repeat: bool) -> None:
    """The inverse of `load`. Padding gets the last sample if `repeat`, and otherwise zeros."""
    (numbers, stride), (size, count) = _place(array, sequence), rows.shape
    if stride == size == 3:
        for i in range(count):
            for k in range(3):
                numbers[3 * i + k] = rows[k, i]
    elif stride == size == 4:
        for i in range(count):
            for k in range(4):
                numbers[4 * i + k] = rows[k, i]
    else:
        for k in range(size):
            for i in range(count):
                numbers[np.uintp(stride * i + k)] = rows[k, i]
    for i in range(count, array.shape[1]):
        for k in range(size):
            numbers[stride * i + k] = rows[k, count - 1] if repeat else ZERO


@compiled
def load_repeated(array: Rows, sequence: int, count: int) -> Rows:
    """The adjoint of `store` with `repeat`."""
    out, (numbers, stride) = load(array, sequence, count), _place(array, sequence)
    for i in range(count, array.shape[1]):
        for k in range(len(out)):
            out[k, count - 1] += numbers[stride * i + k]
    return out


@compiled
def columns(rows: Rows, start: int, step: int, count: int) -> Rows:
    """`count` columns of `rows[:, start::step]`."""
    out = empty(len(rows), count, rows)
    for k in range(len(rows)):
        for i in range(count):
            out[k, i] = rows[k, np.uintp(start + step * i)]
    return out


@compiled
def evens(rows: Rows) -> Rows:
    out = empty(len(rows), (rows.shape[1] + 1) // 2, rows)
    for k in range(len(rows)):
        for i in range(out.shape[1]):
            out[k, i] = rows[k, 2 * i]
    return out


@compiled
def add_columns(target: Rows, start: int, step: int, source: Rows, weight: float) -> None:
    """`target[:, start::step] += weight · source`: the adjoint of `columns`."""
    for k in range(len(source)):
        if step == 1:
            for i in range(source.shape[1]):
                target[k, np.uintp(start + i)] += weight * source[k, i]
        else:
            for i in range(source.shape[1]):
                target[k, np.uintp(start + 2 * i)] += weight * source[k, i]


@compiled
def take(rows: Rows, index: Rows) -> Rows:
    out = empty(len(rows), len(index), rows)
    for k in range(len(rows)):
        for i in range(len(index)):
            out[k, i] = rows[k, np.uintp(index[i])]
    return out


@compiled
def add_at(target: Rows, index: Rows, source: Rows) -> None:
    """The adjoint of `take`."""
    for k in range(len(source)):
        for i in range(len(index)):
            target[k, np.uintp(index[i])] += source[k, i]


@compiled
def alternate(even: Rows, odd: Rows, count: int) -> Rows:
    """The first `count` samples of two sequences in turn."""
    out = empty(len(even), count, even)
    for k in range(len(even)):
        for i in range(count // 2):
            out[k, 2 * i], out[k, 2 * i + 1] = even[k, i], odd[k, i]
        if count % 2:
            out[k, count - 1] = even[k, count // 2]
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


@compiled
def add_correlation(out: Rows, signal: Rows, weights: Rows) -> None:
    """`out[i] += Σ_k weights[k] · signal[i + k]` in one dimension, wherever the window fits."""
    count, taps = len(signal) - len(weights) + 1, len(weights)
    for k in range(0, taps, 4):
        # Four taps at a time. One past the last has no weight, and reads the last one's samples.
        j, m, n = min(k + 1, taps - 1), min(k + 2, taps - 1), min(k + 3, taps - 1)
        a, b, c, d = weights[k], weights[j] * (j > k), weights[m] * (m > j), weights[n] * (n > m)
        p, q, r, s = signal[k:], signal[j:], signal[m:], signal[n:]
        for i in range(count):
            out[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]


@summing
def inner(first: Rows, second: Rows) -> float:
    """The inner product in one dimension, over the length of the second."""
    total = ZERO
    for i in range(len(second)):
        total += first[i] * second[i]
    return float(total)


@compiled
def all_finite(rows: Rows) -> bool:
    finite, numbers = True, rows.ravel()
    for i in range(len(numbers)):
        finite &= numbers[i] - numbers[i] == ZERO
    return finite
