"""Noise that is like motion, and motion that is like noise, as real trackers give them.

Where the two can be told apart, a live filter learns to pass a stream untouched or to iron it flat.
On real tracks either is a gamble. From these examples it learns to smooth a little when in doubt.
"""

import numpy as np
from numpy.random import Generator

from torch_pyramid.filters.laurent import Array
from torch_pyramid.training.examples import noise, rough
from torch_pyramid.training.examples.logging_artefacts import Pair
from torch_pyramid.training.examples.table import Range, Share, between, happens
from torch_pyramid.training.examples.tangents import Tangents


def ambiguous(tangents: Tangents, pair: Pair, length: int, random: Generator) -> Pair:
    """With more noise, sized by the motion, and then more motion, sized by the noise."""
    noisy, target = pair
    errors, shape = tangents.between(target, noisy), tangents.shape(target)
    steps = np.diff(errors[..., :length])
    moves = tangents.between(target[..., : length - 1], target[..., 1:length])
    # A hinge stays a hinge, and a lone channel stays alone.
    travel = np.abs(steps + moves).sum(-1, keepdims=True)
    axes_in_use = travel > 1e-3 * travel.max(0)

    def sized(course: Array, its_step: Array) -> Array:
        course = course * axes_in_use
        return course * its_step / (_mean(_lengths(np.diff(course[..., :length]))) + 1e-12)

    step = _mean(_lengths(moves))
    if happens(random, Share.wandering_error):
        wanders = step * between(random, Range.error_per_motion)
        errors = errors + sized(noise.jitter(random, shape, True), wanders)
    if happens(random, Share.vibration_of_angles):
        rings = step * between(random, Range.vibration_per_motion) * tangents.is_angular
        errors = errors + sized(noise.vibration(random, shape), rings.clip(0, Range.most_vibration))

    # The mean of roots, which outliers move little.
    unrest, motion = _mean(_lengths(np.diff(errors[..., :length])) ** 0.5) ** 2, np.zeros(shape)
    if happens(random, Share.shake):
        shake = rough.jerks if happens(random, Share.shake_with_jerks) else rough.wander
        motion += sized(shake(random, shape), unrest * between(random, Range.shake_per_noise))
    if happens(random, Share.quick_moves):
        kind = (
            rough.oscillation if happens(random, Share.quick_to_and_fro) else rough.rests_and_moves
        )
        quick = kind(random, shape)
        quick = sized(quick - quick[..., :1], unrest * between(random, Range.move_per_noise))
        # A tracker is least sure of what moves.
        speed = _lengths(np.diff(quick, prepend=quick[..., :1]))
        blur = noise.on_random_axes(random, random.standard_normal(shape)) * axes_in_use
        motion, errors = motion + quick, errors + blur * speed * random.uniform(*Range.blur)
    target = tangents.moved(target, motion)
    return tangents.moved(target, errors), target


def kept_frames(length: int, random: Generator) -> tuple[Array, Array]:
    """The frames that a busy camera keeps, and those whose stamps they get, which may be wrong."""
    frames = np.arange(length)
    if not happens(random, Share.dropped_frames):
        return frames, frames
    is_stamped = happens(random, Share.drops_with_stamps)
    chance = between(random, Range.stamped_drops if is_stamped else Range.unstamped_drops)
    dropped = (random.random(length) < chance) * (1 + 5 * random.random(length) ** 2).astype(int)
    kept = frames + dropped.cumsum() - dropped[0]
    kept = kept[kept < length]
    return kept, kept if is_stamped else frames[: len(kept)]


def _lengths(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=0)


def _mean(sizes: Array) -> Array:
    return sizes.sum(-1, keepdims=True) / max(1, sizes.shape[-1])
