"""Time stamps and masks that come with a sequence."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import Fault
from torch_pyramid.transform.boundary import repeat_last


def as_stamps(times: Any, name: str) -> Tensor:
    """A tensor, an array or a list as float64 on the CPU, since not every device has float64."""
    if not isinstance(times, Tensor):
        try:
            times = torch.from_numpy(np.array(times, float))
        except (TypeError, ValueError):
            raise TypeError(f"{name} must be numbers, got {type(times).__name__}") from None
    return times.cpu().double()


def along_time(values: Tensor, name: str, shape: list[int], time: int) -> Tensor:
    """One value for each sample of points whose leading axes are `shape`, with time moved last."""
    if values.dim() == 1 and values.shape[0] == shape[time]:
        return values
    padded = [1] * (len(shape) - values.dim()) + list(values.shape)
    fits = len(padded) == len(shape) and padded[time] == shape[time]
    for axis in range(len(shape)):
        fits = fits and (padded[axis] == shape[axis] or padded[axis] == 1)
    if not fits:
        raise ValueError(
            f"{name} must have one entry for each of the {shape[time]} samples: that length, or "
            f"a shape that broadcasts to {shape}; got {list(values.shape)}"
        )
    return values.reshape(padded).movedim(time, -1)


def stamp_faults(times: Tensor, lengths: Tensor | None) -> list[Fault]:
    """Stamps that are not finite or do not increase. Padding is exempt."""
    places = torch.arange(times.shape[-1], device=times.device)
    real = places >= 0 if lengths is None else places < lengths
    if times.dim() == 1:
        real = real.reshape(-1, len(places)).any(0)
    stalls = (times <= times[..., (places - 1).clamp_min(0)]) & (places > 0)
    return [
        Fault(~times.isfinite() & real, "times hold NaN or infinity; expected finite seconds"),
        Fault(
            stalls & real,
            "times must be strictly increasing, but a stamp repeats or goes back; float32 cannot "
            "hold dates, so pass float64",
        ),
    ]


def steady_clock(times: Tensor, lengths: Tensor) -> Tensor:
    """Time since the first sample, in mean steps, so that even stamps become 0, 1, 2, ..."""
    elapsed = repeat_last(times, lengths) - times[..., :1]
    return elapsed * (lengths - 1) / elapsed[..., -1:].clamp_min(1e-30)


def off_line(left: Tensor, right: Tensor, early: Tensor, late: Tensor) -> Tensor:
    """The way from a sample to where steady motion between two others would be at its time.

    `left` and `right` are the ways to those, and `early` and `late` their times less its own.
    """
    return (left * late - right * early) / (early.abs() + late.abs()).clamp_min(1e-9)
