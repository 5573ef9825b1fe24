"""The points of a skeleton's joints."""

import torch
from torch import Tensor

from torch_pyramid.io.bvh.motion import BvhSource
from torch_pyramid.io.recording import Recording
from torch_pyramid.manifolds import quaternions

_THIGH_METRES = 0.42


def joint_points(skeleton: Recording) -> Tensor:
    """`(joints, T, 3)` in the world. Files come in any unit, so the longest bone is a thigh."""
    if not isinstance(skeleton.source, BvhSource) or skeleton.positions is None:
        raise ValueError("only a BVH file says how its joints are linked")
    offsets, turns = (x.movedim(-1, 1) for x in (skeleton.positions, skeleton.rotations))
    placed: dict[int, tuple[Tensor, Tensor]] = {}
    for joint, point, turn in zip(skeleton.source.joints, offsets, turns, strict=True):
        if id(joint.parent) in placed:
            origin, frame = placed[id(joint.parent)]
            point, turn = (
                origin + quaternions.rotate(frame, point),
                quaternions.product(frame, turn),
            )
        placed[id(joint)] = point, turn
    points = torch.stack([point.T for point, _ in placed.values()])
    return points * _THIGH_METRES / skeleton.positions[1:, 0].norm(dim=-1).max()
