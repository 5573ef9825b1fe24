"""Pseudo-reversing: move the zeros that forbid an inverse off the unit circle, then invert."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial as poly
from numpy.typing import ArrayLike

from torch_pyramid._options import is_positive_number, require_choice
from torch_pyramid.filters import laurent
from torch_pyramid.filters.laurent import Array, Filter
from torch_pyramid.filters.masks import Mask, resolve_mask
from torch_pyramid.filters.zeros import evaluate_factors, find_zeros, side_of_circle

ZERO_RULES = ("circle", "outside")

MaskOrPolynomial = Filter | str | ArrayLike


@dataclass(frozen=True)
class PseudoReverse:
    """What `pseudo_reverse` returns.

    Attributes:
        gamma: The decimation filter γ, uncut: it runs on until it falls to rounding error.
        approximate_mask: α̃, of which γ is the exact reverse. For a polynomial, the displaced one.
        kappa: The condition number of α̃.
        perturbation: ‖α - α̃‖₁.
        zeros: The zeros of the even symbol, with multiplicity.
        displaced_zeros: Where they are in α̃.
    """

    gamma: Filter
    approximate_mask: Filter
    kappa: float
    perturbation: float
    zeros: Array
    displaced_zeros: Array


def pseudo_reverse(mask: MaskOrPolynomial, xi: float, zeros: str = "circle") -> PseudoReverse:
    """Pseudo-reverse the even part of a mask, or any polynomial.

    Args:
        mask: A `Mask` or its name. Anything else is the polynomial itself: a `Filter`, or real
            or complex coefficients by rising powers. Its value at 1 is kept, unless that is 0.
        xi: The zeros are scaled by `1 + xi`. Positive; 0 too if an exact reverse exists.
        zeros: `"circle"` moves those on the unit circle, `"outside"` also those beyond it.

    Returns:
        An object with the decimation filter `gamma`, uncut; the `approximate_mask` α̃, of which γ
        is the exact reverse; its condition number `kappa`; the `perturbation` ‖α - α̃‖₁; and the
        `zeros` and `displaced_zeros` of the even symbol.

    Raises:
        ValueError: If ξ is negative, or leaves a zero too near the unit circle.

    Example:
        >>> result = pseudo_reverse("least_squares", 1.4)
        >>> result.gamma.start, result.gamma.coefficients[:2].round(4).tolist()
        (1, [1.5903, -0.6626])
    """
    original = _as_filter(mask)
    symbol = symbol_of(original)
    roots = find_zeros(symbol.coefficients)
    if xi != 0 or not side_of_circle(roots).all():
        require_xi(xi)
    moved = np.where(movable(roots, zeros), (1 + xi) * roots, roots)

    value_at_one = symbol.coefficients.sum()
    if abs(value_at_one) > 1e-12 * np.abs(symbol.coefficients).sum():
        scale = value_at_one / np.prod(1 - moved)
    else:
        scale = symbol.coefficients[0] / np.prod(-moved)
    real = not np.iscomplexobj(symbol.coefficients)
    series = laurent.reciprocal(lambda z: scale * evaluate_factors(moved, z), moved, real)

    displaced = symbol
    if not np.array_equal(moved, roots):
        values = np.fft.ifft(scale * evaluate_factors(moved, laurent.circle(len(symbol))))
        displaced = Filter(values.real if real else values, symbol.start)
    change = laurent.combine(displaced, symbol, (1, -1))
    approximate = displaced
    if isinstance(original, Mask):
        edited = laurent.combine(original, laurent.spread(change), (1, 1))
        approximate = Mask(edited.coefficients, edited.start)
    return PseudoReverse(
        gamma=Filter(series.coefficients, series.start - symbol.start),
        approximate_mask=approximate,
        kappa=_extreme_ratio(displaced, moved),
        perturbation=float(np.abs(change.coefficients).sum()),
        zeros=roots,
        displaced_zeros=moved,
    )


def condition_number(mask: MaskOrPolynomial) -> float:
    """`κ = max |p| / min |p|` on the unit circle, where p is a mask's even symbol or a polynomial.

    Args:
        mask: A `Mask` or its name, or a polynomial as for `pseudo_reverse`.

    Returns:
        κ, which is `inf` if p vanishes on the circle.

    Raises:
        ValueError: For an unknown name.

    Example:
        >>> condition_number("least_squares"), round(condition_number("bspline3"), 9)
        (inf, 2.0)
    """
    symbol = symbol_of(mask)
    roots = find_zeros(symbol.coefficients)
    return _extreme_ratio(symbol, roots) if side_of_circle(roots).all() else math.inf


def symbol_of(mask: MaskOrPolynomial) -> Filter:
    """The polynomial to reverse: the even part of a mask, and anything else as it is."""
    series = _as_filter(mask)
    return laurent.trim(laurent.phase(series, 0) if isinstance(series, Mask) else series)


def movable(roots: Array, rule: str) -> Array:
    """Which zeros the rule `"circle"` or `"outside"` displaces."""
    require_choice("zeros", rule, ZERO_RULES)
    side = side_of_circle(roots)
    return np.asarray(side >= 0 if rule == "outside" else side == 0)


def require_xi(xi: float) -> None:
    """Refuse a ξ that is not a positive number."""
    if not is_positive_number(xi):
        raise ValueError(f"xi must be a positive, finite number, got {xi!r}")


def modulus_range(symbol: Filter, roots: Array) -> tuple[float, float]:
    """The least and greatest |p| on the unit circle, taken at the critical points of |p|²."""
    values = symbol.coefficients
    slope = np.convolve(values, values[::-1].conj()) * np.arange(1 - len(values), len(values))
    angles = np.angle(np.concatenate([poly.polyroots(slope), roots]))
    points = np.concatenate([np.exp(1j * angles), laurent.circle(1024)])
    moduli = np.abs(values[-1] * evaluate_factors(roots, points))
    return float(moduli.min()), float(moduli.max())


def _extreme_ratio(symbol: Filter, roots: Array) -> float:
    least, greatest = modulus_range(symbol, roots)
    return greatest / least


def _as_filter(mask: MaskOrPolynomial) -> Filter:
    if isinstance(mask, str):
        return resolve_mask(mask)
    return mask if isinstance(mask, Filter) else Filter(mask)


def has_xi(mask: str | Mask, decimation: str, zeros: str = "circle") -> bool:
    """Whether ξ has any effect on γ."""
    symbol = symbol_of(resolve_mask(mask))
    symbols = [symbol, laurent.mirror(symbol)][: 1 + (decimation == "centered")]
    moves = any(movable(find_zeros(symbol.coefficients), zeros).any() for symbol in symbols)
    return moves and decimation != "projection"
