"""Trigonometry as Taylor series, since a call to libm stops a loop from vectorising."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import overload
from numpy.polynomial import Chebyshev, Polynomial

from torch_pyramid.transform.kernels.cpu.decorators import INLINE, ONE, Real, inlined

# The series of sine and cosine hold up to a quarter turn. This is its square, with a margin.
LARGEST_SQUARE = np.float32(2.5)
# That of the arcsine holds up to 30°.
LARGEST_SINE_SQUARED = np.float32(0.25)


def _series(term: Callable[[int], float], terms: int, limit: float) -> Callable[[Real], Real]:
    """`Σ term(k) x^k` for x up to `limit`. Chebyshev economisation leaves float32 six terms."""
    taylor = Polynomial([term(k) for k in range(terms)])
    short = taylor.convert([0, limit], Chebyshev).truncate(6).convert(kind=Polynomial)

    def evaluate(x: Real) -> Real:
        return taylor(x)

    @overload(evaluate, jit_options=INLINE, strict=False)
    def _compiled(x: Any) -> Any:
        coefficients = (short.coef.astype(np.float32) if x == numba.float32 else taylor.coef)[::-1]
        coefficients, count = coefficients.copy(), len(coefficients)

        def horner(x: Real) -> Real:
            total = coefficients[0]
            for k in range(1, count):
                total = total * x + coefficients[k]
            return total

        return horner

    return evaluate


# Each takes the square of its argument.
sine_over_angle = _series(lambda k: (-1) ** k / math.factorial(2 * k + 1), 11, 2.5)
cosine = _series(lambda k: (-1) ** k / math.factorial(2 * k), 12, 2.5)
arcsine_over_sine = _series(lambda k: math.comb(2 * k, k) / 4**k / (2 * k + 1), 24, 0.25)
_arctangent_over_tangent = _series(lambda k: (-1) ** k * 4 / (2 * k + 1), 20, 0.172)


@inlined
def angle_over_sine(sine_squared: Real, cosine: Real) -> Real:
    """`φ / sin φ` for an acute angle, through `tan(φ/4)`, which is at most 0.42."""
    adjacent = ONE + cosine
    scale = ONE / (adjacent + np.sqrt(adjacent * adjacent + sine_squared))
    return scale * _arctangent_over_tangent(sine_squared * scale * scale)
