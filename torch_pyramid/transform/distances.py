"""How far apart the pyramids of two sequences are, on one manifold."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

from torch_pyramid._runtime import is_traced
from torch_pyramid.manifolds.geometry import components_first, exact_norm
from torch_pyramid.transform.boundary import zero_padding
from torch_pyramid.transform.reference.levels import ReferencePyramid
from torch_pyramid.transform.spec import Call


class LevelDistances(nn.Module):
    """The part of a `Dispatcher` that serves the loss."""

    if TYPE_CHECKING:
        reference: ReferencePyramid

    def analyse(self, x: Tensor, gamma: Tensor, call: Call) -> list[Tensor]:
        raise NotImplementedError

    def distances(
        self, prediction: Tensor, target: Tensor, gamma: Tensor, call: Call, metres: float
    ) -> Tensor:
        """`(levels + 1, *batch)`: the mean distance of the coarse curves, and of each level."""
        reference, geometry, time = self.reference, self.reference.geometry, call.time
        rank, point_rank = geometry.detail_rank, geometry.point_rank
        ours, theirs = self._analysed(prediction, target, gamma, call)
        coarse = reference.packed(torch.stack([theirs[0], ours[0]]), time + 1, None).unbind(rank)
        differences = [geometry.log(coarse[0], coarse[1])]
        for level in range(1, len(ours)):
            differences.append(
                components_first((ours[level] - theirs[level]).movedim(time, -1 - rank), rank)
            )
        # Equal sequences must give exactly zero, though rounding varies with the place in a batch.
        unequal = (prediction != target).movedim(time, -1 - point_rank).flatten(-point_rank).any(-1)
        differs = zero_padding(unequal, call.lengths).any(-1)
        means: list[Tensor] = []
        for level, difference in enumerate(differences):
            squares = difference.square().flatten(0, rank - 1)
            if geometry.has_position:
                squares = torch.cat([squares[:3] / metres**2, squares[3:]])
            ends = reference.ends(call.lengths, len(differences) - 1 - level)
            distances = exact_norm(zero_padding(squares.sum(0), ends))
            mean = distances.mean(-1) if ends is None else distances.sum(-1) / ends.squeeze(-1)
            means.append(mean)
        return torch.stack(means) * differs

    def _analysed(
        self, prediction: Tensor, target: Tensor, gamma: Tensor, call: Call
    ) -> tuple[list[Tensor], list[Tensor]]:
        """As one batch, which halves the launches.

        On a CPU, a large input gains more by leaving the target out of the backward pass.
        """
        if prediction.is_cpu and (is_traced() or prediction.numel() > 10_000):
            return self.analyse(prediction, gamma, call), self.analyse(target, gamma, call)
        call = Call(call.alpha, call.lengths, call.time + 1, False)
        both = self.analyse(torch.stack([prediction, target]), gamma, call)
        pairs = [part.unbind(0) for part in both]
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs]
