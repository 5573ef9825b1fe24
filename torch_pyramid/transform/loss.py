"""A loss between two sequences, level by level."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid._geoopt import geoopt
from torch_pyramid._options import is_positive_number, require_choice
from torch_pyramid._runtime import has_values, is_known_true
from torch_pyramid.manifolds.layouts import parts_of
from torch_pyramid.transform.gate.gate import Admitted
from torch_pyramid.transform.gate.values import length_fault
from torch_pyramid.transform.layer import PseudoReversePyramid
from torch_pyramid.transform.spec import Call


class PyramidLoss(nn.Module):
    """The mean distance of the coarse curves, plus weighted mean distances of the details.

    Angles count in radians. It is zero only for equal motion, and takes a network's raw output:
    quaternions and directions of any length, and 6D pairs that are not orthonormal.

    Args:
        manifold, levels, mask, time_axis: As for `PseudoReversePyramid`. The mask is
            `"four_point"` by default, or the paper's to learn ξ.
        weights: Of each level's details, from coarsest to finest; the coarse curve has the weight
            1. More weight on the finest levels gives smoother motion, and larger angles of error.
        metres_per_radian: For poses, the length that counts as much as one radian.
        reduction: The `"mean"` or the `"sum"` of the sequences' losses, or `"none"`. In a layout,
            each joint is a sequence, and so is each run of `euclidean` or `angle` channels.
        validate: In eager mode, name the cause of a loss that is not finite, and refuse a target
            that holds no points.
        **options: Further options of `PseudoReversePyramid`.

    Raises:
        ValueError: For an option out of range, or weights that do not fit the levels.

    Example:
        >>> loss = PyramidLoss("rot6d", time_axis=1)
        >>> raw, target = torch.randn(8, 60, 22, 6), torch.eye(3)[:2].flatten().repeat(8, 60, 22, 1)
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
        self.parts: Any = nn.ModuleList(parts_of(self.layer.gate.geometry))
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
        """Compare two motions.

        Args:
            prediction: `(..., T, *point)`. It may be a network's raw output.
            target: Valid points of the same shape.
            lengths: The true lengths in a padded batch. Padding counts for nothing.

        Returns:
            One number; with `reduction="none"`, one for each sequence.

        Raises:
            ValueError: If the shapes differ, the target holds no points, or the loss is not finite.
        """
        gate = self.layer.gate
        ours, theirs = (
            gate(prediction, "prediction", lengths, None, "unchecked"),
            gate.arranged(target, "target"),
        )
        time = ours.time
        if gate.time_of(theirs, None, "target") != time or theirs.shape != ours.points.shape:
            raise ValueError(
                f"prediction and target must have one shape, got {list(prediction.shape)} and "
                f"{list(target.shape)}"
            )
        predicted = self._off_zero(gate.precise(ours.points))
        gamma = (
            self.layer.gamma.smoothing(predicted)
            if self.layer.stationary
            else self.layer.gamma(predicted)
        )
        call = Call(self.layer.alpha(predicted), ours.lengths, time, False)
        theirs, metres = theirs.to(predicted.dtype), self.metres_per_radian
        means = self.layer.dispatcher.distances(predicted, theirs, gamma, call, metres).unbind(0)
        losses = torch.stack([self.weights[k] * mean for k, mean in enumerate(means)]).sum(0)
        if not torch.jit.is_scripting():
            if self.validate and has_values(losses):
                self._require_sound(losses, ours._replace(points=predicted), theirs)
        if self.reduction == "none":
            return losses
        return losses.mean() if self.reduction == "mean" else losses.sum()

    def _off_zero(self, x: Tensor) -> Tensor:
        """A last layer that starts at zero predicts the identity, and gets gradients from there."""
        whole = self.layer.gate.geometry
        pieces = whole.split_points(x)
        for k, part in enumerate(self.parts):
            if not part.is_flat:
                is_zero = part.is_zero(pieces[k].detach())
                if not is_known_true(~is_zero):
                    pieces[k] = pieces[k] + part.with_origin(torch.zeros_like(pieces[k]), is_zero)
        return whole.join(pieces, x.dim())

    def _require_sound(self, losses: Tensor, prediction: Admitted, target: Tensor) -> None:
        """Sound input is read back only once."""
        gate, present = self.layer.gate, prediction.present
        signs = [~losses.isfinite().all()]
        if prediction.lengths is not None:
            signs.append(
                length_fault(prediction.lengths, target.shape[prediction.time]).where.any()
            )
        for part, piece in zip(
            self.parts, gate.geometry.split_points(target.detach()), strict=True
        ):
            if present is not None:
                piece = part.with_origin(piece, ~present.movedim(-1, prediction.time))
            signs.append(part.looks_off(piece))
        if torch.stack(signs).any():
            gate.require_points(prediction._replace(points=target), "target")
            if signs[0]:
                gate.require_points(prediction, "prediction", raw=True)
