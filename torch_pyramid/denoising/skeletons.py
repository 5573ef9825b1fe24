"""Clean a skeleton in its joints' own frames and in the world's, and weigh the two.

A solver's glitch in the pelvis is undone in the thigh, and shows in the world in the pelvis alone.
Noise in a shoulder moves the whole arm, and shows in the joints' frames in the shoulder alone.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from torch_pyramid.denoising.streams import window_sum
from torch_pyramid.denoising.tracks import Tracks
from torch_pyramid.manifolds import quaternions
from torch_pyramid.manifolds.skeletons import to_local, to_world

# The two views are weighed by what they change within this many doublings of a sample.
_NEARBY = 3


def with_world_view(
    tracks: Tracks, cleaned: Tensor, parents: list[int], clean: Callable[[Tracks], Tensor]
) -> Tensor:
    """`cleaned` is from the joints' own frames, and `clean` takes tracks of quaternions."""
    given, local, shape = tracks.points[-4:], cleaned[-4:], (-1, len(parents))
    world, first = (
        to_world(turns.unflatten(1, shape), parents).flatten(1, 2)
        for turns in (torch.where(tracks.usable, given, local), local)
    )
    second = clean(tracks._replace(points=world))
    # Both views remove the same noise. Where one moves a bone far more, it has hit motion.
    changes = torch.stack([quaternions.between(world, view) for view in (first, second)])
    energies = window_sum(changes.square().sum(1) * tracks.usable, _NEARBY) + 1e-12
    weight = torch.sigmoid(2 * (energies[0] / energies[1]).log())
    both = quaternions.advance(first, weight * quaternions.between(first, second))
    both = to_local(both.unflatten(1, shape), parents).flatten(1, 2)
    is_locked = (given == given[..., :1]).all(0).all(-1, keepdim=True)
    is_rounding = quaternions.between(local, both).abs().amax(0) < 1e-9
    return torch.cat([cleaned[:-4], torch.where(is_locked | is_rounding, local, both)])
