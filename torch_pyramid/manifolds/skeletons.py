"""Joints that hang from one another. Quaternions are `(4, ..., joints, T)`."""

import operator
from collections.abc import Iterable

import torch
from torch import Tensor

from torch_pyramid.manifolds import quaternions

_BODY = [-1, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 9, 12, 13, 14, 16, 17, 18, 19]


def _with_hands(parents: list[int]) -> list[int]:
    """Five fingers of three joints on each wrist."""
    fingers = [wrist for wrist in (20, 21) for _ in range(15)]
    return parents + [len(parents) + k - 1 if k % 3 else wrist for k, wrist in enumerate(fingers)]


# By their number of joints: the body alone, SMPL, SMPL-H and SMPL-X.
SMPL_PARENTS = {
    len(parents): parents
    for parents in (_BODY, [*_BODY, 20, 21], _with_hands(_BODY), _with_hands([*_BODY, 15, 15, 15]))
}


def checked_parents(parents: Iterable[int]) -> list[int]:
    """As a list. They may come in any order."""
    try:
        found = [operator.index(parent) for parent in parents]
    except TypeError:
        raise TypeError(f"parents must be integers, one for each joint; got {parents!r}") from None
    if len(_from_the_roots(found)) < len(found):
        raise ValueError(
            f"parents must give each joint's parent, or -1 for a root, without a loop; got {found}"
        )
    return found


def _from_the_roots(parents: list[int]) -> list[int]:
    order = [joint for joint, parent in enumerate(parents) if parent == -1]
    for known in order:
        order += [joint for joint, parent in enumerate(parents) if parent == known]
    return order


def to_world(local: Tensor, parents: list[int]) -> Tensor:
    """From each joint's rotation in its parent's frame."""
    world = list(local.unbind(-2))
    for joint in _from_the_roots(parents):
        if parents[joint] >= 0:
            world[joint] = quaternions.product(world[parents[joint]], world[joint])
    return torch.stack(world, -2)


def to_local(world: Tensor, parents: list[int]) -> Tensor:
    """The inverse of `to_world`."""
    is_root = torch.tensor(parents, device=world.device)[:, None] < 0
    local = quaternions.product(quaternions.inverse(world[..., parents, :]), world)
    return torch.where(is_root, world, local)


def most_below(values: Tensor, parents: list[int]) -> Tensor:
    """Of `(..., joints, T)`, for each joint the largest among all that hang from it, or 0."""
    most = torch.zeros_like(values)
    for joint in reversed(_from_the_roots(parents)):
        if (parent := parents[joint]) >= 0:
            own = values[..., joint, :].maximum(most[..., joint, :])
            most[..., parent, :] = most[..., parent, :].maximum(own)
    return most


def joint_positions(local: Tensor, offsets: Tensor, parents: list[int]) -> Tensor:
    """`(3, ..., joints, T)` in the world, from each joint's offset in its parent's frame."""
    points, turns = list(offsets.unbind(-2)), to_world(local, parents).unbind(-2)
    for joint in _from_the_roots(parents):
        if (parent := parents[joint]) >= 0:
            points[joint] = points[parent] + quaternions.rotate(turns[parent], points[joint])
    return torch.stack(points, -2)
