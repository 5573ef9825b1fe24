"""From the layer's options to the weights α and γ, with a fixed or learnable ξ."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid._options import is_positive_number, require_choice, require_integer
from torch_pyramid.filters import decimation as design
from torch_pyramid.filters import gains, laurent
from torch_pyramid.filters.laurent import Array
from torch_pyramid.filters.masks import Mask, resolve_mask
from torch_pyramid.filters.reverse import ZERO_RULES, movable, require_xi, symbol_of
from torch_pyramid.filters.zeros import find_zeros
from torch_pyramid.transform.constant import Constant
from torch_pyramid.transform.plan import Plan, Window

# ξ = 10^tanh(parameter). At the lower end γ already has about 100 taps to each side.
XI_RANGE = (0.1, 10.0)
_MOST_LEVELS = 62  # 2^levels is a 64-bit integer


class Stencil(NamedTuple):
    """Weights `(phases, size)`, and the window that they slide in."""

    weights: Array
    window: Window

    @property
    def order(self) -> list[list[int]]:
        """Each phase's taps by falling weight."""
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


def decimation_stencil(gamma: laurent.Filter, shift: int, on_evens: bool) -> Stencil:
    """γ as a window. It runs over the even samples alone, if `on_evens`, unless it is shifted."""
    evens = on_evens and shift == 0
    taps = laurent.mirror(laurent.spread(gamma) if on_evens and not evens else gamma)
    step, spacing = (1, 2) if evens else (2, 1)
    return _around_base(taps.coefficients[None], taps.start + shift, step, spacing)


def smoothing_stencil(mask: Mask, decimation: Stencil) -> Stencil:
    """`H = α(z) γ(z²) / 2`: refinement after decimation, averaged over both shifts."""
    taps = laurent.Filter(decimation.weights[0], decimation.window.start)
    taps = laurent.spread(taps) if decimation.window.spacing == 2 else taps
    taps = laurent.multiply(taps, laurent.mirror(mask))
    return _around_base(taps.coefficients[None] / mask.coefficients.sum(), taps.start)


class FixedGamma(nn.Module):
    """The same γ at every level."""

    def __init__(self, down: Stencil, smooth: Stencil, xi: float, levels: int) -> None:
        super().__init__()
        self.weights = Constant(down.weights.repeat(levels, 0))
        self.smoothing_weights = Constant(smooth.weights.repeat(levels, 0))
        self.fixed_xi = [float(xi)] * levels

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles may hold a float64 tensor, which a scripted module could not take to MPS."""
        super().__setstate__(state | {"fixed_xi": [*map(float, state["fixed_xi"])]})

    def xi(self) -> Tensor:
        return torch.tensor(self.fixed_xi, dtype=torch.float64, device="cpu")

    def forward(self, like: Tensor) -> Tensor:
        """`(levels, size)`, in the dtype and on the device of `like`."""
        return self.weights(like)

    def smoothing(self, like: Tensor) -> Tensor:
        """H in the same form."""
        return self.smoothing_weights(like)


class LearnedGamma(nn.Module):
    """One ξ for each level. γ is a power series in `1 / (1 + ξ)`: no roots are sought later."""

    def __init__(self, series: design.XiSeries, spread: Array, xi: float, levels: int) -> None:
        super().__init__()
        self.raw_xi = nn.Parameter(torch.full((levels,), math.atanh(math.log10(xi))))
        self.basis = Constant(series.basis)
        self.totals = Constant(series.totals[:, None])
        self.spread = Constant(spread)

    def xi(self) -> Tensor:
        return 10 ** self.raw_xi.tanh()

    def forward(self, like: Tensor) -> Tensor:
        """`(levels, size)`, in the dtype and on the device of `like`."""
        basis, totals = self.basis(like), self.totals(like)
        decay = (1 + 10 ** self.raw_xi.to(like).tanh()).log()
        exponents = torch.arange(basis.shape[-1], device=like.device) * decay[:, None, None, None]
        # Powers that small count for nothing, and denormal numbers are slow.
        powers = (-exponents.clamp_max(50)).exp() * (exponents < 50)
        # No matrix product, which TF32 would round.
        gamma = ((basis * powers).sum(-1) / (totals * powers).sum(-1)).sum(1)
        return gamma / gamma.sum(1, keepdim=True)

    def smoothing(self, like: Tensor) -> Tensor:
        """H in the same form."""
        return (self.forward(like).unsqueeze(-1) * self.spread(like)).sum(1)


class Weights(NamedTuple):
    """The stencils of α, γ and H, and the module that gives each level's γ and H."""

    up: Stencil
    down: Stencil
    smooth: Stencil
    gamma: FixedGamma | LearnedGamma

    def plan(self, manifold: str, mean: str, boundary: str, stationary: bool) -> Plan:
        down = self.smooth if stationary else self.down
        orders = (down.order, self.up.order) if mean == "inductive" else ([], [])
        return Plan(manifold, mean, boundary, down.window, self.up.window, *orders, stationary)

    def amplifies_noise(self, levels: int, stationary: bool) -> bool:
        """Whether the coarse curve holds more white noise than the input, or may learn to."""
        weights, window = self.smooth if stationary else self.down
        smoother = laurent.Filter(weights[0], window.start)
        smoother = laurent.spread(smoother) if window.spacing == 2 else smoother
        gain = gains.noise_gains([smoother] * min(levels, 4), None)[0]
        return bool(gain > 1.001) or (isinstance(self.gamma, LearnedGamma) and not stationary)


