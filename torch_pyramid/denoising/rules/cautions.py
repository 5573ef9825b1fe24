"""Checks of a result that do not trust the model."""

import math

from torch import Tensor

from torch_pyramid.denoising.quantities import local_mean
from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.tracks import Estimate, Tracks

_ADVICE = "check the result, lower strength, or set max_angle or max_distance"
_FEWEST_SAMPLES = 32
# In energy: what was removed, over the spread of the points.
_LARGE_SHARE = 0.1
# Steps of motion carry on from one to the next, and those of noise do not.
_PERSISTENCE = 0.15
# In energy: what was removed, over its own steps. White noise has 0.5, and AR(0.95) has 10.
_SLOWNESS = 20


def cautions(repair: Repair, tracks: Tracks, estimate: Estimate, mixes_joints: bool) -> list[str]:
    """Reasons to look at the result before trusting it."""
    # Rounding alone moves a body at rest, and a model that mixes joints stirs a still one a little.
    least = math.radians(0.25) ** 2 if mixes_joints else 1e-11
    long_enough = tracks.usable.sum(-1) >= _FEWEST_SAMPLES
    found = []
    if (_mostly_outliers(tracks, estimate) & long_enough).any():
        found.append(f"most of a stretch was taken for outliers, and replaced; {_ADVICE}")
    if (_lost_motion(repair, tracks, estimate, least) & long_enough).any():
        found.append(f"what was removed is a large share of the motion itself; {_ADVICE}")
    return found


def _mostly_outliers(tracks: Tracks, estimate: Estimate) -> Tensor:
    """`(N,)`: among the samples up to 63 places from some sample."""
    dtype = tracks.points.dtype
    share = local_mean(estimate.outliers[None].to(dtype), tracks.usable.to(dtype), 6)[0]
    return ((share > 0.5) & tracks.usable).any(-1)


def _lost_motion(repair: Repair, tracks: Tracks, estimate: Estimate, least: float) -> Tensor:
    """`(N,)`. A body at rest loses all that it has too, but that does not look like motion."""
    log, sound = repair.geometry.log, tracks.usable & ~estimate.outliers
    count = sound.sum(-1).clamp_min(1)
    removed = repair.quantities(log(estimate.points, tracks.points)) * sound
    places = repair.quantities(log(estimate.points[..., :1], tracks.points)) * sound
    spread = _energy((places - places.sum(-1, keepdim=True) / count[:, None]) * sound)
    steps = removed.diff() * (sound[:, 1:] & sound[:, :-1])
    persistence = (steps[..., 1:] * steps[..., :-1]).sum((0, -1)) / _energy(steps)
    chance = 3 / count.sqrt()
    is_motion = (persistence > _PERSISTENCE + chance) | (
        _energy(removed) > _SLOWNESS * _energy(steps)
    )
    is_large = _energy(removed) > _LARGE_SHARE * spread + least * count
    return (is_large & is_motion).any(0)


def _energy(quantities: Tensor) -> Tensor:
    return quantities.square().sum((0, -1))
