"""The finite filters that the layer decimates with, as `coarse_j = Σ_k γ_{j-k} c_{2k}`."""

from dataclasses import dataclass

import numpy as np

from torch_pyramid.filters import laurent
from torch_pyramid.filters.laurent import Array, Filter
from torch_pyramid.filters.masks import Mask
from torch_pyramid.filters.reverse import movable, pseudo_reverse, symbol_of
from torch_pyramid.filters.zeros import evaluate_factors, find_zeros, side_of_circle

DECIMATIONS = ("centered", "causal", "projection")


@dataclass(frozen=True)
class XiSeries:
    """γ as a function of ξ: with `t_k = (1 + ξ)^-k`, the mean over sides of `(B t) / (g · t)`.

    Attributes:
        basis: B, of shape `(sides, taps, terms)`.
        totals: g, of shape `(sides, terms)`.
    """

    basis: Array
    totals: Array


def reverse_filter(mask: Mask, xi: float, zeros: str, centered: bool) -> Filter:
    """The paper's γ or, if `centered`, its mean with the reverse whose zeros move inwards."""
    symbol = symbol_of(mask)
    outward = pseudo_reverse(symbol, xi, zeros).gamma
    if not centered:
        return outward
    inward = laurent.mirror(pseudo_reverse(laurent.mirror(symbol), xi, zeros).gamma)
    return laurent.combine(outward, inward, (0.5, 0.5))


def projection_filter(mask: Mask) -> Filter:
    """The rows of `(SᵀS)⁻¹Sᵀ`, as `coarse_j = Σ_i f_{2j-i} c_i`."""
    gram = laurent.trim(laurent.phase(laurent.multiply(mask, laurent.mirror(mask)), 0))
    if not side_of_circle(find_zeros(gram.coefficients)).all():
        raise ValueError(
            "decimation='projection' needs a mask whose two phases have no common zero on the "
            "unit circle; use 'centered'"
        )
    return laurent.multiply(laurent.spread(pseudo_reverse(gram, 0).gamma), laurent.mirror(mask))


def cut(gamma: Filter, tol: float, taps: int | None) -> Filter:
    """Cut γ at `tol`, or to its heaviest `taps` neighbours, and scale it to sum to 1.

    A symmetric γ is cut symmetrically, since a lopsided window would delay the coarse sequence.
    """
    if taps is None:
        kept = laurent.trim(gamma, tol)
    else:
        gamma = laurent.trim(gamma, 1e-13)
        values, size = gamma.coefficients, min(taps, len(gamma))
        if np.allclose(values, values[::-1], rtol=0, atol=1e-11) and size > 1:
            size -= (len(gamma) - size) % 2
            first = (len(gamma) - size) // 2
        else:
            first = int(np.convolve(np.abs(values), np.ones(size), "valid").round(12).argmax())
        kept = Filter(values[first : first + size], gamma.start + first)
    total = kept.coefficients.sum()
    if abs(total) < 0.01:
        raise ValueError(
            f"the {len(kept)} coefficients of γ that are left sum to {total:.2g} and cannot be "
            "scaled to 1: use more taps or a smaller tol"
        )
    return Filter(kept.coefficients / total, kept.start)


def xi_series(mask: Mask, zeros: str, centered: bool, indices: Array, least_xi: float) -> XiSeries:
    """Expand γ at `indices` in powers of `1 / (1 + ξ)`, to rounding error for ξ ≥ `least_xi`."""
    symbol = symbol_of(mask)
    terms = int((40 + 4 * len(symbol)) / np.log1p(least_xi))
    sides = [_outward_series(symbol, zeros, indices, terms)]
    if centered:
        sides.append(_outward_series(laurent.mirror(symbol), zeros, -indices, terms))
    return XiSeries(np.stack([side[0] for side in sides]), np.stack([side[1] for side in sides]))


def _outward_series(symbol: Filter, zeros: str, indices: Array, terms: int) -> tuple[Array, Array]:
    """Split the symbol as `q·u`, where u holds the zeros to move, and expand `1/q` times `1/u`."""
    roots = find_zeros(symbol.coefficients)
    moves = movable(roots, zeros)
    staying = roots[~moves]
    fixed = laurent.reciprocal(
        lambda z: evaluate_factors(staying, z) / np.prod(1 - staying), staying, real=True
    )
    series = np.eye(1, terms, dtype=complex)[0]
    for root in roots[moves]:
        series = np.convolve(series, (1 / root) ** np.arange(terms))[:terms]
    return fixed.at(indices[:, None] + symbol.start - np.arange(terms)) * series.real, series.real