class Filters(NamedTuple):
    """The options of `PseudoReversePyramid` that shape its weights."""

    mask: str | Mask
    levels: int
    xi: float
    learn_xi: bool
    decimation: str
    zeros: str
    shift: int
    tol: float
    taps: int | None


@torch.inference_mode(False)  # what is built while validating must be able to train
def design_weights(filters: Filters) -> Weights:
    """Check the options, and design the filters."""
    mask, levels, xi, learn_xi, decimation, zeros, shift, tol, taps = filters
    require_integer("levels", levels, 1)
    if levels > _MOST_LEVELS:
        raise ValueError(f"levels must be at most {_MOST_LEVELS}, got {levels}")
    require_integer("shift", shift)
    if taps is not None:
        require_integer("taps", taps, 1)
    require_xi(xi)
    if not is_positive_number(tol):
        raise ValueError(f"tol must be a small positive number, got {tol!r}")
    require_choice("decimation", decimation, design.DECIMATIONS)
    require_choice("zeros", zeros, ZERO_RULES)
    mask = resolve_mask(mask)
    if learn_xi:
        _require_learnable(mask, xi, decimation, zeros)
    on_evens, centered = decimation != "projection", decimation == "centered"
    uncut = (
        design.reverse_filter(mask, xi, zeros, centered)
        if on_evens
        else design.projection_filter(mask)
    )
    gamma = design.cut(uncut, tol, taps)
    if not learn_xi:
        stencil = decimation_stencil(gamma, shift, on_evens)
        smooth = smoothing_stencil(mask, stencil)
        return Weights(
            refinement_stencil(mask), stencil, smooth, FixedGamma(stencil, smooth, xi, levels)
        )

    indices = gamma.indices
    if taps is None:  # room for the slowest decay that ξ can reach
        slowest = laurent.trim(design.reverse_filter(mask, XI_RANGE[0], zeros, centered), tol)
        indices = np.arange(min(slowest.start, gamma.start), max(slowest.stop, gamma.stop))
    units = [laurent.Filter(unit, indices[0]) for unit in np.eye(len(indices))]
    placement = np.concatenate([decimation_stencil(unit, shift, True).weights for unit in units]).T
    stencil = decimation_stencil(laurent.Filter(uncut.at(indices), indices[0]), shift, True)
    series = design.xi_series(mask, zeros, centered, indices, XI_RANGE[0])
    series = design.XiSeries(placement @ series.basis, series.totals)
    # H is linear in γ: each row is that of one tap.
    taps_alone = [Stencil(tap[None], stencil.window) for tap in np.eye(stencil.window.size)]
    spread = np.concatenate([smoothing_stencil(mask, tap).weights for tap in taps_alone])
    learned = LearnedGamma(series, spread, xi, levels)
    return Weights(refinement_stencil(mask), stencil, smoothing_stencil(mask, stencil), learned)


def _require_learnable(mask: Mask, xi: float, decimation: str, zeros: str) -> None:
    if decimation == "projection":
        raise ValueError("decimation='projection' has no ξ; learn_xi needs 'centered' or 'causal'")
    if not XI_RANGE[0] < xi < XI_RANGE[1]:
        raise ValueError(f"a learnable xi must start strictly inside {XI_RANGE}, got {xi}")
    symbols = [symbol_of(mask), laurent.mirror(symbol_of(mask))][: 1 + (decimation == "centered")]
    if not any(movable(find_zeros(symbol.coefficients), zeros).any() for symbol in symbols):
        raise ValueError(
            "this mask has an exact reverse, so ξ has no effect and cannot be learned; use "
            "mask='least_squares', or zeros='outside' with a B-spline"
        )
