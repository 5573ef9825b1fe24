"""All that a pyramid does apart from its weights, as plain numbers that every path reads."""

import json
from typing import NamedTuple

from torch import Tensor

# The bits of a call's report. The first: its coarse curve lies far from the motion.
STRAYED, SUSPECT = 1, 2


class Window(NamedTuple):
    """Average j reads the `size` samples from `j·step + start` on; sample `j·step` is its base.

    With `spacing` 2, "the samples" are the even-indexed ones, and the boundary continues those.
    """

    start: int
    size: int
    step: int = 1
    spacing: int = 1

    @property
    def reach(self) -> int:
        """How many input samples to either side an average can depend on."""
        return max(-self.start, self.start + self.size - 1) * self.spacing


class PyramidSpec(NamedTuple):
    """The orders list each phase's taps by falling weight, for the inductive mean alone.

    In a `stationary` spec, `decimation` is the window of H, and nothing is refined. One that
    `may_stray` amplifies noise in angles, so validation looks at how far its coarse curve lies off.
    """

    manifold: str
    mean: str
    boundary: str
    decimation: Window
    refinement: Window
    decimation_order: list[list[int]]
    refinement_order: list[list[int]]
    stationary: bool = False
    may_stray: bool = False

    def reach(self, levels: int) -> int:
        """How many samples to either side can affect a point through analysis and synthesis."""
        if self.stationary:
            return self.decimation.reach * (2**levels - 1)
        return (self.decimation.reach + 2 * self.refinement.reach + 2) * (2**levels - 1)

    def periods(self, levels: int) -> list[int]:
        """The input's samples for each one of the coarse curve, and of each level."""
        return [1 if self.stationary else 1 << depth for depth in range(levels, -1, -1)]

    def as_text(self) -> str:
        """An operator takes no objects, and a cached graph must work in another process."""
        return json.dumps(self)

    @staticmethod
    def from_text(text: str) -> "PyramidSpec":
        manifold, mean, boundary, down, up, *rest = json.loads(text)
        return PyramidSpec(manifold, mean, boundary, Window(*down), Window(*up), *rest)


class Call(NamedTuple):
    """What goes with the points through one analysis or synthesis.

    Attributes:
        alpha: The weights that refine, `(2, size)`.
        lengths: Of each sequence at the finest level, `(*batch, 1)` up to broadcasting.
        time: The axis that is time, counted from the front.
        validate: Whether to look for bad values.
        rounding: For a pyramid that will be stored in a narrower dtype, 2 to the power of the
            bits that it loses. Analysis then predicts from what is left. Otherwise 0.
    """

    alpha: Tensor
    lengths: Tensor | None
    time: int
    validate: bool
    rounding: float = 0.0
