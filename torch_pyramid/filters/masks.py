"""Subdivision masks: `(S c)_j = Σ_k α_{j-2k} c_k`."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from torch_pyramid.filters.laurent import Filter

_NAMED_POINT_COUNTS = {"two_point": 2, "four_point": 4, "six_point": 6, "eight_point": 8}


class Mask(Filter):
    """A subdivision mask α: real coefficients from index `start` on.

    The even-indexed coefficients must sum to 1, and so must the odd-indexed ones.

    Args:
        coefficients: Real numbers.
        start: The index of the first one.

    Raises:
        ValueError: If a phase does not sum to 1.

    Example:
        >>> Mask([0.5, 1, 0.5], start=-1) == masks.bspline(1)
        True
    """

    def __init__(self, coefficients: ArrayLike, start: int) -> None:
        super().__init__(coefficients, start)
        if np.iscomplexobj(self.coefficients):
            raise ValueError("a mask needs real coefficients, got complex ones")
        even, odd = (self.coefficients[self.indices % 2 == parity].sum() for parity in (0, 1))
        if max(abs(even - 1), abs(odd - 1)) > 1e-6:
            raise ValueError(
                "each phase of a mask must sum to 1, but the even-indexed coefficients sum to "
                f"{even:.7g} and the odd-indexed ones to {odd:.7g}"
            )


def least_squares(n: int = 2, degree: int = 1) -> Mask:
    """Fit a polynomial of `degree` to `2n - 1` points (even rule) or `2n` points (odd rule).

    `least_squares(2, 1)` is the paper's mask; its even part has no exact reverse.

    Args:
        n: Half the points of the odd rule.
        degree: That of the polynomial.

    Returns:
        The mask.

    Raises:
        ValueError: Unless `n >= 1` and `0 <= degree < 2n`.

    Example:
        >>> (12 * masks.least_squares(2, 1).coefficients).round().tolist()
        [3.0, 4.0, 3.0, 4.0, 3.0, 4.0, 3.0]
    """
    if n < 1 or not 0 <= degree < 2 * n:
        raise ValueError(f"expected n >= 1 and 0 <= degree < 2n, got n={n}, degree={degree}")
    coefficients = np.zeros(4 * n - 1)
    coefficients[0::2] = _fit_weights(range(1 - 2 * n, 2 * n, 2), degree)
    coefficients[1::2] = _fit_weights(range(2 - 2 * n, 2 * n, 2), min(degree, 2 * n - 2))
    return Mask(coefficients, 1 - 2 * n)


def bspline(degree: int) -> Mask:
    """The B-spline mask `C(degree + 1, k) / 2^degree`, from index `-ceil(degree / 2)`.

    Args:
        degree: That of the spline to which the subdivision converges.

    Returns:
        The mask.

    Raises:
        ValueError: For a negative degree.

    Example:
        >>> masks.bspline(2).coefficients.tolist()
        [0.25, 0.75, 0.75, 0.25]
    """
    if degree < 0:
        raise ValueError(f"a B-spline needs degree >= 0, got {degree}")
    coefficients = [math.comb(degree + 1, k) / 2**degree for k in range(degree + 2)]
    return Mask(coefficients, -math.ceil(degree / 2))


def interpolating(points: int) -> Mask:
    """The Deslauriers-Dubuc mask, which keeps old samples and inserts from `points` of them.

    Args:
        points: The old samples from which each new one is made.

    Returns:
        The mask.

    Raises:
        ValueError: Unless `points` is even and positive.

    Example:
        >>> (16 * masks.interpolating(4).coefficients).round().tolist()
        [-1.0, 0.0, 9.0, 16.0, 9.0, 0.0, -1.0]
    """
    if points < 2 or points % 2:
        raise ValueError(f"an interpolating mask needs an even number of points, got {points}")
    return least_squares(points // 2, points - 1)


def resolve_mask(mask: "str | Mask") -> Mask:
    """The mask that a name such as `"bspline3"` stands for."""
    if isinstance(mask, Mask):
        return mask
    name = mask if isinstance(mask, str) else ""
    if name == "least_squares":
        return least_squares()
    if name in _NAMED_POINT_COUNTS:
        return interpolating(_NAMED_POINT_COUNTS[name])
    if match := re.fullmatch(r"bspline(\d+)", name):
        return bspline(int(match[1]))
    if match := re.fullmatch(r"least_squares_(\d+)_(\d+)", name):
        return least_squares(int(match[1]), int(match[2]))
    raise ValueError(
        f"unknown mask {mask!r}; expected a Mask, 'least_squares', 'least_squares_<n>_<degree>', "
        f"'bspline<degree>' or one of {list(_NAMED_POINT_COUNTS)}"
    )


def _fit_weights(nodes: Sequence[int], degree: int) -> list[float]:
    """Weights that give the least-squares polynomial's value at 0, for nodes symmetric about 0.

    Sums the nodes' orthogonal polynomials in fractions, so that equal weights come out equal.
    """
    points = np.array([Fraction(node) for node in (*nodes, 0)])
    weights, previous, current = 0 * points, 0 * points, 0 * points + 1
    previous_norm = Fraction(1)
    for _ in range(degree + 1):
        norm = (current[:-1] ** 2).sum()
        weights = weights + current * current[-1] / norm
        previous, current = current, points * current - previous * (norm / previous_norm)
        previous_norm = norm
    return [float(weight) for weight in weights[:-1]]
