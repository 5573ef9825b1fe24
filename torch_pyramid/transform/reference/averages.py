"""Sliding weighted averages on a manifold: the tangent mean, by increments or by windows."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from torch_pyramid._runtime import is_exporting, is_traced, rounded
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import (
    boundary_index,
    evens,
    halved,
    last_index,
    sources,
    take,
)
from torch_pyramid.transform.spec import Window

# Up to this many products, a convolution takes longer to set up than they take.
_FEW_PRODUCTS = 100_000


def correlate(
    signal: Tensor, kernel: Tensor, step: int, dilation: int, few: int = _FEW_PRODUCTS
) -> Tensor:
    """`out[..., p, j] = Σ_k weights[p, k] · signal[..., j·step + k·dilation]`, by a `split_kernel`.

    cuDNN rounds both factors to TF32 by default. So each is split into a part that TF32 holds
    exactly and a small rest, and their products become three channels.
    """
    if is_traced() or signal.numel() * kernel.shape[-1] > few:
        high = _leading_bits(signal)
        channels = torch.stack([signal - high, high, high], -2).flatten(0, -3)
        out = functional.conv1d(channels, kernel, stride=step, dilation=dilation)
        if out.dtype == signal.dtype:  # a scripted graph cannot switch autocast off
            return out.reshape(list(signal.shape[:-1]) + list(out.shape[-2:]))
    windows = signal.unfold(-1, (kernel.shape[-1] - 1) * dilation + 1, step)[..., ::dilation]
    return (windows.unsqueeze(-3) * kernel[:, :1]).sum(-1)


def moving_sum(signal: Tensor, size: int) -> Tensor:
    """The sums of `size` neighbours, a power of two. A running total would lose digits."""
    if not torch.jit.is_scripting():
        if is_exporting() and size > 1:  # slower to run, but one node to trace in place of many
            means = functional.avg_pool1d(signal.flatten(0, -2).unsqueeze(1), [size], [1])
            return size * means.reshape(*signal.shape[:-1], means.shape[-1])
    span = 1
    while span < size:
        signal, span = signal[..., span:] + signal[..., :-span], 2 * span
    return signal


def split_kernel(weights: Tensor) -> Tensor:
    """From `(phases, size)` to `(phases, 3, size)`, for `correlate`."""
    high = _leading_bits(weights)
    return torch.stack([weights, high, weights - high], -2)


def _leading_bits(x: Tensor) -> Tensor:
    """In float32, x rounded to the 11 bits of TF32."""
    return rounded(x.detach(), 8192.0)


class Average(nn.Module):
    """Averages of packed points over a sliding `Window`, with `weights` `(phases, size)`.

    Each phase gives one average for every step. Taps are `dilation` samples apart.
    """

    def __init__(self, geometry: Geometry, window: Window, boundary: str) -> None:
        super().__init__()
        self.geometry, self.boundary = geometry, boundary
        self.start, self.size, self.step, self.spacing = window

    def prepared(self, weights: Tensor) -> Tensor:
        """The weights as `forward` takes them. Done once, it serves every level."""
        return weights

    def forward(
        self, points: Tensor, weights: Tensor, count: int, lengths: Tensor | None, dilation: int = 1
    ) -> Tensor:
        """`(..., phases, count)`: the first `count` averages of each phase."""
        raise NotImplementedError

    def extent(self, count: int, dilation: int) -> tuple[int, int]:
        """The first position that the windows cover, and the one after the last."""
        stop = (count - 1) * self.step + (self.start + self.size - 1) * dilation + 1
        return self.start * dilation, stop

    def samples(self, points: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor | None]:
        """Those that the windows slide over, and their lengths."""
        return (evens(points), halved(lengths)) if self.spacing == 2 else (points, lengths)


class IncrementAverage(Average):
    """The tangent mean on a Lie group: `c_j · Exp(Σ_k W_k δ_{j+k})`, `δ_i = Log(c_i⁻¹ c_{i+1})`."""

    def prepared(self, weights: Tensor) -> Tensor:
        """An increment counts for all the weight beyond it, as seen from the base point."""
        ahead = torch.arange(self.size - 1, device=weights.device) >= -self.start
        return split_kernel(ahead.to(weights.dtype) - weights.cumsum(-1)[:, :-1])

    def forward(
        self, points: Tensor, weights: Tensor, count: int, lengths: Tensor | None, dilation: int = 1
    ) -> Tensor:
        points, lengths = self.samples(points, lengths)
        first, stop = self.extent(count, dilation)
        index = sources(first, stop, points, lengths, self.boundary)
        extended = take(points, index)
        increments = self.geometry.log(extended[..., :-1], extended[..., 1:])
        if self.boundary == "geodesic":
            # Mirrored stretches run backwards; turned around, they carry the motion on.
            increments = increments * index.diff()
        base = points if self.step == 1 else evens(points)
        # Summed, increments follow motion that turns by more than π from one tap to the next.
        offsets = correlate(moving_sum(increments, dilation), weights, self.step, dilation)
        return self.geometry.exp(base.unsqueeze(-2), offsets)


class WindowAverage(Average):
    """The tangent mean on any manifold: `Exp_{c_j}(Σ_k w_k Log_{c_j} c_{j+k})`."""

    def forward(
        self, points: Tensor, weights: Tensor, count: int, lengths: Tensor | None, dilation: int = 1
    ) -> Tensor:
        points, lengths = self.samples(points, lengths)
        first, stop = self.extent(count, dilation)
        positions, last = (
            torch.arange(first, stop, device=points.device),
            last_index(points, lengths),
        )
        extended = take(points, boundary_index(positions, last, self.boundary))
        if self.boundary == "geodesic":
            extended = self.turned_around(extended, points, positions, last)
        firsts = torch.arange(count, device=points.device) * self.step
        index = torch.arange(self.size, device=points.device).unsqueeze(1) * dilation + firsts
        return self.mean(take(extended, index.flatten()).unflatten(-1, (self.size, count)), weights)

    def mean(self, windows: Tensor, weights: Tensor) -> Tensor:
        """From windows `(..., size, n)` to means `(..., phases, n)`."""
        return self.tangent_mean(windows, weights)

    def tangent_mean(self, windows: Tensor, weights: Tensor) -> Tensor:
        base = windows.narrow(-2, -self.start, 1)
        logs = self.geometry.log(base, windows).unsqueeze(-3)
        return self.geometry.exp(base, (logs * weights.unsqueeze(-1)).sum(-2))

    def turned_around(
        self, mirrored: Tensor, points: Tensor, positions: Tensor, last: Tensor
    ) -> Tensor:
        """Reflect the samples beyond each end through that end, so that a geodesic carries on."""
        beyond = positions > last
        end = take(points, beyond * last)
        other_end = take(points, ~beyond * last)
        # A filter longer than the signal passes both ends, maybe many times.
        passes = ((-positions).maximum(positions - last) - 1).clamp_min(0) // last.clamp_min(1)
        direction, laps = 2 * (passes % 2) - 1, (passes + 1) // 2 * 2
        tangent = direction * self.geometry.log(end, mirrored)
        tangent = self.geometry.within_reach(tangent - laps * self.geometry.log(end, other_end))
        return torch.where(beyond | (positions < 0), self.geometry.exp(end, tangent), mirrored)
