"""Tangents as *streams* `(d, G · N, ...)`: G groups of d components that are filtered together.

A pose has two, each angle is one, and a vector has one for every three channels.
"""

import torch
from torch import Tensor, nn

from torch_pyramid.manifolds.geometry import Geometry


class Quantities(nn.Module):
    def __init__(self, geometry: Geometry) -> None:
        super().__init__()
        is_each_alone = geometry.has_channels and geometry.has_angles
        self.most = 1 if is_each_alone else 1 << 30 if geometry.is_direction else 3
        self.has_position, self.is_angular = geometry.has_position, geometry.has_angles

    def shape(self, components: int) -> tuple[int, int]:
        size = min(components, self.most)
        return (components + size - 1) // size, size

    def forward(self, tangent: Tensor) -> Tensor:
        """From `(c, N, ...)`, filled up with zeros."""
        groups, size = self.shape(tangent.shape[0])
        if groups == 1:
            return tangent
        zeros = torch.zeros_like(tangent[: groups * size - tangent.shape[0]])
        return (
            torch.cat([tangent, zeros]).unflatten(0, (groups, size)).transpose(0, 1).flatten(1, 2)
        )

    def back(self, streams: Tensor, components: int) -> Tensor:
        groups = self.shape(components)[0]
        if groups == 1:
            return streams
        return streams.unflatten(1, (groups, -1)).transpose(0, 1).flatten(0, 1)[:components]

    def shared(self, values: Tensor, components: int) -> Tensor:
        """From `(1, N, ...)` to `(1, G · N, ...)`."""
        groups = self.shape(components)[0]
        return values if groups == 1 else torch.cat([values] * groups, 1)

    def angular(self, like: Tensor, components: int) -> Tensor:
        """Likewise: 1 where a stream is in radians, and else 0."""
        if self.has_position:
            return torch.cat([torch.zeros_like(like), torch.ones_like(like)], 1)
        return self.shared(torch.full_like(like, float(self.is_angular)), components)
