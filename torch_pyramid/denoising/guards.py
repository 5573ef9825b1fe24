"""What no denoiser should touch, such as a rest pose or key frames, and spikes that must go.

Shapes are those of `Sequences`. These rules are plain code, and hold whatever the model.
"""

import math

import torch
from torch import Tensor

from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.streams import local_mean, shifted
from torch_pyramid.manifolds.geometry import Geometry

# Turns this large from one sample to the next are key poses, or else nothing but noise.
SPARSE_ANGLE = math.radians(35)
_HALF_TURN = math.radians(160)


def _step_angles(geometry: Geometry, points: Tensor, usable: Tensor) -> Tensor:
    """`(N, T - 1)`; NaN where a sample is missing."""
    angles = _length(geometry.log(points[..., :-1], points[..., 1:])[-3:])
    return angles.masked_fill(~(usable[:, 1:] & usable[:, :-1]), torch.nan)


def rest_poses(geometry: Geometry, points: Tensor, usable: Tensor, joints: int) -> Tensor:
    """`(N,)`: whether the first sample is a rest pose that was put before the motion.

    Either it is a round number, a turn about one axis or none, that the motion leaps away from; or
    most of the moving joints of a skeleton leap at once.
    """
    if not geometry.is_rotation or points.shape[-1] < 4:
        return torch.zeros_like(usable[:, 0])
    angles = _step_angles(geometry, points[..., :65], usable[:, :65])
    usual = angles[:, 1:].nanmedian(-1).values
    leaps = angles[:, 0] > 6 * usual + 1e-4
    is_round = (points[-4:-1, :, 0].abs() < 1e-6).sum(0) >= 2
    leapers, movers = (
        flags.reshape(-1, joints).sum(1) for flags in (leaps, leaps | (usual > 1e-6))
    )
    together = (2 * leapers > movers) & (leapers >= 3)
    by_number = (leaps & is_round).reshape(-1, joints).any(1)
    spread = (together | (by_number & (4 * leapers >= movers))).repeat_interleave(joints)
    return (spread | (leaps & is_round)) & usable[:, 0] & usable[:, 1:].any(-1)


def too_sparse(geometry: Geometry, points: Tensor, usable: Tensor) -> Tensor:
    """`(N,)`: whether even the smallest steps are too large to tell noise from motion."""
    if not geometry.is_rotation or points.shape[-1] < 2:
        return torch.zeros_like(usable[:, 0])
    return _step_angles(geometry, points, usable).nanquantile(0.25, -1) > SPARSE_ANGLE


def key_frames(repair: Repair, points: Tensor, usable: Tensor, clock: Tensor) -> Tensor:
    """`(N,)`: whether samples stray further from their neighbours' line where those are far apart.

    Noise does not know how long a step is. So what is rough in such a sequence is its motion.
    """
    if points.shape[-1] < 16:
        return torch.zeros_like(usable[:, 0])
    steps, log = clock.diff(), repair.geometry.log
    early, late, middle = steps[:, :-1], steps[:, 1:], points[..., 1:-1]
    off_line = log(middle, points[..., :-2]) * late + log(middle, points[..., 2:]) * early
    strays = _length(repair.streams(off_line)) / (early + late)
    spans = (early * late).sqrt().masked_fill(~usable.unfold(-1, 3, 1).all(-1), torch.nan)
    short, long = (spans.nanquantile(share, -1, keepdim=True) for share in (1 / 3, 2 / 3))

    def growth(values: Tensor) -> Tensor:
        """From the third with the shortest spans to that with the longest."""
        near, far = (
            values.masked_fill(~third, torch.nan).nanmedian(-1).values
            for third in (spans <= short, spans >= long)
        )
        return (far + 1e-12) / (near + 1e-12)

    # The stray of drift grows with the square root of the span, and that of motion more quickly.
    at_rest, unevenness = strays.amax(-1) == 0, growth(spans)
    grows = growth(strays) > unevenness**0.65
    return (unevenness > 1.7) & (grows | at_rest).all(0) & grows.any(0)


def noise_free(
    repair: Repair, points: Tensor, lengths: Tensor, usable: Tensor
) -> tuple[Tensor, Tensor]:
    """`(G, N, T)`: where most samples nearby lie on a smooth curve; `(N, T)`: lone spikes there.

    Noise never pauses. So whatever is abrupt in such a stretch was meant, unless it is a single
    sample that its neighbours do not lead up to.
    """
    neighbours = repair.neighbours(points, lengths)
    _, far_left, left, _, right, far_right, _ = neighbours.unbind(-2)
    fourth, sound = repair.roughness(neighbours, usable)
    roughness, step = _length(fourth), _length(right - left) / 2
    usual_step = local_mean((step + 1e-12).log(), sound, 5).exp()
    calm = roughness <= 2e-3 * usual_step + 1e-11
    clean = local_mean(calm.to(sound.dtype), sound, 6) > 0.5
    bend = _length(far_left + far_right - left - right) + _length(
        (far_right - far_left) / 2 - right + left
    )
    spikes = (clean & (_length(left + right) > 40 * bend + 4 * step + 1e-9)).any(0) & (sound > 0)
    return clean, spikes & ~shifted(spikes, 1) & ~shifted(spikes, -1)


def far_spikes(geometry: Geometry, points: Tensor, usable: Tensor) -> Tensor:
    """`(N, T)`: single rotations that leap far away from calm motion, and straight back.

    A half turn with no other such spike is left to the model: motion capture has those.
    """
    spikes = torch.zeros_like(usable)
    if not geometry.is_rotation or points.shape[-1] < 5:
        return spikes
    before, away, back, after = _step_angles(geometry, points, usable).unfold(-1, 4, 1).unbind(-1)
    across = _length(geometry.log(points[..., 1:-3], points[..., 3:-1])[-3:])
    leap = away.minimum(back)
    found = leap > (2 * (before.minimum(after) + across)).clamp_min(SPARSE_ANGLE)
    spikes[:, 2:-2] = found & ((leap < _HALF_TURN) | (found.sum(-1, keepdim=True) > 1))
    return spikes


def _length(streams: Tensor) -> Tensor:
    return streams.square().sum(0).sqrt()


def with_signs_of(geometry: Geometry, points: Tensor, given: Tensor) -> Tensor:
    """Each quaternion on the side of the one that the user gave."""
    if not geometry.is_rotation:
        return points
    opposite = (points[-4:] * given[-4:]).sum(0) < 0
    return torch.cat([points[:-4], torch.where(opposite, -points[-4:], points[-4:])])
