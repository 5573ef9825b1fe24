"""Filters as weights that slide in a window."""

from typing import NamedTuple

import numpy as np

from torch_pyramid.filters import laurent
from torch_pyramid.filters.laurent import Array
from torch_pyramid.filters.masks import Mask
from torch_pyramid.transform.spec import Window


class Stencil(NamedTuple):
    """Weights `(rows, size)`, and the window that they slide in. A row is a phase or a level."""

    weights: Array
    window: Window

    @property
    def order(self) -> list[list[int]]:
        """Each row's taps by falling weight."""
        return np.argsort(-self.weights.round(12), axis=1, kind="stable").tolist()


def _around_base(weights: Array, start: int, step: int = 1, spacing: int = 1) -> Stencil:
    """Widen a window with zero weights until it holds its base point and one more sample."""
    before = max(start, 0)
    after = max(1 - start - weights.shape[1], 2 - before - weights.shape[1], 0)
    weights = np.pad(weights, ((0, 0), (before, after)))
    return Stencil(weights, Window(int(start - before), weights.shape[1], step, spacing))


def refinement_stencil(mask: Mask) -> Stencil:
    """Both phases of `(S c)_{2j+p} = Σ_m α_{p-2m} c_{j+m}`."""
    offsets = np.arange(-((mask.stop - 1) // 2), (1 - mask.start) // 2 + 1)
    weights = np.stack([mask.at(parity - 2 * offsets) for parity in (0, 1)])
    return _around_base(weights / weights.sum(1, keepdims=True), offsets[0])


def decimation_stencil(gammas: Array, start: int, shift: int, on_evens: bool) -> Stencil:
    """Rows of γ, each from the index `start` on, in one window.

    It runs over the even samples alone, if `on_evens`, unless it is shifted.
    """
    evens = on_evens and shift == 0
    rows = [laurent.Filter(gamma, start) for gamma in gammas]
    rows = [laurent.mirror(laurent.spread(row) if on_evens and not evens else row) for row in rows]
    step, spacing = (1, 2) if evens else (2, 1)
    weights = np.stack([row.coefficients for row in rows])
    return _around_base(weights, rows[0].start + shift, step, spacing)


def smoothing_stencil(mask: Mask, decimation: Stencil) -> Stencil:
    """`H = α(z) γ(z²) / 2`: refinement after decimation, averaged over both shifts."""
    rows = [laurent.multiply(taps, laurent.mirror(mask)) for taps in filters_of(*decimation)]
    weights = np.stack([row.coefficients for row in rows])
    return _around_base(weights / mask.coefficients.sum(), rows[0].start)


def filters_of(weights: Array, window: Window) -> list[laurent.Filter]:
    """Each row of weights as a filter on all samples, even and odd."""
    rows = [laurent.Filter(row, window.start) for row in weights]
    return [laurent.spread(row) for row in rows] if window.spacing == 2 else rows
