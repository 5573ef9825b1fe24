"""A loss between two sequences, level by level."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid._geoopt import geoopt
from torch_pyramid._options import is_positive_number, require_choice
from torch_pyramid._runtime import has_values
from torch_pyramid.manifolds.layouts import parts_of
from torch_pyramid.transform.layer import PseudoReversePyramid
from torch_pyramid.transform.layout_dispatch import call_for
from torch_pyramid.transform.spec import Call
from torch_pyramid.transform.values import length_fault, require_sound_values


class PyramidLoss(nn.Module):
    """The mean distance of the coarse curves, plus weighted mean distances of the details.

    Angles count in radians. It is zero only for equal motion, and takes a network's raw output:
    quaternions and directions of any length, and 6D pairs that are not orthonormal.

    Args:
        manifold, levels, mask, time_axis: As for `PseudoReversePyramid`, as are further options.
            The mask is `"four_point"` by default, or the paper's to learn ξ.
        weights: Of each level's details, from coarsest to finest; the coarse curve has the weight
            1. More weight on the finest levels gives smoother motion, and larger angles of error.
        metres_per_radian: For poses, the length that counts as much as one radian.
        reduction: The `"mean"` or the `"sum"` of the sequences' losses, or `"none"`. In a layout,
            each joint is a sequence, and so is each run of `euclidean` or `angle` channels.
        validate: In eager mode, name the cause of a loss that is not finite, and refuse a target
            whose 6D pairs are in another order.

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
        mask: Any = None,
        validate: bool = True,
        time_axis: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        if mask is None:
            mask = "least_squares" if options.get("learn_xi") else "four_point"
        self.layer = PseudoReversePyramid(
            manifold, levels=levels, mask=mask, validate=False, time_axis=time_axis, **options
        )
        # No network reads these details, so an old state dict need not be refused.
        self.layer.restoring.clear()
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
        ours, theirs = checks.arranged(prediction), checks.arranged(target)
        time = checks.time_of(ours)
        if checks.time_of(theirs) != time or target.shape != prediction.shape:
            raise ValueError(
                f"prediction and target must have one shape, got {list(prediction.shape)} and "
                f"{list(target.shape)}"
            )
        ours = checks.precise(ours)
        gamma = (
            self.layer.gamma.smoothing(ours) if self.layer.stationary else self.layer.gamma(ours)
        )
        call = Call(self.layer.alpha(ours), checks.lengths_of(ours, time, lengths), time, False)
        theirs = theirs.to(ours.dtype)
        means = self.layer.dispatcher.distances(
            ours, theirs, gamma, call, self.metres_per_radian
        ).unbind(0)
        losses = torch.stack([self.weights[level] * mean for level, mean in enumerate(means)]).sum(
            0
        )
        if not torch.jit.is_scripting():
            if self.validate and has_values(losses):
                self._require_finite(losses, {"prediction": ours, "target": theirs}, call)
        if self.reduction == "none":
            return losses
        return losses.mean() if self.reduction == "mean" else losses.sum()

    def _require_finite(self, losses: Tensor, inputs: dict[str, Tensor], call: Call) -> None:
        fits, longest = losses.isfinite().all(), inputs["target"].shape[call.time]
        if call.lengths is not None:
            fits = fits & ~length_fault(call.lengths, longest).where.any()
        whole = self.layer.checks.geometry
        corner = inputs["target"][(slice(8),) * (inputs["target"].dim() - whole.point_rank)]
        for geometry, x in zip(parts_of(whole), whole.split_points(corner), strict=True):
            if (reordered := geometry.other_order(x.detach(), 2e-3)) is not None:
                fits = fits & ~reordered.any()
        for name, points in () if fits else inputs.items():
            for geometry, x in zip(parts_of(whole), whole.split_points(points), strict=True):
                lengths = call_for(x, geometry.point_rank, call).lengths
                try:
                    require_sound_values(geometry, [x], call.time, lengths, raw=True)
                except ValueError as fault:
                    raise ValueError(f"{name}: {fault}") from None
