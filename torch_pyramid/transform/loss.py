"""A loss between two sequences, level by level."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid._geoopt import geoopt
from torch_pyramid._options import is_positive_number, require_choice
from torch_pyramid._runtime import at_least_float32, has_values, is_traced
from torch_pyramid.manifolds.geometry import components_first, exact_norm
from torch_pyramid.transform.boundary import zero_padding
from torch_pyramid.transform.layer import PseudoReversePyramid
from torch_pyramid.transform.values import length_fault, require_sound_values


class PyramidLoss(nn.Module):
    """The mean distance of the coarse curves, plus weighted mean distances of the details.

    Angles count in radians. It is zero only for equal motion, and takes a network's raw output:
    quaternions and directions of any length, and 6D pairs that are not orthonormal.

    Args:
        manifold, levels, mask, time_axis: As for `PseudoReversePyramid`, as are further options.
        weights: Of each level's details, from coarsest to finest; the coarse curve has the weight
            1. More weight on the finest levels gives smoother motion, and larger angles of error.
        metres_per_radian: For poses, the length that counts as much as one radian.
        reduction: The `"mean"` or the `"sum"` of the sequences' losses, or `"none"`.
        validate: In eager mode, name the cause of a loss that is not finite.

    >>> loss = PyramidLoss("rot6d", time_axis=1)
    >>> raw, target = torch.randn(2, 8, 60, 22, 6)
    >>> float(loss(target, target)), bool(loss(raw, target) > 0)
    (0.0, True)
    """

    def __init__(
        self,
        manifold: "str | geoopt.Manifold",
        levels: int = 4,
        *,
        weights: float | Sequence[float] = 1.0,
        metres_per_radian: float = 1.0,
        reduction: str = "mean",
        mask: Any = "four_point",
        validate: bool = True,
        time_axis: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        mask = "least_squares" if options.get("learn_xi") and mask == "four_point" else mask
        self.layer = PseudoReversePyramid(
            manifold, levels=levels, mask=mask, validate=False, time_axis=time_axis, **options
        )
        given = np.array(weights.tolist() if isinstance(weights, Tensor) else weights, float)
        if given.shape not in ((), (levels,)) or not ((given >= 0) & (given < math.inf)).all():
            raise ValueError(f"weights must be one number >= 0, or {levels} of them; got {weights}")
        if not is_positive_number(metres_per_radian):
            raise ValueError(f"metres_per_radian must be positive, got {metres_per_radian!r}")
        require_choice("reduction", reduction, ("mean", "sum", "none"))
        self.weights: list[float] = [1.0, *np.broadcast_to(given, levels).tolist()]
        self.metres_per_radian, self.reduction = float(metres_per_radian), reduction
        self.validate = validate

    def forward(self, prediction: Tensor, target: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Both have one shape, `(..., T, *point)`. Padding beyond `lengths` counts for nothing."""
        checks = self.layer.checks
        reference = self.layer.reference
        time, rank = checks.time_of(prediction), reference.geometry.detail_rank
        point_rank = reference.geometry.point_rank
        if checks.time_of(target) != time or target.shape != prediction.shape:
            raise ValueError(
                f"prediction and target must have one shape, got {list(prediction.shape)} and "
                f"{list(target.shape)}"
            )
        ends, prediction = (
            checks.lengths_of(prediction, time, lengths),
            at_least_float32(prediction),
        )
        ours, theirs = self._analysed(prediction, target.to(prediction.dtype), time, ends)
        coarse = reference.packed(torch.stack([theirs[0], ours[0]]), time + 1, None).unbind(rank)
        differences = [reference.geometry.log(coarse[0], coarse[1])]
        for level in range(1, len(ours)):
            difference = (ours[level] - theirs[level]).movedim(time, -1 - rank)
            differences.append(components_first(difference, rank))
        # Equal sequences must give exactly zero, though rounding varies with the place in a batch.
        unequal = (prediction != target).movedim(time, -1 - point_rank).flatten(-point_rank).any(-1)
        losses = self._weighted(differences, ends) * zero_padding(unequal, ends).any(-1)
        if not torch.jit.is_scripting():
            if self.validate and has_values(losses):
                self._require_finite(losses, prediction, target, time, ends)
        if self.reduction == "none":
            return losses
        return losses.mean() if self.reduction == "mean" else losses.sum()

    def _analysed(
        self, prediction: Tensor, target: Tensor, time: int, lengths: Tensor | None
    ) -> tuple[list[Tensor], list[Tensor]]:
        """As one batch, which halves the launches.

        On a CPU, a large input gains more by leaving the target out of the backward pass.
        """
        if prediction.is_cpu and (is_traced() or prediction.numel() > 10_000):
            return self.layer.parts_of(prediction, time, lengths), self.layer.parts_of(
                target, time, lengths
            )
        both = self.layer.parts_of(torch.stack([prediction, target]), time + 1, lengths)
        pairs = [part.unbind(0) for part in both]
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs]

    def _weighted(self, differences: list[Tensor], lengths: Tensor | None) -> Tensor:
        """Each sequence's loss, from the packed differences of its coarse curve and details."""
        geometry = self.layer.reference.geometry
        terms: list[Tensor] = []
        for level, difference in enumerate(differences):
            squares = difference.square().flatten(0, geometry.detail_rank - 1)
            if geometry.has_position:
                squares = torch.cat([squares[:3] / self.metres_per_radian**2, squares[3:]])
            ends = self.layer.reference.ends(lengths, len(differences) - 1 - level)
            distances = exact_norm(zero_padding(squares.sum(0), ends))
            mean = distances.mean(-1) if ends is None else distances.sum(-1) / ends.squeeze(-1)
            terms.append(self.weights[level] * mean)
        return torch.stack(terms).sum(0)

    def _require_finite(
        self, losses: Tensor, prediction: Tensor, target: Tensor, time: int, lengths: Tensor | None
    ) -> None:
        geometry, longest = self.layer.reference.geometry, prediction.shape[time]
        fits = losses.isfinite().all()
        if lengths is not None:
            fits = fits & ~length_fault(lengths, longest).where.any()
        for name, x in () if fits else (("prediction", prediction), ("target", target)):
            try:
                require_sound_values(geometry, [at_least_float32(x)], time, lengths, raw=True)
            except ValueError as fault:
                raise ValueError(f"{name}: {fault}") from None
