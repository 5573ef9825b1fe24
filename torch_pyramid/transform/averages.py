"""Sliding weighted averages on a manifold: the tangent mean, by increments or by windows."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid._modes import is_concrete
from torch_pyramid.filters.laurent import Array
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import (
    alternate,
    fold,
    head,
    interleave,
    last_index,
    take,
    take_around,
    walk,
)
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
    """A `Stencil` applied to planes: two phases double their length, and one halves it.

    The weights are an argument of `forward` because they may be learned.
    """

    def __init__(self, geometry: Geometry, stencil: Stencil, boundary: str) -> None:
        super().__init__()
        self.geometry, self.boundary = geometry, boundary
        self.phases, self.size = stencil.weights.shape
        self.start, self.step = stencil.start, stencil.step
        self.spacing = 2 if stencil.evens else 1
        layout = (self.phases, self.size, self.start, self.step, self.spacing)
        self.recipe = " ".join(map(str, (geometry.name, type(self).__name__, boundary, *layout)))

    def prepare(self, weights: Tensor) -> Tensor:
        """Weights `(..., phases, size)` in the form that `forward` takes."""
        return weights

    def window_count(self, points: Tensor) -> int:
        return points.shape[-1] if self.phases == 2 else (points.shape[-1] + 1) // 2


class IncrementAverage(Average):
    """The tangent mean on a Lie group: one logarithm per sample, then a convolution."""

    def __init__(self, geometry: Geometry, stencil: Stencil, boundary: str) -> None:
        super().__init__(geometry, stencil, boundary)
        self.convolution = RowConvolution(self.phases, self.size - 1, self.step)

    def prepare(self, weights: Tensor) -> Tensor:
        """An increment counts for all the weight beyond it, as seen from the base point."""
        ahead = torch.arange(self.size - 1, device=weights.device) >= -self.start
        return self.convolution.band(ahead.to(weights.dtype) - weights.cumsum(-1)[..., :-1])

    def forward(self, points: Tensor, weights: Tensor, lengths: Tensor | None) -> Tensor:
        return self.by_increments(points, weights, lengths)

    def by_increments(self, points: Tensor, weights: Tensor, lengths: Tensor | None) -> Tensor:
        layout = self.convolution.layout_for(points)
        count = self.window_count(points)
        needed = self.convolution.input_length(count, layout) + 1
        extended, _, direction = self.extend(points, lengths, needed)
        averages = interleave(self.along(extended, weights, direction, layout))
        return head(averages, count * self.phases) if layout == "blocked" else averages

    def extend(
        self, points: Tensor, lengths: Tensor | None, count: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """`count` samples from the first window on, their indices, and the direction from each."""
        index, direction = walk(points, lengths, self.start, count, self.spacing, self.boundary)
        if not torch.jit.is_scripting():
            if lengths is None and is_concrete(points) and points.numel() >= 16384:
                inner = points[..., :: self.spacing]
                return (
                    torch.cat(take_around(inner, points, index, -self.start), -1),
                    index,
                    direction,
                )
        return take(points, index), index, direction

    def along(self, extended: Tensor, weights: Tensor, direction: Tensor, layout: str) -> Tensor:
        """The average of every whole window of what `extend` gives, to `interleave`."""
        increments = self.geometry.log(extended[..., :-1], extended[..., 1:])
        if self.boundary == "geodesic":
            # Mirrored stretches run backwards; turned around, they carry the motion on.
            increments = increments * direction[..., :-1]
        if layout == "blocked":
            count = increments.shape[-1] - (self.convolution.span - 1) * self.convolution.block
            base = extended[..., -self.start : count - self.start : self.step]
            if self.phases == 2:
                base = alternate(base, base)
            offsets = self.convolution.interleaved(increments, weights)
            return self.geometry.exp(base, offsets[..., : base.shape[-1]]).unsqueeze(-2)
        count = extended.shape[-1] - self.size + 1
        base = extended[..., None, -self.start : count - self.start : self.step]
        return self.geometry.exp(base, self.convolution(increments, weights, layout))


class FlatAverage(IncrementAverage):
    """Fixed weights on a vector space, where a long sequence can be convolved as it is."""

    def __init__(self, geometry: Geometry, stencil: Stencil, boundary: str) -> None:
        super().__init__(geometry, stencil, boundary)
        self.direct = RowConvolution(self.phases, self.size, self.step)
        self.band = self.direct.band(torch.from_numpy(stencil.weights))

    def forward(self, points: Tensor, weights: Tensor, lengths: Tensor | None) -> Tensor:
        if not torch.jit.is_scripting():
            if lengths is None and self.direct.layout_for(points) == "blocked":
                # Each end is then mirrored only once.
                if points.shape[-1] > self.spacing * (self.size + self.direct.block):
                    return self.directly(points)
        return self.by_increments(points, weights, lengths)

    def directly(self, points: Tensor) -> Tensor:
        count, inner = self.window_count(points), points[..., :: self.spacing]
        needed = self.direct.input_length(count, "blocked")
        index = walk(points, None, self.start, needed, self.spacing, self.boundary)[0]
        before, middle, after = take_around(inner, points, index, -self.start)
        if self.boundary == "geodesic":
            before, after = before.lerp(inner[..., :1], 2), after.lerp(inner[..., -1:], 2)
        extended = torch.cat([before, middle, after], -1)
        return head(self.direct.interleaved(extended, self.band.to(points)), count * self.phases)


class WindowAverage(Average):
    """The tangent mean on any manifold: logarithms of the whole window at its base point."""

    def forward(self, points: Tensor, weights: Tensor, lengths: Tensor | None) -> Tensor:
        windows = self.windows(points, self.window_count(points), lengths)
        return interleave(self.mean(windows, weights))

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

    def forward(self, points: Tensor, weights: Tensor, lengths: Tensor | None) -> Tensor:
        return points[..., ::2].contiguous()
