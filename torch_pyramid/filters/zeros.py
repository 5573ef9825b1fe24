"""Zeros of a polynomial, accurate also where they are repeated."""

import numpy as np
from numpy.polynomial import polynomial as poly

from torch_pyramid.filters.laurent import Array

_CIRCLE_WIDTH = 1e-7
_RESIDUAL = 1e-13


def find_zeros(coefficients: Array) -> Array:
    """All zeros, with multiplicity, of a polynomial given by rising powers.

    An eigenvalue solver scatters an m-fold zero by about `eps^(1/m)`. Each scattered cluster is
    replaced by its centre if the polynomial's first m derivatives vanish there.
    """
    remaining = np.asarray(poly.polyroots(coefficients), dtype=complex)
    derivatives = [poly.polyder(coefficients, order) for order in range(len(coefficients))]
    zeros: list[complex] = []
    while remaining.size:
        remaining = remaining[np.argsort(np.abs(remaining - remaining[0]))]
        zero, count = _largest_cluster(remaining, derivatives)
        zeros += [zero] * count
        remaining = remaining[count:]
    return np.array(zeros, dtype=complex)


def side_of_circle(zeros: Array) -> Array:
    """-1 for a zero inside the unit circle, 0 on it and 1 outside."""
    distance = np.abs(zeros) - 1
    return np.sign(distance) * (np.abs(distance) > _CIRCLE_WIDTH)


def evaluate_factors(zeros: Array, points: Array) -> Array:
    """`Π (z - zero)` at each point: stabler than expanding the product."""
    values = np.ones_like(points, dtype=complex)
    for zero in zeros:
        values = values * (points - zero)
    return values


def _largest_cluster(nearest_first: Array, derivatives: list[Array]) -> tuple[complex, int]:
    for count in range(len(nearest_first), 1, -1):
        centre = nearest_first[:count].mean()
        if not _vanishes(derivatives[0], centre, 1e-8):
            continue
        for _ in range(3):  # an m-fold zero is a simple zero of derivative m - 1
            if slope := poly.polyval(centre, derivatives[count]):
                centre -= poly.polyval(centre, derivatives[count - 1]) / slope
        owns_cluster = np.argsort(np.abs(nearest_first - centre))[:count].max() < count
        if owns_cluster and all(_vanishes(d, centre, _RESIDUAL) for d in derivatives[:count]):
            return complex(centre), count
    return complex(nearest_first[0]), 1


def _vanishes(coefficients: Array, point: complex, tolerance: float) -> bool:
    rounding_scale = poly.polyval(abs(point), np.abs(coefficients))
    return bool(abs(poly.polyval(point, coefficients)) <= tolerance * rounding_scale)
