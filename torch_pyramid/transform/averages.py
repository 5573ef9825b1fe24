"""Sliding weighted averages on a manifold: the tangent mean, by increments or by windows."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid.filters.laurent import Array
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import fold, last_index, take
from torch_pyramid.transform.convolution import RowConvolution


@dataclass(frozen=True)
class Stencil:
    """Output `j·phases + p` averages the samples `j·step + start + k` with `weights[p, k]`.

    The window always holds sample `j·step`, its base point. With `evens`, "the samples" are the
    even-indexed ones, and the boundary rule continues those.
    """

    weights: Array
    start: int
    step: int = 1
    evens: bool = False

    @staticmethod
    def around_base(weights: Array, start: int, step: int = 1, evens: bool = False) -> "Stencil":
        """Widen a window with zero weights until it holds its base point and one more sample."""
        before = max(start, 0)
        after = max(1 - start - weights.shape[1], 2 - before - weights.shape[1], 0)
        return Stencil(np.pad(weights, ((0, 0), (before, after))), start - before, step, evens)

    @property
    def reach(self) -> int:
        """How many input samples to either side an output can depend on."""
        return max(-self.start, self.start + self.weights.shape[1] - 1) * (2 if self.evens else 1)


class Average(nn.Module):
    """A `Stencil` applied to planes. `forward(points, weights, count, lengths)` gives `count` outputs.

    The weights are an argument because they may be learned; the stencil fixes their places.
    """

    def __init__(self, geometry: Geometry, stencil: Stencil, boundary: str) -> None:
        super().__init__()
        self.geometry, self.boundary = geometry, boundary
        self.phases, self.size = stencil.weights.shape
        self.start, self.step = stencil.start, stencil.step
        self.spacing = 2 if stencil.evens else 1

    def window_count(self, count: int) -> int:
        return (count + self.phases - 1) // self.phases

    def base_points(self, points: Tensor, count: int, phases: int) -> Tensor:
        index = torch.arange(count, device=points.device) // phases * (self.step * self.spacing)
        return take(points, index)


class IncrementAverage(Average):
    """The tangent mean on a Lie group: one logarithm per sample, then a convolution."""

    def __init__(self, geometry: Geometry, stencil: Stencil, boundary: str) -> None:
        super().__init__(geometry, stencil, boundary)
        self.convolution = RowConvolution(self.phases, self.size - 1, self.step)

    def forward(
        self, points: Tensor, weights: Tensor, count: int, lengths: Tensor | None
    ) -> Tensor:
        blocked = self.convolution.is_blocked(points)
        needed = self.convolution.input_length(self.window_count(count), blocked)
        positions = torch.arange(needed + 1, device=points.device) + self.start
        index = fold(positions, last_index(points, lengths) // self.spacing, self.boundary)
        extended = take(points, index * self.spacing)
        increments = self.geometry.log(extended[..., :-1], extended[..., 1:])
        if self.boundary == "geodesic":
            # Mirrored stretches run backwards; turned around, they carry the motion on.
            increments = increments * (index[..., 1:] - index[..., :-1]).to(points.dtype)
        # An increment counts for all the weight beyond it, as seen from the base point.
        ahead = torch.arange(self.size - 1, device=points.device) >= -self.start
        running = ahead.to(weights.dtype) - weights.cumsum(-1)[:, :-1]
        offsets = self.convolution(increments, running, blocked)[..., :count]
        return self.geometry.exp(self.base_points(points, count, self.phases), offsets)


class WindowAverage(Average):
    """The tangent mean on any manifold: logarithms of the whole window at its base point."""

    def forward(
        self, points: Tensor, weights: Tensor, count: int, lengths: Tensor | None
    ) -> Tensor:
        windows = self.windows(points, self.window_count(count), lengths)
        return self.mean(windows, weights).transpose(-1, -2).flatten(-2)[..., :count]

    def mean(self, windows: Tensor, weights: Tensor) -> Tensor:
        """From windows `(..., size, n)` to means `(..., phases, n)`."""
        return self.tangent_mean(windows, weights)

    def tangent_mean(self, windows: Tensor, weights: Tensor) -> Tensor:
        base = windows.narrow(-2, -self.start, 1)
        return self.geometry.exp(base, weights @ self.geometry.log(base, windows))

    def windows(self, points: Tensor, count: int, lengths: Tensor | None) -> Tensor:
        last = last_index(points, lengths) // self.spacing
        before = torch.arange(self.size, device=points.device)
        positions = (
            torch.arange((count - 1) * self.step + self.size, device=points.device) + self.start
        )
        extended = take(points, fold(positions, last, self.boundary) * self.spacing)
        if self.boundary == "geodesic":
            extended = self.turn_around(extended, points, positions, last)
        index = before.unsqueeze(1) + torch.arange(count, device=points.device) * self.step
        return take(extended, index.flatten()).unflatten(-1, (self.size, count))

    def turn_around(
        self, mirrored: Tensor, points: Tensor, positions: Tensor, last: Tensor
    ) -> Tensor:
        """Reflect the samples beyond each end through that end, so that a geodesic carries on."""
        beyond = positions > last
        end = take(points, beyond * last * self.spacing)
        other_end = take(points, ~beyond * last * self.spacing)
        # A filter longer than the signal passes both ends, maybe many times.
        passes = ((-positions).maximum(positions - last) - 1).clamp_min(0) // last.clamp_min(1)
        direction, laps = 2 * (passes % 2) - 1, (passes + 1) // 2 * 2
        tangent = direction * self.geometry.log(end, mirrored) - laps * self.geometry.log(
            end, other_end
        )
        return torch.where(beyond | (positions < 0), self.geometry.exp(end, tangent), mirrored)


class Subsample(Average):
    """The decimation of an interpolating mask, whose only weight is on the base point."""

    def forward(
        self, points: Tensor, weights: Tensor, count: int, lengths: Tensor | None
    ) -> Tensor:
        return self.base_points(points, count, 1)
