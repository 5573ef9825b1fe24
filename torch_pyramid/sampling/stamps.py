"""Time stamps and masks that come with a sequence."""

from torch import Tensor

from torch_pyramid.transform.boundary import repeat_last


def steady_clock(times: Tensor, lengths: Tensor) -> Tensor:
    """Time since the first sample, in mean steps, so that even stamps become 0, 1, 2, ..."""
    elapsed = repeat_last(times, lengths) - times[..., :1]
    return elapsed * (lengths - 1) / elapsed[..., -1:].clamp_min(1e-30)


def off_line(left: Tensor, right: Tensor, early: Tensor, late: Tensor) -> Tensor:
    """The way from a sample to where steady motion between two others would be at its time.

    `left` and `right` are the ways to those, and `early` and `late` their times less its own.
    """
    return (left * late - right * early) / (early.abs() + late.abs()).clamp_min(1e-9)
