"""From the layer's options to stencils, and to decimation weights with a fixed or learnable ξ."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid.filters import decimation as design
from torch_pyramid.filters import laurent
from torch_pyramid.filters.masks import Mask
from torch_pyramid.filters.reverse import movable, symbol_of
from torch_pyramid.filters.zeros import find_zeros
from torch_pyramid.transform.averages import Stencil

# ξ = 10^tanh(parameter). At the lower end γ already has about 100 taps to each side.
XI_RANGE = (0.1, 10.0)


def refinement_stencil(mask: Mask) -> Stencil:
    """Both phases of `(S c)_{2j+p} = Σ_m α_{p-2m} c_{j+m}`."""
    offsets = np.arange(-((mask.stop - 1) // 2), (1 - mask.start) // 2 + 1)
    weights = np.stack([mask.at(parity - 2 * offsets) for parity in (0, 1)])
    return Stencil.around_base(weights / weights.sum(1, keepdims=True), int(offsets[0]))


def decimation_stencil(gamma: laurent.Filter, shift: int, on_evens: bool) -> Stencil:
    """γ as a window. It runs over the even samples alone, if `on_evens`, unless it is shifted."""
    evens = on_evens and shift == 0
    window = laurent.mirror(laurent.spread(gamma) if on_evens and not evens else gamma)
    return Stencil.around_base(
        window.coefficients[None], window.start + shift, 1 if evens else 2, evens
    )


class LearnedXi(nn.Module):
    """One ξ for each level. γ is a power series in `1 / (1 + ξ)`: no roots are sought later."""

    def __init__(self, series: design.XiSeries, xi: float, levels: int) -> None:
        super().__init__()
        self.raw_xi = nn.Parameter(torch.full((levels,), math.atanh(math.log10(xi))))
        self.basis = torch.from_numpy(series.basis)
        self.totals = torch.from_numpy(series.totals[:, None])

    def xi(self) -> Tensor:
        return 10 ** self.raw_xi.tanh()

    def forward(self, like: Tensor) -> Tensor:
        """The weights of each level, `(levels, 1, size)`, in the dtype and device of `like`."""
        decay = (1 + 10 ** self.raw_xi.to(like).tanh()).log()
        exponents = torch.arange(self.basis.shape[-1], device=like.device).unsqueeze(1) * decay
        # Powers that small count for nothing, and denormal numbers are slow.
        powers = (-exponents).exp() * (exponents < 50)
        gamma = ((self.basis.to(like) @ powers) / (self.totals.to(like) @ powers)).sum(0)
        return (gamma / gamma.sum(0)).t().unsqueeze(1)


def decimation_weights(
    mask: Mask,
    *,
    levels: int,
    xi: float,
    learn_xi: bool,
    decimation: str,
    zeros: str,
    shift: int,
    tol: float,
    taps: int | None,
) -> tuple[Stencil, LearnedXi | None]:
    """The decimation's stencil, and the module that gives its weights if ξ is learned."""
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
        return decimation_stencil(gamma, shift, on_evens), None

    indices = gamma.indices
    if taps is None:  # room for the slowest decay that ξ can reach
        slowest = laurent.trim(design.reverse_filter(mask, XI_RANGE[0], zeros, centered), tol)
        indices = np.arange(min(slowest.start, gamma.start), max(slowest.stop, gamma.stop))
    units = [laurent.Filter(unit, indices[0]) for unit in np.eye(len(indices))]
    placement = np.concatenate([decimation_stencil(unit, shift, True).weights for unit in units]).T
    stencil = decimation_stencil(laurent.Filter(uncut.at(indices), indices[0]), shift, True)
    series = design.xi_series(mask, zeros, centered, indices, XI_RANGE[0])
    return stencil, LearnedXi(design.XiSeries(placement @ series.basis, series.totals), xi, levels)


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
