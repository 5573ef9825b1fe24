"""Move packed points `(*components, joints, T)` by arrays of quantities `(d, G, joints, T)`."""

import math

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.denoising.quantities import from_quantities, length_of
from torch_pyramid.denoising.repair import Repair
from torch_pyramid.filters.laurent import Array
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.training.examples.table import Shape


class Tangents:
    """`units` holds, for each quantity, a degree or else a centimetre."""

    def __init__(self, example: Tensor, geometry: Geometry) -> None:
        self.geometry, self.repair = geometry, Repair(geometry)
        is_angular = [False] * geometry.has_position + [geometry.has_angles]
        self.is_angular = np.array(is_angular)[:, None, None]
        self.units = np.where(self.is_angular, math.radians(1), 0.01)
        tangent = geometry.log(example[..., :1, :1], example[..., :1, :1])
        self._packed, self._quantities = (
            tangent.shape[:-2],
            self.repair.quantities(tangent).shape[:-2],
        )

    def shape(self, points: Tensor) -> Shape:
        return (*self._quantities, *points.shape[-2:])

    def moved(self, points: Tensor, quantities: Array) -> Tensor:
        like = points.new_empty(()).expand(*self._packed, *points.shape[-2:])
        return self.geometry.exp(
            points, from_quantities(torch.from_numpy(quantities).float(), like)
        )

    def between(self, starts: Tensor, ends: Tensor) -> Array:
        return self.repair.quantities(self.geometry.log(starts, ends)).numpy()

    def mean_size(self, quantities: Array) -> Array:
        """`(G, joints, 1)`: on each axis."""
        sizes = length_of(torch.from_numpy(quantities)).numpy() / math.sqrt(len(quantities))
        return sizes.sum(-1, keepdims=True) / max(1, sizes.shape[-1])
