"""Motion that is easily taken for noise, in degrees and centimetres. Arrays are as in `noise`."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from torch_pyramid.filters.laurent import Array
from torch_pyramid.training.examples.noise import autoregressive, changing_size, on_random_axes
from torch_pyramid.training.examples.table import Range, Shape, Share, between, happens


def wander(random: Generator, shape: Shape) -> Array:
    """An unsteady hand: steps that carry on for a few samples."""
    steps = autoregressive(random, shape, random.uniform(*Range.wander_correlation))
    steps = on_random_axes(random, steps) * changing_size(random, shape[2:]) ** random.random()
    return steps.cumsum(-1) * between(random, Range.wander_step)


def rests_and_moves(random: Generator, shape: Shape) -> Array:
    """Fingers or a gaze: a place is held, and the next one is reached within a few samples."""
    count = shape[-1]
    stays = between(random, Range.rest_samples) * random.lognormal(0, random.random(), count)
    visited = np.searchsorted(stays.cumsum(), np.arange(count)).clip(max=count - 1)
    places = on_random_axes(random, random.standard_normal(shape))
    if happens(random, Share.between_two_places):  # bent or stretched
        scatter = places * between(random, Range.scatter_about_two_places)
        places = scatter + random.standard_normal((*shape[:-1], 1)) * random.choice([-1, 1], count)
    course = ndimage.gaussian_filter1d(places[..., visited], between(random, Range.move_samples))
    if happens(random, Share.rests_that_fidget):
        course += _restless(random, shape) * between(random, Range.scatter_about_two_places)
    return course * between(random, Range.move)


def bumps(random: Generator, shape: Shape) -> Array:
    """A toe or an eyelid: rest, and again and again a brief bend about one axis."""
    times, width = np.arange(shape[-1]), between(random, Range.bump_samples)
    spacing, lead_in = width * between(random, Range.bump_spacing), random.uniform(*Range.lead_in)
    spacings = spacing * random.lognormal(0, random.uniform(0, 0.3), 2 + int(len(times) / spacing))
    starts = spacings.cumsum() - spacing * random.random()
    phases = (times - starts[:, None]) / (width * random.lognormal(0, 0.1, (len(starts), 1)))
    bends = _bell(phases) - lead_in * _bell(phases + 0.8)
    course = random.lognormal(0, random.uniform(0, 0.4), len(starts)) @ bends
    axis = random.standard_normal((*shape[:-1], 1))
    axis /= np.linalg.norm(axis, axis=0)
    return axis * course[:: random.choice([1, -1])] * between(random, Range.bump)


def _bell(phases: Array) -> Array:
    return np.sin(np.pi * phases.clip(0, 1)) ** 2


def oscillation(random: Generator, shape: Shape) -> Array:
    """Shaking, tremor or vibration: to and fro, at a pace that wavers."""
    wavering = random.uniform(0, 0.15) * autoregressive(random, shape[-1:], 0.97)
    cycles = np.exp(wavering).cumsum() / between(random, Range.period_samples)
    swings = np.sin(2 * np.pi * (cycles + random.random((*shape[:-1], 1))))
    swings = on_random_axes(random, swings) * changing_size(random, shape[2:]) ** random.random()
    return swings * between(random, Range.swing)


def fidget(random: Generator, shape: Shape) -> Array:
    """Restless about one place. Unlike coloured noise, it is smooth from sample to sample."""
    return _restless(random, shape) * between(random, Range.move)


def _restless(random: Generator, shape: Shape) -> Array:
    width = between(random, Range.fidget_samples)
    course = ndimage.gaussian_filter1d(random.standard_normal(shape), width) * 2 * width**0.5
    return on_random_axes(random, course)


def jerks(random: Generator, shape: Shape) -> Array:
    """Too quick for the rate: steps of very unequal size that do not carry on, like slow noise."""
    sizes = random.lognormal(0, random.uniform(*Range.jerk_spread), shape[2:])
    steps = on_random_axes(random, random.standard_normal(shape)) * sizes
    course = signal.lfilter([1], [1, between(random, Range.jerk_forgetting) - 1], steps)
    return course / course.std() * between(random, Range.move)


KINDS = (wander, rests_and_moves, bumps, oscillation, fidget, jerks)
