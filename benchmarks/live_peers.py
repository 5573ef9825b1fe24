"""Filters that do not look ahead, on flat vectors `(T, streams, c)` with NaN for missing rows.

Each gives `(T, streams, c)`: at row t, its estimate of sample `t - delay`. Times count samples.
"""

import functools
import itertools
from collections.abc import Callable, Iterator

import numba
import numpy as np

Filter = Callable[[np.ndarray], np.ndarray]


@numba.njit(cache=True)
def one_euro(x: np.ndarray, cutoff: float, beta: float, speed_cutoff: float) -> np.ndarray:
    """Casiez, Roussel and Vogel's, on each number, with frequencies in cycles per sample."""
    out = np.zeros_like(x)
    for stream, k in np.ndindex(x.shape[1], x.shape[2]):
        value, speed, elapsed = np.nan, 0.0, 0.0
        for t in range(len(x)):
            sample, elapsed = x[t, stream, k], elapsed + 1
            if not np.isnan(sample):
                value = sample if np.isnan(value) else value
                rate = 2 * np.pi * speed_cutoff * elapsed
                speed += ((sample - value) / elapsed - speed) * rate / (1 + rate)
                rate = 2 * np.pi * (cutoff + beta * abs(speed)) * elapsed
                value, elapsed = value + (sample - value) * rate / (1 + rate), 0.0
            out[t, stream, k] = value
    return out


@numba.njit(cache=True)
def kalman(x: np.ndarray, delay: int, noise: float, order: int, gate: float) -> np.ndarray:
    """A fixed-lag smoother for a random walk of the position (`order` 1) or of the velocity (2).

    A sample's variance grows with its distance from the prediction, in units of `gate` (Cauchy).
    """
    size, out = max(delay + 1, 2), np.zeros_like(x)
    move = np.eye(size, k=-1)
    move[0, :2] = (1.0, 0.0) if order == 1 else (2.0, -1.0)
    for stream in range(x.shape[1]):
        state, covariance = np.full((size, x.shape[2]), np.nan), np.ones((size, size))
        for t in range(len(x)):
            sample = x[t, stream]
            if np.isnan(state[0, 0]):
                state[:], covariance = sample, np.ones((size, size)) + np.eye(size)
            else:
                state, covariance = move @ state, move @ covariance @ move.T
                covariance[0, 0] += noise
                if not np.isnan(sample[0]):
                    surprise = sample - state[0]
                    variance = 1 + (surprise**2).sum() / gate**2 / (1 + covariance[0, 0])
                    gain = covariance[0] / (covariance[0, 0] + variance)
                    state += np.outer(gain, surprise)
                    covariance = covariance - np.outer(gain, covariance[0])
            out[t, stream] = state[delay]
    return out


@numba.njit(cache=True)
def median(x: np.ndarray, window: int) -> np.ndarray:
    out = np.zeros_like(x)
    for stream, k in np.ndindex(x.shape[1], x.shape[2]):
        for t in range(len(x)):
            out[t, stream, k] = np.nanmedian(x[max(0, t - window + 1) : t + 1, stream, k])
    return out


def candidates(delay: int, step: float) -> Iterator[tuple[str, Filter]]:
    """Every setting that is tried, for data whose usual step has this length."""
    partial, cutoffs = functools.partial, np.geomspace(0.001, 4, 19)
    betas = [0, *np.geomspace(0.003, 3, 7) / step]
    for cutoff, beta, speed_cutoff in itertools.product(cutoffs, betas, (0.01, 0.033, 0.2)):
        yield "One-Euro", partial(one_euro, cutoff=cutoff, beta=beta, speed_cutoff=speed_cutoff)
    noises = {1: np.geomspace(1e-4, 100, 10), 2: np.geomspace(1e-7, 100, 13)}
    for order, gate in itertools.product(noises, (0.3, 1, 3, 1e6)):
        for noise in noises[order]:
            yield "Kalman", partial(kalman, delay=delay, noise=noise, order=order, gate=gate * step)
    for window in (1, 3, 5, 7, 9, 13, 19, 31, 61):
        yield "median", partial(median, window=window)
