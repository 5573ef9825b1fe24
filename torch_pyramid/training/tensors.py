"""From a user's tensors to clips."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._options import is_positive_number
from torch_pyramid._runtime import at_least_float32
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.training.clips import Clip
from torch_pyramid.transform.inputs import InputChecks
from torch_pyramid.transform.values import require_sound_values

SHORTEST_CLIP = 32


def with_clip_axes(points: Tensor, geometry: Geometry) -> Tensor:
    """`(T, *point)` or `(joints, T, *point)` as `(versions, joints, T, *point)`."""
    time = InputChecks(geometry).time_of(points)
    if time > 2:
        raise ValueError(f"a clip must be (T, *point) or (joints, T, *point), got {points.shape}")
    return points[(None,) * (2 - time)]


def clips_from_tensors(
    given: Any,
    clean: Any,
    geometry: Geometry,
    time_axis: int | None,
    rate: float | Sequence[float],
    skip: int,
) -> list[Clip]:
    """Checked clips; see `MotionData.from_tensors`."""
    clips = _checked(given, geometry, time_axis, skip)
    if clean is not None:
        twins = _checked(clean, geometry, time_axis, skip)
        if [clip.shape for clip in clips] != [twin.shape for twin in twins]:
            raise ValueError("clean must match the clips in number and in the shape of each")
        clips = [torch.cat(pair) for pair in zip(clips, twins, strict=True)]
    rates = list(rate) if isinstance(rate, Sequence) else [rate] * len(clips)
    if len(rates) != len(clips) or not all(map(is_positive_number, rates)):
        raise ValueError(f"rate must be a positive number, or {len(clips)} of them; got {rate}")
    return [Clip(*pair) for pair in zip(clips, rates, strict=True)]


def _checked(given: Any, geometry: Geometry, time_axis: int | None, skip: int) -> list[Tensor]:
    checks, rank, clips = InputChecks(geometry, time_axis), geometry.point_rank, []
    whole = isinstance(given, Tensor | np.ndarray)
    for place, entry in enumerate([given] if whole else given):
        x = torch.from_numpy(entry.copy()) if isinstance(entry, np.ndarray) else entry
        try:
            time = checks.time_of(x)
            x = at_least_float32(x.detach().cpu())
            require_sound_values(geometry, [x], time, None)
            x = x.movedim(time, -1 - rank)
            rows = list(x) if whole and x.dim() > rank + 1 else [x]
            if rows and rows[0].dim() > rank + 2:
                raise ValueError(
                    f"expected at most a joints axis beside time, got {tuple(x.shape)}"
                )
            if (count := x.shape[-1 - rank] - skip) < SHORTEST_CLIP:
                raise ValueError(
                    f"got {count} samples, and expected at least {SHORTEST_CLIP}; if another axis "
                    "is time, pass time_axis"
                )
        except (TypeError, ValueError) as fault:
            raise type(fault)(f"{'the clips' if whole else f'clip {place}'}: {fault}") from None
        clips += [with_clip_axes(row, geometry)[:, :, skip:] for row in rows]
    if not clips:
        raise ValueError("got no clips; expected at least one")
    return clips
