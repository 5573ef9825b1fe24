"""What was put there on purpose, and stays whatever the model: rest poses and exact motion."""

import torch
from torch import Tensor

from torch_pyramid.denoising.quantities import length_of, local_mean, median_of, shifted
from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.rules.sparse import step_angles
from torch_pyramid.denoising.tracks import Tracks
from torch_pyramid.manifolds.geometry import Geometry

# A first step of this many usual ones is a leap.
_LEAP = 6
# A sample is calm if its fourth difference is below this share of the usual step.
_CALM = 2e-3
# A lone spike stands off its neighbours by this many of their bends, and this many of their steps.
_SPIKE_BENDS, _SPIKE_STEPS = 40, 4


def rest_poses(geometry: Geometry, tracks: Tracks) -> Tensor:
    """`(N,)`: whether the first sample is a rest pose that was put before the motion.

    Either it is a round number, a turn about one axis or none, that the motion leaps away from; or
    most of the moving joints of a skeleton leap at once.
    """
    points, usable, joints = tracks.points, tracks.usable, tracks.joints
    if not geometry.is_rotation or points.shape[-1] < 4:
        return torch.zeros_like(usable[:, 0])
    angles = step_angles(geometry, points[..., :65], usable[:, :65])
    usual = median_of(angles[:, 1:])
    leaps = angles[:, 0] > _LEAP * usual + 1e-4
    is_round = (points[-4:-1, :, 0].abs() < 1e-6).sum(0) >= 2
    leapers, movers = (
        flags.reshape(-1, joints).sum(1) for flags in (leaps, leaps | (usual > 1e-6))
    )
    together = (2 * leapers > movers) & (leapers >= 3)
    by_number = (leaps & is_round).reshape(-1, joints).any(1)
    spread = (together | (by_number & (4 * leapers >= movers))).repeat_interleave(joints)
    return (spread | (leaps & is_round)) & usable[:, 0] & usable[:, 1:].any(-1)


def noise_free(repair: Repair, tracks: Tracks, strength: float) -> tuple[Tensor, Tensor]:
    """`(G, N, T)`: where most samples nearby lie on a smooth curve; `(N, T)`: lone spikes there.

    Noise never pauses. So whatever is abrupt in such a stretch was meant, unless it is a single
    sample that its neighbours do not lead up to. Noise that was interpolated to a higher rate does
    pause, so a higher strength asks for a larger share of calm samples.
    """
    neighbours = repair.neighbours(tracks.points, tracks.lengths)
    _, far_left, left, _, right, far_right, _ = neighbours.unbind(-2)
    fourth, sound = repair.roughness(neighbours, tracks.usable)
    step = length_of(right - left) / 2
    usual_step = local_mean((step + 1e-12).log(), sound, 5).exp()
    calm = length_of(fourth) <= _CALM * usual_step + 1e-11
    calm_share = local_mean(calm.to(sound.dtype), sound, 6)
    bend = length_of(far_left + far_right - left - right) + length_of(
        (far_right - far_left) / 2 - right + left
    )
    stands_off = length_of(left + right) > _SPIKE_BENDS * bend + _SPIKE_STEPS * step + 1e-9
    spikes = ((calm_share > 0.5) & stands_off).any(0) & (sound > 0)
    lone = spikes & ~shifted(spikes, 1) & ~shifted(spikes, -1)
    return calm_share > 1 - 0.5 / max(strength, 1), lone
