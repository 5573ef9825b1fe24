"""The points of a skeleton's joints."""

from torch import Tensor

from torch_pyramid.io.recording import Recording
from torch_pyramid.manifolds.skeletons import joint_positions

_THIGH_METRES = 0.42


def joint_points(skeleton: Recording) -> Tensor:
    """`(joints, T, 3)` in the world. Files come in any unit, so the longest bone is a thigh."""
    if skeleton.parents is None or skeleton.positions is None or not skeleton.positions[1:].any():
        raise ValueError("only a BVH file says how its joints are linked")
    turns, offsets = (x.movedim(-1, 0) for x in (skeleton.rotations, skeleton.positions))
    points = joint_positions(turns, offsets, skeleton.parents).movedim(0, -1)
    return points * _THIGH_METRES / skeleton.positions[1:, 0].norm(dim=-1).max()
