"""When samples were taken, as far as their stamps and their motion tell. All commands go by it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from torch_pyramid.filters.laurent import Array
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.sampling.stamps import off_line

# A step this many times the usual one is a gap. Shorter ones are dropped samples.
GAP_FACTOR = 5.0
_LONGEST_STRAY_RUN = 8
# In packets, at least this share of the steps is under a quarter of the mean one.
_BUNCHED_SHARE = 0.35
_LONGEST_PACKET = 128
# Bursts are real if the motion is this much smoother by their stamps than by an even clock.
_REAL_BURSTS = 0.8
_SAMPLES_TO_JUDGE = 8192


class Pace(NamedTuple):
    """`ticks` are the stamps with their faults mended, which `notes` name."""

    ticks: Array
    notes: list[str]

    @property
    def usual_step(self) -> float:
        """The median of the steps that go forward, or 0."""
        steps = np.diff(self.ticks)
        forward = steps[steps > 0]
        return float(np.quantile(forward, 0.5, method="lower")) if forward.size else 0.0

    @property
    def steps(self) -> Array:
        """As multiples of the usual one."""
        steps, usual = np.diff(self.ticks), self.usual_step
        return steps / usual if usual else np.sign(steps)


def segments_of(steps: Array) -> list[slice]:
    """The stretches between gaps and backward steps."""
    breaks = np.flatnonzero((steps < 0) | (steps > GAP_FACTOR)) + 1
    return [slice(*ends) for ends in pairwise([0, *breaks.tolist(), len(steps) + 1])]


def pace_of(stamps: Array, geometry: Geometry, points: Tensor) -> Pace:
    """`points` are `(..., T, c)`."""
    ticks, notes = stamps, []
    if (strays := _strays(stamps)).any():
        kept, places = np.flatnonzero(~strays), np.arange(len(stamps))
        beyond = (places - places.clip(kept[0], kept[-1])) * Pace(stamps[kept], []).usual_step
        ticks = np.interp(places, kept, stamps[kept]) + beyond
        notes.append(f"{strays.sum()} stray stamps are replaced from their neighbours")
    if (evened := _out_of_packets(ticks)) is not None:
        if roughness_ratio(geometry, points, np.diff(ticks), np.diff(evened)) > _REAL_BURSTS:
            ticks = evened
            notes.append("the stamps come in packets, and are spread evenly")
    return Pace(ticks, notes)


def _strays(stamps: Array) -> Array:
    """A few stamps far from those on both sides of them. A clock that is reset stays away."""
    steps, strays = np.diff(stamps), np.zeros(len(stamps), bool)
    if len(stamps) < 5 or not (usual := Pace(stamps, []).usual_step):
        return strays
    # Each run of strays starts or ends with a fall, and the stamps around it carry on as usual.
    for fall in np.flatnonzero(steps < -GAP_FACTOR * usual).tolist():
        for size in range(1, _LONGEST_STRAY_RUN + 1):
            for before in (fall, fall - size):
                after = before + size + 1
                if before >= 0 and after < len(stamps) and not strays[fall : fall + 2].any():
                    across = (stamps[after] - stamps[before]) / usual
                    strays[before + 1 : after] |= 0 <= across <= size + GAP_FACTOR
    # An end has one neighbour, so it must lie far beyond all the rest.
    rest = stamps[1:-1][~strays[1:-1]]
    if len(rest) > 2 and np.ptp(rest) > 0:
        strays[[0, -1]] = np.abs(stamps[[0, -1]] - rest[[0, -1]]) > 1000 * np.ptp(rest)
    return strays if not strays.all() else ~strays


def _out_of_packets(ticks: Array) -> Array | None:
    """Times of arrival, averaged over several packets; None if the stamps do not bunch."""
    steps, lag = np.diff(ticks), min(2 * _LONGEST_PACKET, len(ticks) // 3)
    if lag < 4 or (mean := np.median(ticks[lag:] - ticks[:-lag]) / lag) <= 0:
        return None
    bunched = np.abs(steps) < mean / 4
    if not _BUNCHED_SHARE <= bunched.mean() <= 1 - 1 / _LONGEST_PACKET:
        return None
    period, rows = np.median(steps[~bunched]), round(1 / (1 - bunched.mean()))
    breaks = np.flatnonzero((steps > GAP_FACTOR * period) | (steps < -period)) + 1
    pieces = []
    for piece in np.split(ticks, breaks):
        places, elapsed = np.arange(len(piece)), piece - piece[0]
        slope = np.polyfit(places, elapsed, 1)[0] if len(piece) > 4 * rows else mean
        late = elapsed - slope * places
        for _ in range(2):
            late = ndimage.uniform_filter1d(late, 8 * rows)
        pieces.append(piece[0] + (slope * places + late))
    return np.concatenate(pieces)


def roughness_ratio(geometry: Geometry, points: Tensor, steps: Array, others: Array) -> float:
    """How rough the motion is by some steps, over how rough by others. Noise alone gives 1."""
    points = points.reshape(-1, *points.shape[-2:])[:32, :_SAMPLES_TO_JUDGE]
    packed, count = geometry.pack(points), points.shape[1] - 1
    ways = geometry.log(packed[..., :-1], packed[..., 1:]).unflatten(0, (-1, min(3, len(packed))))
    usual = np.median(others[:count])
    counted = torch.from_numpy((steps >= 0) & (others <= GAP_FACTOR * usual))[:count]

    def roughness(lapses: Array) -> Tensor:
        spans = torch.from_numpy(lapses[:count] / usual).clamp_min(0.02)
        early, late = spans[:-1], spans[1:]
        strays = off_line(-ways[..., :-1], ways[..., 1:], -early, late).norm(dim=1)
        gain = (early**2 + late**2 + early * late).sqrt() / (early + late)
        return (strays / gain)[..., counted[1:] & counted[:-1]].nansum((1, 2)) + 1e-12

    return float((roughness(steps) / roughness(others)).log().mean().exp())
