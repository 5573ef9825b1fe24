"""SciPy's zero-phase Butterworth filter of order 2, carried to a manifold."""

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.filters.laurent import Array
from torch_pyramid.manifolds.geometry import Geometry

# After this many periods of the cutoff the filter has forgotten, so no gap needs to be longer.
_LONGEST_GAP = 4


def usual_step(seconds: Array) -> float:
    """The median one, unless most stamps come in bunches."""
    steps = np.diff(seconds)
    median, mean = np.median(steps), steps.clip(max=np.quantile(steps, 0.95)).mean()
    return float(median if 2 * median > mean else mean)


def require_below_half(cutoff: float, rate: float) -> None:
    if cutoff >= rate / 2 * (1 - 1e-4):  # rounded stamps must not decide
        raise ValueError(
            f"the cutoff of {cutoff:g} Hz must be below half the rate, which is {rate:.4g} Hz"
        )


def low_passed(geometry: Geometry, points: Tensor, seconds: Array, cutoff: float) -> Tensor:
    """One packed sequence. Its summed steps unroll it into flat space, where the filter runs.

    On a curved manifold noise distorts that sum, so a second pass sums the steps of the result.
    """
    if len(seconds) < 3 or 2 * cutoff * usual_step(seconds) >= 1:
        return points
    result = points
    for is_first in (True, False)[: 1 if geometry.is_group and not geometry.is_rotation else 2]:
        steps = geometry.log(result[..., :-1], result[..., 1:]).cpu().double()
        path = torch.nn.functional.pad(steps.cumsum(-1), [1, 0])
        curve = path if is_first else path + geometry.log(result, points).cpu()
        change = torch.from_numpy(_butterworth(curve.numpy(), seconds, cutoff).copy()) - path
        result = geometry.exp(result, change.to(points))
    return result


def _butterworth(curve: Array, seconds: Array, cutoff: float) -> Array:
    """Uneven samples go to an even clock and back."""
    from scipy import interpolate, signal  # slow to import, and only a cutoff needs them

    steps = np.diff(seconds).clip(max=_LONGEST_GAP / cutoff)
    clock = np.concatenate([[0], steps.cumsum()])
    count = max(3, round(clock[-1] / usual_step(seconds)) + 1)
    even, step = np.linspace(0, clock[-1], count, retstep=True)
    is_even = count == len(clock) and np.abs(clock - even).max() < 0.05 * step
    if not is_even:
        curve = interpolate.make_interp_spline(clock, curve, 1, axis=-1)(even)
    sections = signal.butter(2, min(2 * cutoff * step, 0.9999), output="sos")
    curve = signal.sosfiltfilt(sections, curve, padlen=min(9, count - 1))
    return curve if is_even else interpolate.CubicSpline(even, curve, -1)(clock)
