"""The paper's pyramid in ordinary PyTorch. It runs wherever the kernels do not, and checks them."""

import torch
from torch import Tensor, nn

from torch_pyramid._runtime import is_traced, rounded
from torch_pyramid.manifolds.geometry import Geometry, components_first, components_last
from torch_pyramid.transform.boundary import (
    alternate,
    level_lengths,
    looked_up,
    repeat_last,
    take,
    zero_padding,
)
from torch_pyramid.transform.reference.averages import Average, IncrementAverage, WindowAverage
from torch_pyramid.transform.reference.intrinsic_means import InductiveAverage, KarcherAverage
from torch_pyramid.transform.spec import Call, PyramidSpec, Window

MEANS = ("tangent", "karcher", "inductive")


def _average(
    geometry: Geometry, spec: PyramidSpec, window: Window, order: list[list[int]]
) -> Average:
    if spec.mean == "inductive":
        return InductiveAverage(geometry, window, spec.boundary, order)
    if spec.mean == "karcher":
        return KarcherAverage(geometry, window, spec.boundary)
    kind = IncrementAverage if geometry.is_group else WindowAverage
    return kind(geometry, window, spec.boundary)


class ReferencePyramid(nn.Module):
    """It holds no weights: α `(2, size)` refines, and γ `(levels, size)` decimates.

    A stationary pyramid gets H in the place of γ. It smooths, and has nothing to refine.

    `lengths` has the shape `(*batch, 1)`, and counts the samples of the finest level. `decimate`
    and `refine` take weights that their average has `prepared`.
    """

    def __init__(self, geometry: Geometry, spec: PyramidSpec) -> None:
        super().__init__()
        self.geometry, self.stationary = geometry, spec.stationary
        self.decimation = _average(geometry, spec, spec.decimation, spec.decimation_order)
        self.refinement = _average(geometry, spec, spec.refinement, spec.refinement_order)

    def decimate(self, points: Tensor, gamma: Tensor, lengths: Tensor | None, depth: int) -> Tensor:
        """`(D c)_j = Σ_k γ_{j-k} c_{2k}` on packed points, or else `H c`, dilated by `2^depth`."""
        if self.stationary:
            return self.decimation(points, gamma, points.shape[-1], lengths, 1 << depth).squeeze(-2)
        return self.decimation(points, gamma, (points.shape[-1] + 1) // 2, lengths).squeeze(-2)

    def refine(self, coarse: Tensor, alpha: Tensor, count: int, lengths: Tensor | None) -> Tensor:
        """`(S c)_j = Σ_k α_{j-2k} c_k` for `j < count` on packed points, or else c itself."""
        if self.stationary:
            return coarse
        return alternate(self.refinement(coarse, alpha, coarse.shape[-1], lengths), count)

    def ends(self, lengths: Tensor | None, depth: int) -> Tensor | None:
        return level_lengths(lengths, depth, self.stationary)

    def coarsen(self, points: Tensor, gamma: Tensor, lengths: Tensor | None) -> list[Tensor]:
        """The packed sequence at every level, from the coarsest to `points` itself."""
        sequences, levels = [points], self.decimation.prepared(gamma).split(1)
        for depth in range(gamma.shape[0]):
            ends = self.ends(lengths, depth)
            sequences = [self.decimate(sequences[0], levels[-1 - depth], ends, depth)] + sequences
        return sequences

    def details(
        self, sequences: list[Tensor], alpha: Tensor, lengths: Tensor | None, rounding: float = 0.0
    ) -> list[Tensor]:
        """`d = c ⊖ S c_coarser` at every level.

        A prediction jumps where neighbours are a half turn apart, so a rounding error in
        synthesis could tip it. Each level is therefore predicted from what synthesis will compute.
        """
        current, levels = sequences[0], len(sequences) - 1
        details: list[Tensor] = []
        alpha = self.refinement.prepared(alpha)
        for level, finer in enumerate(sequences[1:]):
            ends = self.ends(lengths, levels - level)
            predicted = self.refine(current, alpha, finer.shape[-1], ends)
            details.append(rounded(self.geometry.difference(predicted, finer), rounding))
            current = finer
            if level + 1 < levels and (rounding > 0 or not self.geometry.is_flat):
                current = self.geometry.displace(predicted, details[-1])
        return details

    def rebuild(
        self, points: Tensor, details: list[Tensor], alpha: Tensor, lengths: Tensor | None
    ) -> Tensor:
        """`c = S c_coarser ⊕ d` at every level, from packed coarse points."""
        alpha = self.refinement.prepared(alpha)
        for level, detail in enumerate(details):
            ends = self.ends(lengths, len(details) - level)
            points = self.geometry.displace(
                self.refine(points, alpha, detail.shape[-1], ends), detail
            )
        return points

    def analyse(self, x: Tensor, gamma: Tensor, call: Call) -> list[Tensor]:
        """From a user's points to the coarse points and the details."""
        alpha, lengths, time, _, rounding = call
        levels, rank = gamma.shape[0], self.geometry.detail_rank
        lengths = looked_up(lengths, x.shape[time])
        sequences = self.coarsen(self.packed(x, time, lengths), gamma, lengths)
        parts = [rounded(self.unpacked(sequences[0], time, self.ends(lengths, levels)), rounding)]
        sequences[0] = self.packed(parts[0], time, None)
        for level, detail in enumerate(self.details(sequences, alpha, lengths, rounding)):
            detail = zero_padding(detail, self.ends(lengths, levels - 1 - level))
            parts.append(components_last(detail, rank).movedim(-1 - rank, time).contiguous())
        return parts

    def synthesise(self, parts: list[Tensor], call: Call) -> Tensor:
        """The inverse of `analyse`."""
        alpha, lengths, time, _, _ = call
        levels, rank = len(parts) - 1, self.geometry.detail_rank
        lengths = looked_up(lengths, parts[-1].shape[time])
        details = [
            zero_padding(
                components_first(detail.movedim(time, -1 - rank), rank).contiguous(),
                self.ends(lengths, levels - 1 - level),
            )
            for level, detail in enumerate(parts[1:])
        ]
        coarse = self.packed(parts[0], time, self.ends(lengths, levels))
        points = self.rebuild(coarse, details, alpha, lengths)
        return self.unpacked(self.geometry.continuous(points), time, lengths)

    def steps(self, coarse: Tensor, time: int, origins: Tensor | None) -> Tensor:
        """On a group, each point as a detail of the one before. The first follows its origin."""
        points = self.packed(coarse, time, None)
        places = torch.arange(points.shape[-1], device=points.device)
        first = self.geometry.identity(points[1:] if self.geometry.is_rotation else points)
        first = first if origins is None else self.packed(origins, time, None)
        before = torch.where(places > 0, take(points, (places - 1).clamp_min(0)), first)
        rank = self.geometry.detail_rank
        return components_last(self.geometry.difference(before, points), rank).movedim(
            -1 - rank, time
        )

    def from_steps(self, steps: Tensor, time: int) -> Tensor:
        """The inverse: a running product, each round of which doubles the steps in every point."""
        rank = self.geometry.detail_rank
        ways = components_first(steps.movedim(time, -1 - rank), rank).contiguous()
        points, count = self.geometry.displace(self.geometry.identity(ways), ways), ways.shape[-1]
        places = torch.arange(count, device=ways.device)
        for doubling in range(31):
            if is_traced() or (1 << doubling) < count:
                earlier = take(points, (places - (1 << doubling)).clamp_min(0))
                longer = self.geometry.compose(earlier, points)
                points = torch.where(places >= (1 << doubling), longer, points)
        return self.unpacked(points, time, None)

    def composed(self, first: Tensor, second: Tensor, time: int) -> Tensor:
        points = self.geometry.compose(
            self.packed(first, time, None), self.packed(second, time, None)
        )
        return self.unpacked(points, time, None)

    def packed(self, x: Tensor, time: int, lengths: Tensor | None) -> Tensor:
        """Padding may hold anything, so it is replaced before any arithmetic."""
        rank = self.geometry.point_rank
        samples = repeat_last(components_first(x.movedim(time, -1 - rank), rank), lengths)
        return self.geometry.pack(components_last(samples, rank))

    def unpacked(self, points: Tensor, time: int, lengths: Tensor | None) -> Tensor:
        x = self.geometry.unpack(repeat_last(points, lengths))
        return x.movedim(-1 - self.geometry.point_rank, time).contiguous()
