"""From the layer's options to the weights α and γ, with a fixed or learnable ξ."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._options import is_positive_number, require_choice, require_integer
from torch_pyramid.filters import decimation as design
from torch_pyramid.filters import gains, laurent
from torch_pyramid.filters.laurent import Array
from torch_pyramid.filters.masks import Mask, resolve_mask
from torch_pyramid.filters.reverse import ZERO_RULES, has_xi, require_xi
from torch_pyramid.storage.migrations import FORMER_XI
from torch_pyramid.transform.gammas import XI_RANGE, FixedGamma, LearnedGamma
from torch_pyramid.transform.spec import PyramidSpec, Window
from torch_pyramid.transform.stencils import (
    Stencil,
    decimation_stencil,
    filters_of,
    refinement_stencil,
    smoothing_stencil,
)

Xi: TypeAlias = float | Sequence[float] | Tensor | None

# With the paper's mask, the coarse curve is then cleaner than the input, so an edit flips nothing.
DEFAULT_XI = 3.0
_MOST_LEVELS = 62  # 2^levels is a 64-bit integer


class Weights(NamedTuple):
    """The stencils of α, and of each level's γ and H at first. And the module that gives those."""

    up: Stencil
    down: Stencil
    smooth: Stencil
    gamma: FixedGamma | LearnedGamma

    def spec(self, manifold: str, mean: str, boundary: str, stationary: bool) -> PyramidSpec:
        down = self.smooth if stationary else self.down
        longest = int(np.count_nonzero(down.weights, axis=1).argmax())
        orders = ([down.order[longest]], self.up.order) if mean == "inductive" else ([], [])
        return PyramidSpec(
            manifold, mean, boundary, down.window, self.up.window, *orders, stationary
        )

    def may_amplify_noise(self, stationary: bool) -> bool:
        """Whether they do, or may learn to."""
        may_learn = isinstance(self.gamma, LearnedGamma) and not stationary
        return may_learn or amplifies_noise(*(self.smooth if stationary else self.down))


def amplifies_noise(weights: Array, window: Window) -> bool:
    """Whether the four finest levels leave more white noise than the input has."""
    return bool(gains.noise_gains(filters_of(weights[:-5:-1], window), None)[0] > 1.001)


class Filters(NamedTuple):
    """The options of `PseudoReversePyramid` that shape its weights."""

    mask: str | Mask
    levels: int
    xi: Xi
    learn_xi: bool
    decimation: str
    zeros: str
    shift: int
    tol: float
    taps: int | None


@torch.inference_mode(False)  # what is built while validating must be able to train
def design_weights(filters: Filters) -> Weights:
    """Check the options, and design the filters."""
    _require_sound(filters)
    mask, xi = resolve_mask(filters.mask), _each_level(filters.xi, filters.levels)
    on_evens, centered = filters.decimation != "projection", filters.decimation == "centered"
    uncut = {
        each: design.reverse_filter(mask, each, filters.zeros, centered)
        if on_evens
        else design.projection_filter(mask)
        for each in set(xi)
    }
    cut = {each: design.cut(gamma, filters.tol, filters.taps) for each, gamma in uncut.items()}
    spanned = [*cut.values()]
    if filters.learn_xi and filters.taps is None:  # room for the slowest decay that ξ can reach
        slowest = design.reverse_filter(mask, XI_RANGE[0], filters.zeros, centered)
        spanned.append(laurent.trim(slowest, filters.tol))
    indices = np.arange(min(g.start for g in spanned), max(g.stop for g in spanned))
    rows = np.stack([(uncut if filters.learn_xi else cut)[each].at(indices) for each in xi])
    down = decimation_stencil(rows, indices[0], filters.shift, on_evens)
    up, smooth = refinement_stencil(mask), smoothing_stencil(mask, down)
    if not filters.learn_xi:
        return Weights(up, down, smooth, FixedGamma(down.weights, smooth.weights, xi))

    if not XI_RANGE[0] < min(xi) <= max(xi) < XI_RANGE[1]:
        raise ValueError(f"a learnable xi must start strictly inside {XI_RANGE}, got {filters.xi}")
    # Both stencils are linear in γ, so those of single taps are their matrices.
    placement = decimation_stencil(np.eye(len(indices)), indices[0], filters.shift, True).weights.T
    spread = smoothing_stencil(mask, Stencil(np.eye(down.window.size), down.window)).weights.T
    series = design.xi_series(mask, filters.zeros, centered, indices, XI_RANGE[0])
    series = design.XiSeries(placement @ series.basis, series.totals)
    return Weights(up, down, smooth, LearnedGamma(series, spread, xi))


def _each_level(xi: Xi, levels: int) -> list[float]:
    given = xi.tolist() if isinstance(xi, Tensor | np.ndarray) else DEFAULT_XI if xi is None else xi
    values: list[Any] = list(given) if isinstance(given, list | tuple) else [given] * levels
    if len(values) != levels:
        raise ValueError(f"xi must be one number, or one for each of {levels} levels; got {xi}")
    for value in values:
        require_xi(value)
    return [float(value) for value in values]


def _require_sound(filters: Filters) -> None:
    mask, levels, xi, learn_xi, decimation, zeros, shift, tol, taps = filters
    require_integer("levels", levels, 1)
    if levels > _MOST_LEVELS:
        raise ValueError(f"levels must be at most {_MOST_LEVELS}, got {levels}")
    require_integer("shift", shift)
    if taps is not None:
        require_integer("taps", taps, 1)
    _each_level(xi, levels)
    if not is_positive_number(tol):
        raise ValueError(f"tol must be a small positive number, got {tol!r}")
    require_choice("decimation", decimation, design.DECIMATIONS)
    require_choice("zeros", zeros, ZERO_RULES)
    if (learn_xi or xi is not None) and not has_xi(mask, decimation, zeros):
        option = "learn_xi" if learn_xi else "xi"
        if decimation == "projection":
            raise ValueError(
                f"decimation='projection' has no ξ; leave {option} out, or use 'centered'"
            )
        raise ValueError(
            f"this mask has an exact reverse, so ξ has no effect; leave {option} out, or use "
            "mask='least_squares', or zeros='outside' with a B-spline"
        )


def needs_former_xi(filters: Filters, mean: str = "tangent") -> bool:
    """Whether ξ was left out, and its default of release 0.1 would give other details."""
    if filters.xi is not None or not has_xi(filters.mask, filters.decimation, filters.zeros):
        return False
    if not filters.learn_xi or (filters.taps is None and mean != "inductive"):
        return not filters.learn_xi
    # A learned ξ is stored, but where it starts settles which taps are kept, and their order.
    now, then = (design_weights(filters._replace(xi=xi)) for xi in (None, FORMER_XI))
    return now.spec("", mean, "", False) != then.spec("", mean, "", False)
