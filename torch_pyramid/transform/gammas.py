"""The modules that give each level's γ and H, for a fixed or a learned ξ."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid.filters.decimation import XiSeries
from torch_pyramid.filters.laurent import Array
from torch_pyramid.transform.constant import Constant

# ξ = 10^tanh(parameter). At the lower end γ already has about 100 taps to each side.
XI_RANGE = (0.1, 10.0)


class FixedGamma(nn.Module):
    """γ and H as `(levels, size)`, and the ξ that they were made with."""

    def __init__(self, gamma: Array, smoothing: Array, xi: list[float]) -> None:
        super().__init__()
        self.weights, self.smoothing_weights = Constant(gamma), Constant(smoothing)
        self.fixed_xi = xi
        self.register_load_state_dict_pre_hook(_take_learned_xi)

    def xi(self) -> Tensor:
        return torch.tensor(self.fixed_xi, dtype=torch.float64, device="cpu")

    def forward(self, like: Tensor) -> Tensor:
        """`(levels, size)`, in the dtype and on the device of `like`."""
        return self.weights(like)

    def smoothing(self, like: Tensor) -> Tensor:
        """H in the same form."""
        return self.smoothing_weights(like)


def _take_learned_xi(gamma: FixedGamma, state: dict[str, Tensor], prefix: str, *rest: Any) -> None:
    """The state of a learned layer fits the fixed one that has its ξ."""
    if (raw := state.pop(f"{prefix}raw_xi", None)) is not None:
        learned, errors = (10 ** raw.tanh()).tolist(), rest[-1]
        if len(learned) != len(gamma.fixed_xi) or not np.allclose(learned, gamma.fixed_xi, 1e-2):
            errors.append(
                f"{prefix}raw_xi is a learned ξ; pass learn_xi=True, or freeze it with "
                f"xi=[{', '.join(f'{xi:.6g}' for xi in learned)}]"
            )


class LearnedGamma(nn.Module):
    """One ξ for each level. γ is a power series in `1 / (1 + ξ)`: no roots are sought later.

    `spread` is the matrix `(size of H, size of γ)` that turns γ into H.
    """

    def __init__(self, series: XiSeries, spread: Array, xi: list[float]) -> None:
        super().__init__()
        self.raw_xi = nn.Parameter(torch.tensor([math.atanh(math.log10(each)) for each in xi]))
        exponents, factors = _band(series.basis)
        self.exponents, self.factors = Constant(exponents.astype(float)), Constant(factors)
        self.totals = Constant(series.totals[:, None])
        self.sources, self.shares = map(Constant, _band(spread))

    def xi(self) -> Tensor:
        return 10 ** self.raw_xi.tanh()

    def forward(self, like: Tensor) -> Tensor:
        """`(levels, size)`, in the dtype and on the device of `like`."""
        decay = (10 ** self.raw_xi.to(like).tanh()).log1p().reshape(-1, 1, 1, 1)
        totals = self.totals(like)
        every = torch.arange(totals.shape[-1], device=like.device)
        sides = _series(self.factors(like), self.exponents(like) * decay)
        gamma = (sides / _series(totals, every * decay)).sum(1)
        return gamma / gamma.sum(1, keepdim=True)

    def smoothing(self, like: Tensor) -> Tensor:
        """H in the same form."""
        return (self.forward(like)[:, self.sources(like)] * self.shares(like)).sum(-1)


def _series(factors: Tensor, exponents: Tensor) -> Tensor:
    """`Σ factor · e^-exponent`. No matrix product, which TF32 would round."""
    # Powers that small count for nothing, and denormal numbers are slow.
    return (factors * (exponents < 50) * (-exponents.clamp_max(50)).exp()).sum(-1)


def _band(matrix: Array) -> tuple[Array, Array]:
    """The columns and the values of each row's few entries that are not zero."""
    matters = np.abs(matrix) > 1e-15
    columns = np.argsort(~matters, axis=-1, kind="stable")[..., : matters.sum(-1).max()]
    return columns, np.take_along_axis(matrix * matters, columns, -1)
