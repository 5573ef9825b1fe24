"""Clean a skeleton in its joints' own frames and in the world's, and weigh the results.

A solver's glitch in the pelvis is undone in the thigh, and shows in the world in the pelvis alone.
Noise in a shoulder moves the whole arm, and shows in the joints' frames in the shoulder alone.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from torch_pyramid.denoising.quantities import shifted, window_sum
from torch_pyramid.denoising.tracks import Tracks
from torch_pyramid.manifolds import quaternions
from torch_pyramid.manifolds.skeletons import (
    SMPL_PARENTS,
    joint_positions,
    most_below,
    to_local,
    to_world,
)

# Results are judged within this many doublings of a sample.
_NEARBY = 3
# Changes within this factor in energy count the same.
_ALIKE = 1.5
# Then the views count this much: together in the joints' frames, alone, and together in the world.
_TRUST = (1, 4, 2)
# A path's correction counts if it leaves this share of the calm joints' roughness; fully from that.
_DOUBTFUL, _SURE = 0.5, 0.25
# SMPL's files hold no bones. These are the heights of hips, knees and ankles below their parents.
_SMPL_LEGS = {1: 0.09, 2: 0.09, 4: 0.38, 5: 0.38, 7: 0.4, 8: 0.4}


def as_skeleton(
    tracks: Tracks, alone: Tensor, parents: list[int], clean: Callable[[Tracks], Tensor]
) -> Tensor:
    """`alone` is cleaned joint by joint, and `clean` takes a whole skeleton of quaternions."""
    shape, given = (-1, len(parents)), tracks.points[-4:]

    def in_world(turns: Tensor) -> Tensor:
        return to_world(turns.unflatten(1, shape), parents).flatten(1, 2)

    local = clean(tracks._replace(points=given))
    world = in_world(torch.where(tracks.usable, given, local))
    views = [in_world(local), in_world(alone[-4:]), clean(tracks._replace(points=world))]
    # All remove the same noise. Where one moves a bone far more than another, it has hit motion.
    changes = torch.stack([quaternions.between(world, view) for view in views])
    energies = window_sum(changes.square().sum(1) * tracks.usable, _NEARBY) + 1e-12
    ways = torch.stack([quaternions.between(views[0], view) for view in views])
    weights = (_ALIKE * energies.amin(0) / energies).clamp(max=1)[:, None] ** 4
    weights = weights * weights.new_tensor(_TRUST)[:, None, None, None]
    way = (weights * ways).sum(0) / weights.sum(0)
    turns = to_local(quaternions.advance(views[0], way).unflatten(1, shape), parents).flatten(1, 2)
    is_locked = (given == given[..., :1]).all(0).all(-1, keepdim=True)
    is_rounding = quaternions.between(local, turns).abs().amax(0) < 1e-9
    turns = torch.where(is_locked | is_rounding, local, turns)
    if len(alone) == len(turns):
        return turns
    return _without_new_jumps(tracks, torch.cat([alone[:3], turns]), parents)


def _without_new_jumps(tracks: Tracks, cleaned: Tensor, parents: list[int]) -> Tensor:
    """Poses show where the joints are. A glitch that the next joints undo is no noise."""
    shape = -1, len(parents)
    given = torch.where(tracks.usable, tracks.points, cleaned).unflatten(1, shape)
    offsets, turns = cleaned.unflatten(1, shape).split([3, 4])
    is_inner = (shifted(tracks.usable, 1) & shifted(tracks.usable, -1)).unflatten(0, shape)
    legs = torch.zeros_like(offsets[:, :1, :, :1])
    if parents in SMPL_PARENTS.values():
        legs[1, 0, [*_SMPL_LEGS], 0] = -legs.new_tensor([*_SMPL_LEGS.values()])
    legs = legs * ~offsets.any(0).any(-1, keepdim=True)

    def roughness(offsets: Tensor, turns: Tensor, doublings: int) -> Tensor:
        points = joint_positions(turns, offsets + legs, parents)
        bends = (shifted(points, 1) + shifted(points, -1) - 2 * points) * is_inner
        return window_sum(bends.square().sum(0), doublings) + torch.finfo(bends.dtype).tiny

    # A joint that has got rougher takes back the turns of all that it hangs from.
    harm = (roughness(offsets, turns, 2) / roughness(given[:3], given[3:], 2) - 1).clamp(0, 1)
    turns = quaternions.advance(
        turns, most_below(harm, parents) * quaternions.between(turns, given[3:])
    )
    # The root's path is corrected as far as that calms the calmest joints, such as planted feet.
    is_root = torch.tensor(parents, device=given.device)[:, None] < 0
    before = torch.where(is_root, given[:3], offsets)
    rough, calm = (roughness(path, turns, _NEARBY) for path in (before, offsets))
    left = (torch.softmax(-2 * rough.log(), 1) * calm / rough).sum(1, keepdim=True)
    share = ((_DOUBTFUL - left) / (_DOUBTFUL - _SURE)).clamp(0, 1)
    return torch.cat([torch.lerp(before, offsets, share), turns]).flatten(1, 2)
