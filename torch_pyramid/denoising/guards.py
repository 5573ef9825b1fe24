"""What no denoiser should touch: a rest pose, motion without noise, and sparse key poses.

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


def _step_angles(geometry: Geometry, points: Tensor, usable: Tensor) -> Tensor:
    """`(N, T - 1)`; NaN where a sample is missing."""
    angles = geometry.log(points[..., :-1], points[..., 1:])[-3:].square().sum(0).sqrt()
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


def _length(streams: Tensor) -> Tensor:
    return streams.square().sum(0).sqrt()


def with_signs_of(geometry: Geometry, points: Tensor, given: Tensor) -> Tensor:
    """Each quaternion on the side of the one that the user gave."""
    if not geometry.is_rotation:
        return points
    opposite = (points[-4:] * given[-4:]).sum(0) < 0
    return torch.cat([points[:-4], torch.where(opposite, -points[-4:], points[-4:])])
