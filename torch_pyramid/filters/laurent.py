"""Finite coefficient sequences, and the series of their reciprocals."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

_LONGEST_SERIES = 1 << 22


class Filter:
    """The coefficients of `Σ_k c_k z^k`, from the power `start` upwards.

    Args:
        coefficients: Finite real or complex numbers. Kept as a read-only NumPy array.
        start: The index of the first one.

    Raises:
        ValueError: If there are no coefficients, or one is not finite.

    Example:
        >>> masks.Filter([1, 2, 1], start=-1).at([0, 5])
        array([2., 0.])
    """

    def __init__(self, coefficients: ArrayLike, start: int = 0) -> None:
        values = np.asarray(coefficients)
        values = values.astype(complex if np.iscomplexobj(values) else float)
        if values.ndim != 1 or values.size == 0:
            raise ValueError(f"expected a flat, non-empty list of coefficients, got {values.shape}")
        if not np.isfinite(values).all():
            raise ValueError("coefficients must be finite, got NaN or infinity")
        values.flags.writeable = False
        self.coefficients: Array = values
        self.start = operator.index(start)

    @property
    def indices(self) -> Array:
        """The index of each coefficient."""
        return self.start + np.arange(len(self))

    @property
    def stop(self) -> int:
        """One past the last index."""
        return self.start + len(self)

    def at(self, indices: ArrayLike) -> Array:
        """The coefficients at any indices; zero outside the support."""
        return np.pad(self.coefficients, 1)[
            np.clip(np.add(indices, 1 - self.start), 0, len(self) + 1)
        ]

    def __len__(self) -> int:
        return len(self.coefficients)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.coefficients, dtype=dtype)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Filter):
            return NotImplemented
        return self.start == other.start and np.array_equal(self.coefficients, other.coefficients)

    def __hash__(self) -> int:
        return hash((self.start, *self.coefficients.tolist()))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.coefficients.tolist()}, start={self.start})"


def phase(series: Filter, parity: int) -> Filter:
    """The coefficients `c_{2k + parity}`, indexed by k."""
    first = (parity - series.start) % 2
    return Filter(series.coefficients[first::2], (series.start + first - parity) // 2)


def spread(series: Filter) -> Filter:
    """`c(z²)`: a zero between neighbouring coefficients."""
    values = np.zeros(2 * len(series) - 1, series.coefficients.dtype)
    values[::2] = series.coefficients
    return Filter(values, 2 * series.start)


def mirror(series: Filter) -> Filter:
    """`c(1/z)`."""
    return Filter(series.coefficients[::-1], 1 - series.stop)


def multiply(first: Filter, second: Filter) -> Filter:
    """The convolution of two sequences."""
    return Filter(np.convolve(first.coefficients, second.coefficients), first.start + second.start)


def combine(first: Filter, second: Filter, weights: tuple[float, float]) -> Filter:
    """A weighted sum of two sequences."""
    indices = np.arange(min(first.start, second.start), max(first.stop, second.stop))
    return Filter(weights[0] * first.at(indices) + weights[1] * second.at(indices), indices[0])


def trim(series: Filter, tol: float = 0.0) -> Filter:
    """Drop the coefficients no larger than `tol` from both ends."""
    kept = np.flatnonzero(np.abs(series.coefficients) > tol)
    if kept.size == 0:
        raise ValueError(f"no coefficient is larger than {tol}")
    return Filter(series.coefficients[kept[0] : kept[-1] + 1], series.start + kept[0])


def circle(count: int) -> Array:
    """The points of the unit circle at which the FFT evaluates a polynomial."""
    return np.exp(-2j * np.pi * np.arange(count) / count)


def reciprocal(symbol: Callable[[Array], Array], zeros: Array, real: bool) -> Filter:
    """The absolutely summable series of `1 / symbol`, down to rounding error.

    The polynomial's `zeros` tell how fast the series decays, and so how fine a grid it needs.
    """
    decay = float(np.abs(np.log(np.abs(zeros))).min(initial=math.inf))
    reach = (40 + 4 * len(zeros)) / max(decay, 1e-300) + len(zeros)
    if 2 * reach > _LONGEST_SERIES:
        raise ValueError(
            f"a zero lies within {decay:.1e} of the unit circle, so the reverse hardly decays: "
            "use a larger xi, or zeros='outside'"
        )
    count = 1 << math.ceil(math.log2(2 * reach + 2))
    values = np.fft.fftshift(np.fft.ifft(1 / symbol(circle(count))))
    series = Filter(values.real if real else values, -(count // 2))
    return trim(series, 2e-15 * float(np.abs(values).sum()))
