"""The demo's noise, and the classical filter that it is scored against."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry

_AXES, _OUTLIERS, _DROPOUTS = (1.0, 1.5, 4.0), 0.04, 0.04
NOISE_IN_WORDS = (
    "The noise is a tracker's: 1 to 4 degrees and centimetres, unequal by axis; "
    f"{_OUTLIERS:.0%} outliers, in runs; {_DROPOUTS:.0%} dropouts."
)


class NoisyTrack(NamedTuple):
    """Quaternions or poses `(joints, T, c)`, and `(T,)`: False in a dropout."""

    points: Tensor
    valid: Tensor


def with_tracker_noise(geometry: Geometry, x: Tensor, random: np.random.Generator) -> NoisyTrack:
    joints, count = x.shape[:2]
    units = [0.01] * geometry.has_position + [math.radians(1)]
    sizes = np.concatenate([unit * random.permutation(_AXES) for unit in units])
    noise = random.standard_normal((joints, count, len(sizes))) * sizes
    for joint in noise:
        for run in _runs(random, count, _OUTLIERS, 6):
            joint[run] += random.standard_normal(len(sizes)) * np.repeat(units, 3) * 25
    valid = torch.ones(count, dtype=torch.bool)
    for run in _runs(random, count, _DROPOUTS, 12):
        valid[run] = False
    way = torch.from_numpy(noise).to(x).movedim(-1, 0)
    return NoisyTrack(geometry.unpack(geometry.exp(geometry.pack(x), way)), valid)


def _runs(random: np.random.Generator, count: int, share: float, longest: int) -> list[slice]:
    lengths = random.integers(1, longest + 1, random.poisson(2 * share * count / (longest + 1)))
    starts = random.integers(1, count, len(lengths))
    return [*map(slice, starts.tolist(), (starts + lengths).tolist())]


def errors(geometry: Geometry, estimates: list[Tensor], truths: list[Tensor]) -> list[float]:
    """The mean angle in degrees, and of poses the mean distance."""
    pairs = zip(map(geometry.pack, estimates), map(geometry.pack, truths), strict=True)
    ways = torch.cat([geometry.log(*pair).flatten(1) for pair in pairs], 1)
    distances = [float(ways[:3].norm(dim=0).mean())] * geometry.has_position
    return [math.degrees(ways[-3:].norm(dim=0).mean()), *distances]


def bridged(track: NoisyTrack) -> Tensor:
    """With lines through the dropouts, and each quaternion on the side of those before it."""
    x, places = track.points.numpy().copy(), np.arange(len(track.valid))
    mean = x[:, 0, -4:].copy()
    for turns in x[..., -4:].swapaxes(0, 1):
        turns[(turns * mean).sum(-1) < 0] *= -1
        mean = 0.9 * mean + turns
    known = places[track.valid]
    lines = np.apply_along_axis(lambda own: np.interp(places, known, own[known]), 1, x)
    return torch.from_numpy(lines).to(track.points)


def best_classical(
    geometry: Geometry, tracks: list[NoisyTrack], truths: list[Tensor]
) -> list[Tensor]:
    """A Gaussian, alone or after a median. Rotations and positions each get their best settings."""
    given = [bridged(track).numpy() for track in tracks]
    best: dict[int, tuple[float, list[Tensor]]] = {}
    for window, mode in itertools.product((1, 3, 5, 7, 9, 13, 19, 27), ("nearest", "mirror")):
        medians = [ndimage.median_filter(x, window, mode=mode, axes=1) for x in given]
        for width in np.geomspace(0.7, 40, 18):
            smooth = (ndimage.gaussian_filter1d(x, width, 1, mode=mode) for x in medians)
            estimates = [*map(torch.from_numpy, smooth)]
            for part, error in enumerate(errors(geometry, estimates, truths)):
                if error < best.setdefault(part, (math.inf, estimates))[0]:
                    best[part] = error, estimates
    pairs = zip(best[len(best) - 1][1], best[0][1], strict=True)
    return [torch.cat([moved[..., :-4], turned[..., -4:]], -1) for moved, turned in pairs]
