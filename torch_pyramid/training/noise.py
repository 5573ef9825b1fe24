"""Noise like that of real estimators: coloured, unequal by axis, changing, with runs of outliers.

Arrays are `(components, streams, joints, T)`, and one unit is the noise's size on one axis.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import signal

from torch_pyramid.filters.laurent import Array

Shape = tuple[int, ...]


def log_uniform(random: Generator, low: float, high: float, shape: Shape = ()) -> Array:
    return np.exp(random.uniform(math.log(low), math.log(high), shape))


def _autoregressive(random: Generator, shape: Shape, correlation: float) -> Array:
    """Stationary AR(1) with unit variance."""
    shocks = random.standard_normal(shape)
    shocks[..., 1:] *= math.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks)


def _axes(random: Generator, shape: Shape) -> Array:
    """`(streams, joints, components, components)`: random axes, with sizes up to 8 to 1."""
    size = shape[0]
    scales = log_uniform(random, 1 / 8, 1, (shape[1], 1, size)) ** random.uniform(0, 1.3)
    turns = np.linalg.qr(random.standard_normal((*shape[1:3], size, size)))[0]
    return turns * (scales / np.sqrt((scales**2).mean(-1, keepdims=True)))[..., None, :]


def jitter(random: Generator, shape: Shape) -> Array:
    """A mix of white, quick and slow noise. Most of the time its size changes."""
    correlations = (0, random.uniform(0.3, 0.9), 1 - log_uniform(random, 0.005, 0.1))
    alone = random.random() < 0.4
    shares = (
        np.eye(3)[random.choice(3, p=[0.15, 0.45, 0.4])] if alone else random.dirichlet([1] * 3)
    )
    parts = [_autoregressive(random, shape, float(correlation)) for correlation in correlations]
    noise = sum(math.sqrt(share) * part for share, part in zip(shares, parts, strict=True))
    if random.random() < 0.8:
        noise = np.einsum("gjab,bgjt->agjt", _axes(random, shape), noise)
    if random.random() < 0.3:
        return np.asarray(noise)
    slow = _autoregressive(random, shape[2:], float(1 - log_uniform(random, 0.003, 0.05)))
    flicker = random.standard_normal(shape[2:])
    return noise * np.exp(random.uniform(0.1, 0.8) * slow + random.uniform(0, 0.5) * flicker)


def drift(random: Generator, shape: Shape) -> Array:
    """The error of odometry: a random walk, whose steps are now and then far larger than usual."""
    spells = _autoregressive(random, shape[2:], float(1 - log_uniform(random, 0.01, 0.3)))
    leaps = random.standard_normal(shape[2:])
    sizes = np.exp(random.uniform(0.2, 0.9) * spells + random.uniform(0.1, 0.7) * leaps)
    shocks = np.einsum("gjab,bgjt->agjt", _axes(random, shape), random.standard_normal(shape))
    steps = signal.lfilter([1], [1, -random.uniform(-0.4, 0.6)], shocks * sizes)
    return signal.lfilter([0.3], [1, -0.98], steps)


def bad_spell(random: Generator, shape: Shape) -> Array:
    """A factor on the noise: now and then, for 10 to 120 samples, it is 3 to 15 times as large."""
    if random.random() > 0.2:
        return np.ones(shape)
    distance = np.abs(np.arange(shape[-1]) - random.integers(shape[-1])) / log_uniform(
        random, 5, 60
    )
    return np.ones(shape) + log_uniform(random, 2, 14) / (1 + distance**8)


def outlier_runs(random: Generator, shape: Shape, share: float, largest: float) -> Array:
    """Runs of 1 to 40 samples, up to `largest` in size, that cover about this share of time.

    An estimator often returns to the same wrong answer, so runs may share their offset.
    """
    runs, count = np.zeros(shape), shape[-1]
    longest, smallest = float(log_uniform(random, 2, 40)), max(3, largest / 30)
    scatters = random.random() < 0.65  # or else the motion goes on as before, only displaced
    mean_length = (longest - 1) / math.log(longest)
    for joint in range(shape[2]):
        favourite, loyalty = random.standard_normal((*shape[:2], 1)) * largest / 2, random.random()
        # Trouble comes in spells.
        odds = np.exp(random.uniform(0, 2) * _autoregressive(random, (count,), 0.99))
        number = random.poisson(share * count / mean_length)
        for start in random.choice(count, number, p=odds / odds.sum()).tolist():
            run = runs[:, :, joint, start : start + round(float(log_uniform(random, 1, longest)))]
            offset = random.standard_normal((*shape[:2], 1)) * log_uniform(
                random, smallest, largest
            )
            offset = favourite if random.random() < 2 * loyalty - 1 else offset
            scatter = random.standard_normal(run.shape) * log_uniform(random, 0.02, 0.7) * scatters
            run[...] = offset + scatter * np.abs(offset).mean(0)
    return runs


def one_stream_spared(random: Generator, noise: Array) -> Array:
    """Position and rotation may come from two sensors, of which one has little or no noise."""
    factors = np.ones((noise.shape[1], 1, 1))
    left = log_uniform(random, 0.002, 0.3) if random.random() < 0.7 else 0
    factors[random.integers(len(factors))] = left
    return noise * factors
