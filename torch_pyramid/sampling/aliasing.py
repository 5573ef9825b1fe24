"""Take out what a lower rate cannot hold."""

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from torch_pyramid.filters.laurent import Array
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.sampling.jumps import without_jumps
from torch_pyramid.sampling.resampling import resample

# In units of the new rate: motion stays up to 0.3, and is gone from 0.53 on.
_CUTOFF, _HALF_LENGTH, _KAISER_BETA = 0.42, 10, 7.0


def filtered(x: Tensor, manifold: str, times: Tensor, rate: float) -> tuple[Tensor, Tensor]:
    """From `(joints, T, c)` and its times to the same on an even clock, low-passed for `rate`."""
    if len(times) < 3:
        return x, times
    first, last = times[[0, -1]].tolist()
    count = min(round((last - first) / float(times.diff().median())) + 1, 4 * len(times))
    if (lowering := (count - 1) / (last - first) / rate) <= 1:
        return x, times
    even = torch.linspace(first, last, count, dtype=times.dtype)
    geometry = resolve_geometry(manifold)
    points = geometry.pack(resample(x, manifold, times, even))
    steps = without_jumps(geometry, geometry.log(points[..., :-1], points[..., 1:]))
    curve = torch.nn.functional.pad(steps.cumsum(-1), [1, 0]).numpy()
    change = low_passed(curve, lowering) - curve
    return geometry.unpack(geometry.exp(points, torch.from_numpy(change))), even


def low_passed(curve: Array, lowering: float) -> Array:
    """Along the last axis, for a rate that is lower by this factor."""
    half = min(round(_HALF_LENGTH * lowering), max(4 * curve.shape[-1], 1000))
    taps = signal.firwin(2 * half + 1, _CUTOFF, window=("kaiser", _KAISER_BETA), fs=lowering)
    return signal.oaconvolve(
        _carried_on(curve, half), np.array(taps, ndmin=curve.ndim), "valid", -1
    )


def _carried_on(curve: Array, count: int) -> Array:
    """Reflected through its ends, which keeps their velocity, and bent back as it was there."""
    padded = np.pad(
        curve, [(0, 0)] * (curve.ndim - 1) + [(count, count)], "reflect", reflect_type="odd"
    )
    if curve.shape[-1] > count:
        places = np.arange(count + 1) / count
        curvature = np.linalg.pinv(np.vander(places, 5, increasing=True))[2]
        for inward, outward in ((curve, padded[..., ::-1]), (curve[..., ::-1], padded)):
            outward[..., -count:] += (
                2 * (inward[..., : count + 1] @ curvature)[..., None] * places[1:] ** 2
            )
    return padded
