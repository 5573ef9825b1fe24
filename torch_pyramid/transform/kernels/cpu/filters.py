"""Linear filters along rows. Neighbouring taps are `stride` columns apart."""

from collections.abc import Callable

import numpy as np

from torch_pyramid.transform.kernels.cpu.blocks import VECTOR, block_at, put_block, scaled, summed
from torch_pyramid.transform.kernels.cpu.decorators import Rows, compiled, pasted
from torch_pyramid.transform.kernels.cpu.rows import copy, empty, zeros

# This many sums at once keep the processor's multipliers busy, and fit its registers.
_WIDE = 8 * VECTOR


def _in_blocks_of(size: int) -> Callable[[Rows, Rows, Rows, int, int], None]:
    @pasted
    def correlate(out: Rows, signal: Rows, weights: Rows, stride: int, lead: int) -> None:
        width, given = out.shape[1], signal.shape[1]
        passes_end = width > given - (len(weights) - 1) * stride + lead
        for start in range(0, width, size):
            i = min(start, width - size)  # the last block overlaps the one before
            first = -((i - lead) // stride) if i < lead else 0
            stop = (given - size - i + lead) // stride + 1 if passes_end else len(weights)
            for row in range(len(out)):
                place = row * given + i - lead
                total = scaled(weights[first], block_at(signal, place + first * stride, size))
                for k in range(first + 1, min(stop, len(weights))):
                    tap = block_at(signal, place + k * stride, size)
                    total = summed(total, scaled(weights[np.uintp(k)], tap))
                put_block(out, row * width + i, total)

    return correlate


_wide, _narrow, _single = map(_in_blocks_of, (_WIDE, VECTOR, 1))


@compiled
def _correlation(signal: Rows, weights: Rows, stride: int, lead: int, width: int) -> Rows:
    """`out[i] = Σ_k weights[k] · signal[i - lead + k · stride]`, for taps inside the signal."""
    out = empty(len(signal), width, signal)
    if width >= _WIDE:
        _wide(out, signal, weights, stride, lead)
    elif width >= VECTOR:
        _narrow(out, signal, weights, stride, lead)
    else:
        _single(out, signal, weights, stride, lead)
    return out


@pasted
def correlation(signal: Rows, weights: Rows, stride: int) -> Rows:
    """`out[i] = Σ_k weights[k] · signal[i + k · stride]`, wherever the window fits."""
    return _correlation(signal, weights, stride, 0, signal.shape[1] - (len(weights) - 1) * stride)


@pasted
def correlation_adjoint(back: Rows, weights: Rows, stride: int) -> Rows:
    """The same with reversed weights. Zeros around the gradient let whole blocks pass its ends."""
    margin, span = _WIDE + stride, (len(weights) - 1) * stride
    padded, turned = zeros(len(back), back.shape[1] + 2 * margin, back), np.empty_like(weights)
    copy(padded, margin, back, 0, back.shape[1])
    for k in range(len(weights)):
        turned[k] = weights[-1 - k]
    return _correlation(padded, turned, stride, span - margin, back.shape[1] + span)


@compiled
def moving_sum(signal: Rows, size: int, stride: int) -> Rows:
    """The sums of `size` neighbours, a power of two. A running total would lose digits."""
    span = stride
    while span < size * stride:
        shorter = empty(len(signal), signal.shape[1] - span, signal)
        for k in range(len(signal)):
            for i in range(shorter.shape[1]):
                shorter[k, i] = signal[k, i] + signal[k, np.uintp(i + span)]
        signal, span = shorter, 2 * span
    return signal


@pasted
def moving_sum_adjoint(back: Rows, size: int, stride: int) -> Rows:
    if size == 1:
        return back
    margin = (size - 1) * stride
    padded = zeros(len(back), back.shape[1] + 2 * margin, back)
    copy(padded, margin, back, 0, back.shape[1])
    return moving_sum(padded, size, stride)
