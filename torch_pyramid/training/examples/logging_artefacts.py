"""What loggers do to a recording. Each takes and gives the noisy points and their target."""

import warnings

import numpy as np
import torch
from numpy.random import Generator
from scipy.spatial.transform import Rotation
from torch import Tensor

from torch_pyramid.filters.laurent import Array
from torch_pyramid.training.examples.table import Range, Share, between, happens, one_of
from torch_pyramid.training.examples.tangents import Tangents

Pair = tuple[Tensor, Tensor]


def with_artefact(tangents: Tangents, pair: Pair, length: int, random: Generator) -> Pair:
    """With one of the habits, in the first `length` samples."""
    habit = (_rounded, _held, _frozen, _interpolated)[one_of(random, Share.habits)]
    if habit is _rounded and tangents.geometry.is_covariance:  # rounded, it need not be definite
        habit = _held
    return habit(tangents, pair, length, random)


def _at(pair: Pair, places: Array) -> Pair:
    return pair[0][..., places.astype(np.int64)], pair[1][..., places.astype(np.int64)]


def _slowed(pair: Pair, times: float, random: Generator) -> Array:
    times = round(times) if times > 2 and happens(random, 0.5) else times
    return (np.arange(pair[0].shape[-1]) + random.integers(int(times))) / times


def _held(tangents: Tangents, pair: Pair, length: int, random: Generator) -> Pair:
    """A sensor that updates more slowly than it is with_artefact. Its steps are no noise."""
    return _at(pair, _slowed(pair, between(random, Range.held_times), random))


def _interpolated(tangents: Tangents, pair: Pair, length: int, random: Generator) -> Pair:
    places = _slowed(pair, between(random, Range.interpolated_times), random)
    before, after = _at(pair, places), _at(pair, (places + 1).clip(max=length - 1))
    noisy, target = (
        tangents.moved(start, tangents.between(start, end) * (places % 1))
        for start, end in zip(before, after, strict=True)
    )
    return noisy, target


def _frozen(tangents: Tangents, pair: Pair, length: int, random: Generator) -> Pair:
    """The last value stands for long. Then the motion resumes, or leaps to where it is by now."""
    count = int(length * random.uniform(*Range.frozen_share))
    start = int(np.clip(random.integers(-length // 4, length), 0, length - count))
    places = np.arange(pair[0].shape[-1])
    if happens(random, Share.frozen_then_resumed):
        places[start + count :] -= count
    places[start : start + count] = start
    return _at(pair, places)


def _rounded(tangents: Tangents, pair: Pair, length: int, random: Generator) -> Pair:
    """Too few digits. The grain is drawn to suit the motion, and the noise to suit the grain."""
    target, geometry = pair[1], tangents.geometry
    steps = tangents.mean_size(tangents.between(target[..., : length - 1], target[..., 1:length]))
    grains = steps.mean(1, keepdims=True) * between(random, Range.grain_per_step)
    grains = grains.clip(1e-3 * tangents.units, Range.coarsest_grain * tangents.units)

    def shaken(points: Tensor, sizes: tuple[float, float]) -> Tensor:
        noise = random.standard_normal(tangents.shape(points)) * between(random, sizes)
        return tangents.moved(points, noise * grains)

    exact = happens(random, Share.rounded_without_noise)
    points = (target if exact else shaken(target, Range.noise_per_grain)).numpy().copy()
    grain, turn_grain = float(grains[0, 0, 0]), float(grains[-1, 0, 0])
    # Of a pose, the position is rounded, or the rotation, or both.
    halves = random.integers(1, 4) if geometry.has_position else 3
    plain = slice(-4) if geometry.is_rotation else slice(None)
    if halves & 1:
        points[plain] = _on_grid(points[plain], grain)
    if halves & 2 and geometry.is_rotation:
        points[-4:] = _rounded_rotations(points[-4:], turn_grain, random)
    noisy = torch.from_numpy(points)
    noisy = geometry.pack(noisy.movedim(0, -1)) if geometry.is_direction else noisy
    if happens(random, Share.dithered):
        noisy = shaken(noisy, Range.dither_per_grain)
    return noisy, target


def _on_grid(values: Array, grain: float) -> Array:
    return (values / grain).round() * grain


def _rounded_rotations(packed: Array, grain: float, random: Generator) -> Array:
    rows = packed.reshape(4, -1).T
    if happens(random, Share.rounded_angles):
        with warnings.catch_warnings(action="ignore"):  # of gimbal lock, where any angles will do
            angles = Rotation.from_quat(rows).as_euler("xyz")
        rounded = Rotation.from_euler("xyz", _on_grid(angles, grain))
    else:
        rounded = Rotation.from_quat(_on_grid(rows, grain / 2))
    return rounded.as_quat().T.reshape(packed.shape)
