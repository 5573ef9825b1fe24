"""`denoise`: any sequence, with shipped weights or a user's, in bounded memory."""

import itertools
import math
import numbers
import os
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._geoopt import geoopt
from torch_pyramid._runtime import has_values, without_autocast
from torch_pyramid.denoising import guards
from torch_pyramid.denoising.inputs import Sequences
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.denoising.models import Cleaner, cleaner_for
from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.streams import from_streams
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.axes import as_tensor, smoother_axis
from torch_pyramid.transform.chunks import lengths_within, spans
from torch_pyramid.transform.stamps import as_stamps

Points = TypeVar("Points", Tensor, np.ndarray[Any, Any])
Model: TypeAlias = "str | os.PathLike[str] | LearnedDenoiser | None"
Progress = Callable[[float], object]

# This many samples at a time stay in the cache.
_SAMPLES_AT_ONCE = 1 << 13


def denoise(
    x: Points,
    manifold: "str | geoopt.Manifold",
    *,
    lengths: Tensor | None = None,
    valid: Tensor | None = None,
    times: Any = None,
    strength: float = 1.0,
    model: Model = None,
    time_axis: int | None = None,
) -> Points:
    """Remove noise and outliers and fill gaps, with nothing to train or tune. Not differentiable.

    Motion without noise stays, and so do sparse key poses and a rest pose in the first sample.

    Args:
        x: `(..., T, *point)`. An array gives an array.
        manifold, time_axis: As for `PseudoReversePyramid`.
        lengths: The true lengths in a padded batch.
        valid: `(..., T)`, False where a sample is missing. Those are filled, and may be NaN.
        times: `(T,)` or `(..., T)` increasing seconds in float64, if they are uneven.
        strength: Above 1 smooths more, below 1 less, and 0 only fills gaps.
        model: `"body"`, `"camera"`, a file, or a `LearnedDenoiser`.

    >>> clean = torch.linspace(0, 9, 500).sin()[:, None]
    >>> noisy = clean + 0.1 * torch.randn(500, 1)
    >>> bool((denoise(noisy, "euclidean") - clean).std() < 0.04)
    True
    """
    denoiser = Denoiser(manifold, strength=strength, model=model, time_axis=time_axis)
    result = denoiser(as_tensor(x), lengths, valid, times)
    return result.numpy() if isinstance(x, np.ndarray) else result


class Denoiser:
    """`denoise` for many calls. `progress` is told how many samples each step has done."""

    def __init__(
        self,
        manifold: "str | geoopt.Manifold",
        *,
        strength: float = 1.0,
        model: Model = None,
        time_axis: int | None = None,
        progress: Progress = lambda _: None,
    ) -> None:
        is_number = isinstance(strength, numbers.Real) and not isinstance(strength, bool)
        if not is_number or not 0 <= strength < math.inf:
            raise ValueError(f"strength must be a finite number, 0 or above; got {strength!r}")
        self.geometry = resolve_geometry(manifold)
        self.cleaner: Cleaner = cleaner_for(self.geometry, model)
        if time_axis is None and isinstance(model, LearnedDenoiser):
            time_axis = model.options["time_axis"]
        self.sequences = Sequences(self.geometry, time_axis, validate=True)
        self.repair, self.strength, self.progress = Repair(self.geometry), float(strength), progress

    @torch.no_grad()
    def __call__(
        self, x: Tensor, lengths: Any = None, valid: Any = None, times: Any = None
    ) -> Tensor:
        time = self.sequences.checks.time_of(x)
        lengths = None if lengths is None else torch.as_tensor(lengths)
        stamps = None if times is None else as_stamps(times, "times")
        with without_autocast(x):
            points, counts, usable, clock = self.sequences(x, lengths, valid, stamps)
            if points.numel() == 0:
                return x.clone()
            if lengths is None and has_values(x):
                _warn_of_axis(self.geometry, x, time)
            joints = self.sequences.joints_of(x, lengths)
            cleaned = self._guarded(points, counts, usable, clock, joints, stamps is not None)
            cleaned = guards.with_signs_of(self.geometry, cleaned, points)
            return self.sequences.restored(cleaned, counts, x)

    def _guarded(
        self,
        points: Tensor,
        lengths: Tensor,
        usable: Tensor,
        clock: Tensor,
        joints: int,
        timed: bool,
    ) -> Tensor:
        if self.strength == 0:
            return self.repair.bridge(points, usable, clock)
        sparse = guards.too_sparse(self.geometry, points, usable)
        _warn_of_sparse(
            sparse,
            f"they turn by over {math.degrees(guards.SPARSE_ANGLE):.0f}° from one to the next",
        )
        if timed and self.strength <= 1:
            first = slice(_SAMPLES_AT_ONCE)
            keyed = guards.key_frames(
                self.repair, points[..., first], usable[:, first], clock[:, first]
            )
            _warn_of_sparse(keyed, "they are key frames; a strength above 1 smooths all the same")
            sparse = sparse | keyed
        kept, moving = usable & sparse[:, None], usable.clone()
        at_rest = guards.rest_poses(self.geometry, points, usable, joints)
        kept[:, 0] |= at_rest
        moving[:, 0] &= ~at_rest
        result = torch.empty_like(points)
        joints = joints if self.cleaner.joints else 1
        count, overlap = points.shape[-1], self.cleaner.overlap
        size = max(_SAMPLES_AT_ONCE // joints // overlap, 8 if joints == 1 else 3) * overlap
        rows = max(1, _SAMPLES_AT_ONCE // (min(count, size) * joints)) * joints
        chunks = spans(count, size, overlap)
        for first, (outer, inner) in itertools.product(range(0, len(lengths), rows), chunks):
            some = slice(first, first + rows)
            part = points[..., some, outer], lengths_within(lengths[some], outer)
            times = clock[some, outer] - clock[some, outer.start, None]
            cleaned = self._chunk(*part, moving[some, outer], times, joints)[..., inner]
            result[..., some, outer][..., inner] = cleaned
            self.progress(cleaned.shape[-2] * cleaned.shape[-1])
        return torch.where(kept, points, result)

    def _chunk(
        self, points: Tensor, lengths: Tensor, usable: Tensor, clock: Tensor, joints: int
    ) -> Tensor:
        inside = torch.arange(points.shape[-1], device=points.device) < lengths
        usable = (usable | ~usable.any(-1, keepdim=True)) & inside
        clean, spikes = guards.noise_free(self.repair, points, lengths, usable)
        spikes = spikes | (guards.far_spikes(self.geometry, points, usable) & ~clean[-1])
        usable = usable & ~spikes
        cleaned = self.cleaner(points, lengths, usable, clock, joints, self.strength)
        way = self.geometry.log(points, cleaned)
        stays = clean & usable
        partly = self.geometry.exp(points, from_streams(self.repair.streams(way) * ~stays, way))
        return torch.where(stays.any(0), partly, cleaned)


def _warn_of_sparse(sparse: Tensor, reason: str) -> None:
    if has_values(sparse) and sparse.any():
        warnings.warn(
            f"the samples are too far apart to tell noise from motion ({reason}), so they were "
            "left as they are",
            stacklevel=2,
        )


def _warn_of_axis(geometry: Geometry, x: Tensor, time: int) -> None:
    if (axis := smoother_axis(geometry, x, time)) is not None:
        warnings.warn(
            f"axis {time} of {tuple(x.shape)} is taken for time, but the points are far smoother "
            f"along axis {axis}; if that is time, pass time_axis={axis}",
            stacklevel=5,
        )
