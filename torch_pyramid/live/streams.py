"""Tangents as *streams* `(N, G, d, ...)`: groups of components that are filtered together.

A pose has two, each angle is one, and a vector has one for every three channels.
"""

import torch
from torch import Tensor, nn

from torch_pyramid.manifolds.geometry import Geometry


class Streams(nn.Module):
    def __init__(self, geometry: Geometry) -> None:
        super().__init__()
        self.most = {"angle": 1, "sphere": 1 << 30}.get(geometry.name, 3)

    def shape(self, components: int) -> tuple[int, int]:
        size = min(components, self.most)
        return (components + size - 1) // size, size

    def forward(self, tangent: Tensor) -> Tensor:
        """From `(c, N, L)` to `(N · G, d, L)`, filled up with zeros."""
        groups, size = self.shape(tangent.shape[0])
        rows = tangent.transpose(0, 1)
        if groups * size > tangent.shape[0]:
            rows = nn.functional.pad(rows, [0, 0, 0, groups * size - tangent.shape[0]])
        return rows.reshape(-1, size, tangent.shape[-1])

    def back(self, streams: Tensor, components: int) -> Tensor:
        groups, size = self.shape(components)
        return streams.reshape(-1, groups * size, streams.shape[-1])[:, :components].transpose(0, 1)

    def shared(self, values: Tensor, components: int) -> Tensor:
        """From `(N, L)` to `(N · G, L)`."""
        groups = self.shape(components)[0]
        return values if groups == 1 else torch.stack([values] * groups, 1).flatten(0, 1)
