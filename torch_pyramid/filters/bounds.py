"""The paper's bounds, for the causal γ on scalar sequences without ends."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from torch_pyramid._options import require_integer
from torch_pyramid.filters import laurent
from torch_pyramid.filters.laurent import Array, Filter
from torch_pyramid.filters.masks import Mask, resolve_mask
from torch_pyramid.filters.reverse import MaskOrPolynomial, modulus_range, pseudo_reverse, symbol_of


@dataclass(frozen=True)
class DecayBound:
    """`|γ_k| ≤ constant · rate^|k - centre|`. Call it with indices to evaluate the right side."""

    constant: float
    rate: float
    centre: float

    def __call__(self, indices: ArrayLike) -> Array:
        return self.constant * self.rate ** np.abs(np.subtract(indices, self.centre))


@dataclass(frozen=True)
class EvenDetailBounds:
    """What limits the even-indexed details d of a sequence c.

    Attributes:
        operator_norm: `‖α - α̃‖₁ · ‖γ‖₁`, so that `max |d| ≤ operator_norm · max |c|`.
        lipschitz: The paper's L(ξ), so that `max |d| ≤ lipschitz · max |c_{j+1} - c_j|`.
        gamma_norm: `‖γ‖₁`. Each decimation makes the largest step grow by at most twice this.
    """

    operator_norm: float
    lipschitz: float
    gamma_norm: float

    def for_smooth_curve(self, slope: float, step: float, depth: int = 0) -> float:
        """The bound `depth` levels below the finest, for samples `step` apart, `|f′| ≤ slope`."""
        return self.lipschitz * slope * step * (2 * self.gamma_norm) ** depth


def decay_bound(mask: MaskOrPolynomial, xi: float, zeros: str = "circle") -> DecayBound:
    """How fast γ must fall, from κ alone (Demko, Moss and Smith's bound for banded matrices).

    The paper states it for a symbol that is positive on the circle, which a displaced symbol p
    is not. For those it is applied to `|p|²`, using `1/p = p̄ / |p|²`.

    Args:
        mask, xi, zeros: As for `pseudo_reverse`.

    Returns:
        A function of the indices k, `constant · rate^|k - centre|`, with those three as attributes.

    Raises:
        ValueError: As `pseudo_reverse` does.

    Example:
        >>> gamma = pseudo_reverse("least_squares", 3).gamma
        >>> bound = theory.decay_bound("least_squares", 3)
        >>> bool((abs(gamma.coefficients) <= bound(gamma.indices)).all())
        True
    """
    result = pseudo_reverse(mask, xi, zeros)
    symbol = symbol_of(result.approximate_mask)
    values, centre = symbol.coefficients, -(symbol.start + symbol.stop - 1) / 2
    least = modulus_range(symbol, result.displaced_zeros)[0]
    if len(symbol) == 1:
        return DecayBound(1 / least, 0.0, centre)
    positive = len(symbol) % 2 == 1 and np.allclose(values, values[::-1].conj(), 0, 1e-13)
    band, power = (len(symbol) // 2, 1) if positive else (len(symbol) - 1, 2)
    kappa = result.kappa**power
    rate = ((math.sqrt(kappa) - 1) / (math.sqrt(kappa) + 1)) ** (1 / band)
    constant = max(1, (1 + math.sqrt(kappa)) ** 2 / (2 * kappa)) / least**power
    if not positive:
        constant *= float((np.abs(values) * rate ** -np.abs(symbol.indices + centre)).sum())
    return DecayBound(constant, rate, centre)


def even_detail_bounds(mask: Mask | str, xi: float, zeros: str = "circle") -> EvenDetailBounds:
    """The bounds on even details. Both are zero for a reversible mask.

    Args:
        mask, xi, zeros: As for `pseudo_reverse`.

    Returns:
        An object with three bounds. Even details are at most `operator_norm` times the largest
        sample, and at most `lipschitz`, the paper's L(ξ), times the largest step. `gamma_norm` is
        ‖γ‖₁. Its method `for_smooth_curve(slope, step, depth)` gives the bound at a coarser level.

    Raises:
        ValueError: As `pseudo_reverse` does.

    Example:
        >>> round(theory.even_detail_bounds("least_squares", 1.4).operator_norm, 2)
        1.44
    """
    mask = resolve_mask(mask)
    result = pseudo_reverse(mask, xi, zeros)
    change = laurent.combine(mask, result.approximate_mask, (1, -1))
    gamma_norm = float(np.abs(result.gamma.coefficients).sum())
    lipschitz = result.perturbation * _moment(result.gamma) + gamma_norm * _moment(change)
    return EvenDetailBounds(result.perturbation * gamma_norm, lipschitz, gamma_norm)


def synthesis_error_bound(mask: Mask | str, even_details: ArrayLike) -> float:
    """The most that synthesis can move when even details are dropped.

    Args:
        mask: The subdivision mask.
        even_details: The largest even detail of each level, from coarsest to finest.

    Returns:
        A distance, in the unit of the details.

    Raises:
        ValueError: For an unknown mask.

    Example:
        >>> round(theory.synthesis_error_bound("bspline3", [0.1, 0.2]), 6)
        0.3
    """
    mask, total = resolve_mask(mask), 0.0
    iterated = Filter([1.0])
    for depth, size in enumerate(np.asarray(even_details, float)[::-1]):
        # ‖S^depth‖∞ is the largest absolute sum over a phase of the iterated mask.
        total += (
            size * np.bincount(iterated.indices % 2**depth, np.abs(iterated.coefficients)).max()
        )
        iterated = laurent.multiply(mask, laurent.spread(iterated))
    return float(total)


def limit_function(mask: Mask | str, refinements: int = 8) -> tuple[Array, Array]:
    """The basic limit function: a single 1, refined again and again.

    Args:
        mask: A `Mask` or its name.
        refinements: How often to refine.

    Returns:
        The places, and the function's values there.

    Raises:
        ValueError: For an unknown mask, or a negative number of refinements.

    Example:
        >>> places, values = theory.limit_function("four_point")
        >>> values[places == 0].round(9).tolist()
        [1.0]
    """
    require_integer("refinements", refinements, 0)
    mask, samples = resolve_mask(mask), Filter([1.0])
    for _ in range(refinements):
        samples = laurent.multiply(mask, laurent.spread(samples))
    return samples.indices / 2**refinements, samples.coefficients


def xi_for_kappa(mask: MaskOrPolynomial, kappa: float, zeros: str = "circle") -> float:
    """The ξ at which the approximating mask's condition number falls to `kappa`.

    Args:
        mask, zeros: As for `pseudo_reverse`.
        kappa: The condition number to reach.

    Returns:
        ξ.

    Raises:
        ValueError: If no ξ reaches it.

    Example:
        >>> round(theory.xi_for_kappa("least_squares", 2.69), 2)
        1.0
    """
    low, high = 1e-3, 1e6
    best = pseudo_reverse(mask, high, zeros).kappa
    if not kappa >= best:
        raise ValueError(
            f"no ξ gives κ <= {kappa}; with zeros={zeros!r} this mask cannot go below {best:.4g}"
        )
    if pseudo_reverse(mask, low, zeros).kappa <= kappa:
        return low
    for _ in range(40):
        middle = math.sqrt(low * high)
        low, high = (
            (low, middle) if pseudo_reverse(mask, middle, zeros).kappa <= kappa else (middle, high)
        )
    return high


def _moment(series: Filter) -> float:
    """The paper's `K = 2 Σ |c_j| |j|`."""
    return float(2 * np.abs(series.coefficients * series.indices).sum())
