"""Noise like that of real estimators: coloured, unequal by axis, changing, with runs of outliers.

Arrays are `(components, quantities, joints, T)`, and one unit is the noise's size on one axis.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import signal

from torch_pyramid.filters.laurent import Array
from torch_pyramid.training.examples.table import (
    Range,
    Shape,
    Share,
    between,
    happens,
    many_between,
    one_of,
)


def autoregressive(random: Generator, shape: Shape, correlation: float) -> Array:
    """Stationary AR(1) with unit variance."""
    shocks = random.standard_normal(shape)
    shocks[..., 1:] *= math.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks)


def on_random_axes(random: Generator, values: Array) -> Array:
    """Stretched by unequal factors, whose RMS is 1."""
    size, quantities, joints, _ = values.shape
    scales = many_between(random, Range.axis_factor, (quantities, 1, size)) ** random.uniform(
        0, 1.3
    )
    scales /= np.sqrt((scales**2).mean(-1, keepdims=True))
    turns = np.linalg.qr(random.standard_normal((quantities, joints, size, size)))[0]
    return np.einsum("gjab,bgjt->agjt", turns * scales[..., None, :], values)


def changing_size(random: Generator, shape: Shape) -> Array:
    """A factor that wanders about 1."""
    slow = autoregressive(random, shape, 1 - between(random, Range.size_forgetting))
    return np.exp(random.uniform(*Range.size_spread) * slow)


def jitter(random: Generator, shape: Shape, has_slow_part: bool) -> Array:
    """A mix of white, quick and slow noise. Most of the time its size changes."""
    quick, slow = (
        random.uniform(*Range.quick_correlation),
        1 - between(random, Range.slow_forgetting),
    )
    alone = happens(random, Share.one_colour)
    shares = np.eye(3)[one_of(random, Share.colours)] if alone else random.dirichlet([1] * 3)
    parts = [
        autoregressive(random, shape, correlation)
        for correlation in (0, quick, slow * has_slow_part)
    ]
    noise = np.tensordot(np.sqrt(shares), parts, 1)
    if happens(random, Share.unequal_axes):
        noise = on_random_axes(random, noise)
    if not happens(random, Share.changing_size):
        return noise
    flicker = random.uniform(*Range.size_flicker) * random.standard_normal(shape[2:])
    return noise * changing_size(random, shape[2:]) * np.exp(flicker)


def vibration(random: Generator, shape: Shape) -> Array:
    """A mount that rings, or white noise that a sensor has smoothed. Its size is arbitrary."""
    turn = math.tau * between(random, Range.vibration_frequency)
    decay = math.exp(-turn * between(random, Range.vibration_damping))
    shocks = on_random_axes(random, random.standard_normal(shape)) * changing_size(
        random, shape[2:]
    )
    return signal.lfilter([1], [1, -2 * decay * math.cos(turn), decay**2], shocks)


def drift(random: Generator, shape: Shape) -> Array:
    """The error of odometry: a random walk, whose steps are now and then far larger than usual."""
    spells = autoregressive(random, shape[2:], 1 - between(random, Range.drift_forgetting))
    leaps = random.uniform(*Range.drift_flicker) * random.standard_normal(shape[2:])
    sizes = np.exp(random.uniform(*Range.drift_spread) * spells + leaps)
    shocks = on_random_axes(random, random.standard_normal(shape)) * sizes
    steps = signal.lfilter([1], [1, -random.uniform(*Range.drift_step_correlation)], shocks)
    return signal.lfilter([0.3], [1, -0.98], steps)


def bad_spell(random: Generator, count: int) -> Array:
    """A factor on the noise: now and then, for a while, it is several times as large."""
    if not happens(random, Share.bad_spell):
        return np.ones(count)
    distance = (np.arange(count) - random.integers(count)) / between(random, Range.spell_samples)
    return 1 + between(random, Range.spell_factor) / (1 + distance**8)


def outlier_runs(random: Generator, shape: Shape, share: float, largest: float) -> Array:
    """Runs up to `largest` in size, that cover about this share of time.

    An estimator often returns to the same wrong answer, so runs may share their offset.
    """
    runs, count = np.zeros(shape), shape[-1]
    longest, sizes = between(random, Range.run_samples), (max(3, largest / 30), largest)
    # If they do not scatter, the motion goes on as before, only displaced.
    scatters = happens(random, Share.runs_that_scatter)
    mean_length = (longest - 1) / math.log(longest)
    for joint in range(shape[2]):
        favourite, loyalty = random.standard_normal((*shape[:2], 1)) * largest / 2, random.random()
        # Trouble comes in spells.
        odds = np.exp(random.uniform(0, 2) * autoregressive(random, (count,), 0.99))
        number = random.poisson(share * count / mean_length)
        for start in random.choice(count, number, p=odds / odds.sum()).tolist():
            run = runs[:, :, joint, start : start + round(between(random, (1, longest)))]
            offset = random.standard_normal((*shape[:2], 1)) * between(random, sizes)
            offset = favourite if happens(random, 2 * loyalty - 1) else offset
            scatter = random.standard_normal(run.shape) * between(random, Range.run_scatter)
            run[...] = offset + scatter * scatters * np.abs(offset).mean(0)
    return runs


def flips(random: Generator, shape: Shape) -> Array:
    """In radians: now and then a joint is briefly turned away, by up to a half turn."""
    turns = np.zeros(shape)
    for joint in np.flatnonzero(random.random(shape[2]) < Share.flips / shape[2] ** 0.5):
        axis = random.standard_normal((3, 1))
        for first in random.integers(shape[-1], size=random.integers(1, 6)):
            run = turns[:, -1, joint, first : first + round(between(random, Range.flip_samples))]
            run[...] = axis / np.linalg.norm(axis) * min(random.uniform(*Range.flip_radians), np.pi)
    return turns


def one_stream_spared(random: Generator, noise: Array) -> Array:
    """Position and rotation may come from two sensors, of which one has little or no noise."""
    factors = np.ones((noise.shape[1], 1, 1))
    left = 0 if happens(random, Share.spared_wholly) else between(random, Range.spared_factor)
    factors[random.integers(len(factors))] = left
    return noise * factors
