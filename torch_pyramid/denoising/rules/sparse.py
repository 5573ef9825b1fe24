"""Samples that are too far apart to tell noise from motion."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.denoising.quantities import length_of, median_of
from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.tracks import Tracks
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.sampling.stamps import off_line

# Turns this large from one sample to the next are key poses, or else nothing but noise.
SPARSE_DEGREES = 35
# Below this rate, in Hz, people and cameras move more between samples than noise explains.
SPARSE_RATE = 4
# The stray of drift grows as the square root of a step's duration, and that of motion faster.
_STRAY_EXPONENT = 0.65
_LEAST_UNEVENNESS = 1.7
_FEWEST_KEY_FRAMES = 16
NAME_A_STRENGTH = "name a strength, with --strength (strength= in Python); 0 only fills gaps"


def too_sparse_message(reason: str, outcome: str) -> str:
    return f"the samples are too far apart to tell noise from motion ({reason}), so {outcome}"


def step_angles(geometry: Geometry, points: Tensor, usable: Tensor) -> Tensor:
    """`(N, T - 1)`; NaN where a sample is missing."""
    angles = length_of(geometry.log(points[..., :-1], points[..., 1:])[-3:])
    return angles.masked_fill(~(usable[:, 1:] & usable[:, :-1]), torch.nan)


def key_poses(geometry: Geometry, tracks: Tracks) -> Tensor:
    """`(N,)`: whether even the smallest steps are large."""
    if not geometry.is_rotation or tracks.points.shape[-1] < 2:
        return torch.zeros_like(tracks.usable[:, 0])
    angles = step_angles(geometry, tracks.points, tracks.usable)
    small, large = (angles <= math.radians(SPARSE_DEGREES)), (angles > math.radians(SPARSE_DEGREES))
    return large.sum(-1) > 3 * small.sum(-1)


def key_frames(repair: Repair, tracks: Tracks) -> Tensor:
    """`(N,)`: whether samples stray further from their neighbours' line where those are far apart.

    Noise does not know how long a step is. So what is rough in such a sequence is its motion.
    """
    points, usable = tracks.points, tracks.usable
    if points.shape[-1] < _FEWEST_KEY_FRAMES:
        return torch.zeros_like(usable[:, 0])
    steps, middle = tracks.clock.diff(), points[..., 1:-1]
    early, late = steps[:, :-1], steps[:, 1:]
    left, right = (
        repair.geometry.log(middle, side) for side in (points[..., :-2], points[..., 2:])
    )
    strays = length_of(repair.quantities(off_line(left, right, -early, late)))
    # A repeated sample says nothing of how far the motion strays.
    usable = usable & ~functional.pad((points.diff() == 0).flatten(0, -3).all(0), [1, 0])
    spans = (early * late).sqrt().masked_fill(~usable.unfold(-1, 3, 1).all(-1), torch.nan)
    short, long = (spans.nanquantile(share, -1, keepdim=True) for share in (1 / 3, 2 / 3))

    def growth(values: Tensor) -> Tensor:
        """From the third with the shortest spans to that with the longest."""
        near, far = (
            median_of(values.masked_fill(~third, torch.nan))
            for third in (spans <= short, spans >= long)
        )
        return (far + 1e-12) / (near + 1e-12)

    at_rest, unevenness = strays.amax(-1) == 0, growth(spans)
    grows = growth(strays) > unevenness**_STRAY_EXPONENT
    return (unevenness > _LEAST_UNEVENNESS) & (grows | at_rest).all(0) & grows.any(0)
