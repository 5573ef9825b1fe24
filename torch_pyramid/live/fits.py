"""Polynomial fits to the last samples at several scales: a one-sided stationary pyramid.

A *window* has the newest sample first, on its last axis.
"""

import torch
from torch import Tensor

WINDOW, MOST_DELAY = 32, 8
SCALES = (0.25, 1.0, 2.0, 4.0, 8.0, 16.0)


def kernels() -> Tensor:
    """`(delays, scales, WINDOW)`: how much a sample counts, by its distance from the one read."""
    distances = (torch.arange(WINDOW) - torch.arange(MOST_DELAY + 1)[:, None]).abs()
    return (-distances[:, None] / torch.tensor(SCALES)[:, None]).clamp_min(-25).exp()


def paces(spans: Tensor) -> Tensor:
    """From the seconds since the sample before, or 0 if unknown, to multiples of the usual step.

    They are bounded and depend on the window alone, so a bad stamp is soon forgotten.
    """
    known = spans.sign()
    logs = (spans + (1 - known)).log()
    shares = known / known.sum(-1, keepdim=True).clamp_min(1)
    bounded = (logs - (logs * shares).sum(-1, keepdim=True)).clamp(-1.5, 2.0)
    return ((bounded - (bounded * shares).sum(-1, keepdim=True)) * known).exp()


def fit(samples: Tensor, weights: Tensor, times: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Weighted least squares of degree 0, 1 and 2, read at the time 0.

    It takes `(..., D, c, W)`, `(..., D, S, W)` and `(..., D, 1, W)`. It gives the values
    `(..., D, c, 3 S)`, the lines' slopes `(..., D, c, S)`, and the total weights `(..., D, S)`.
    """
    squares, size = times * times, samples.shape[-2]
    powers = [times, squares, squares * times, squares * squares]
    terms = torch.cat(powers + [samples, samples * times, samples * squares], -2)
    totals = weights.sum(-1, keepdim=True)
    means = (weights @ terms.mT / totals).mT
    t1, t2, t3, t4, level, first, second = means.split([1, 1, 1, 1, size, size, size], -2)
    # The line and the parabola are made orthogonal. A small ridge tames those of too few samples.
    variance = t2.addcmul(t1, t1, value=-1).clamp_min(0) + 1e-3
    lean = t3.addcmul(t1, t2, value=-1)
    tilt = lean / variance
    along = first.addcmul(t1, level, value=-1)
    across = second.addcmul(t2, level, value=-1).addcmul(tilt, along, value=-1)
    spread = t4.addcmul(t2, t2, value=-1).addcmul(tilt, lean, value=-1).clamp_min(0)
    slope = along / variance
    line = level.addcmul(t1, slope, value=-1)
    reach = t2.addcmul(tilt, t1, value=-1) / (spread.add(t4, alpha=1e-3) + 1e-3)
    return (
        torch.cat([level, line, line.addcmul(across, reach, value=-1)], -1),
        slope,
        totals.squeeze(-1),
    )
