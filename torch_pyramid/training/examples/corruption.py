"""From clean points to a noisy input and its target."""

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from torch_pyramid.filters.laurent import Array
from torch_pyramid.training.examples import noise, rough
from torch_pyramid.training.examples.logging_artefacts import Pair
from torch_pyramid.training.examples.table import (
    Range,
    Recipe,
    Shape,
    Share,
    between,
    happens,
    many_between,
)
from torch_pyramid.training.examples.tangents import Tangents


class Corruption:
    """Makes one example. Of the points, the first `length` are no padding."""

    def __init__(self, tangents: Tangents, recipe: Recipe, length: int, random: Generator) -> None:
        self.tangents, self.geometry = tangents, tangents.geometry
        self.recipe, self.length, self.random = recipe, length, random
        # A lone point has no natural scale, and nothing to tell slow noise from motion by.
        self.is_point = recipe.varied > 0 and self.geometry.is_vector()

    def plain(self, points: Tensor, realistic: bool) -> Pair:
        """The motion, now and then with real jumps, under noise in the recipe's range."""
        random, augment, shape = self.random, self.recipe.augment, self.tangents.shape(points)
        if augment and happens(random, Share.jumps if realistic else Share.jumps_under_white_noise):
            points = self._with_jumps(points)
        target, noisy_axes = self._on_fewer_axes(points)
        if augment and happens(random, Share.clean):
            return target, target
        errors = self._realistic_noise(target) if realistic else self._white_noise(shape)
        if augment and self.geometry.has_position and happens(random, Share.half_a_pose_spared):
            errors = noise.one_stream_spared(random, errors)
        noisy = self.tangents.moved(target, errors * noisy_axes)
        if augment and self.recipe.realistic and self.geometry.is_rotation and not realistic:
            noisy = self.tangents.moved(noisy, noise.flips(random, shape))
        return noisy, target

    def rough(self, points: Tensor, kind: int | None) -> Pair:
        """With one of `rough.KINDS` added, under noise that is sized by its own finest details."""
        random, shape = self.random, self.tangents.shape(points)
        if kind is not None:
            if happens(random, Share.rough_from_rest):
                points = points[..., :1].expand_as(points)
            motion = rough.KINDS[kind](random, shape) * self._sizes()
            if self.geometry.has_position and not happens(random, Share.rough_position[kind]):
                motion[:, 0] = 0
            points = self.tangents.moved(points, motion)
        target, noisy_axes = self._on_fewer_axes(points)
        if happens(random, Share.rough_and_clean):
            return target, target
        is_white = happens(random, Share.rough_with_white_noise)
        errors = (
            random.standard_normal(shape)
            if is_white
            else noise.jitter(random, shape, not self.is_point)
        )
        if happens(random, Share.rough_with_runs):
            runs = noise.outlier_runs(random, shape, self.recipe.outliers, Range.run_factor[1])
            errors = errors + runs
        is_heavy = happens(random, Share.rough_with_heavy_noise)
        factors = Range.heavy_noise_per_roughness if is_heavy else Range.light_noise_per_roughness
        sizes = self._roughness(target) * between(random, factors)
        errors *= sizes if is_white else self._below_the_motion(sizes, target)
        return self.tangents.moved(target, errors * noisy_axes), target

    def recorrupted(self, points: Tensor) -> Pair:
        """Two copies with independent noise, from one: Recorrupted-to-Recorrupted (Pang et al.).

        If z is drawn like the noise n, then `n + a·z` and `n - z/a` are uncorrelated.
        """
        repair, real = self.tangents.repair, (torch.arange(points.shape[-1]) < self.length)[None]
        neighbours = repair.neighbours(points, torch.tensor([[self.length]]))
        size = repair.local_noise(*repair.roughness(neighbours, real)) / len(neighbours) ** 0.5
        extra, a = self.random.standard_normal(self.tangents.shape(points)) * size.numpy(), 0.6
        return self.tangents.moved(points, a * extra), self.tangents.moved(points, -extra / a)

    def _roughness(self, points: Tensor) -> Array:
        """The mean distance from the neighbours' midpoint; half of it is the skeleton's."""
        real = points[..., : self.length]
        bends = np.diff(self.tangents.between(real[..., :-1], real[..., 1:])) / 2
        own = self.tangents.mean_size(bends)
        return (own + own.mean(1, keepdims=True)) / 2

    def _with_jumps(self, points: Tensor) -> Tensor:
        random, (*shape, count) = self.random, self.tangents.shape(points)
        for _ in range(1 + count // 400 * 3):
            jumps = random.standard_normal((*shape, 1)) * between(random, Range.jump)
            points = self.tangents.moved(
                points, jumps * (np.arange(count) >= random.integers(count))
            )
        return points

    def _on_fewer_axes(self, points: Tensor) -> tuple[Tensor, Array]:
        """A wheeled robot, a hinge, or one channel; and 1 for each axis that gets noise."""
        random, geometry, shape = self.random, self.geometry, self.tangents.shape(points)
        axes = np.ones((*shape[:2], 1, 1))
        is_wanted = self.recipe.augment and (self.recipe.realistic or self.recipe.varied)
        if not is_wanted or not (geometry.is_vector() or geometry.is_rotation):
            return points, axes
        if geometry.has_position and happens(random, Share.half_a_pose_at_rest):
            axes[:, random.integers(2)] = 0
        elif happens(random, Share.fewer_axes):
            axes[
                random.permutation(len(axes))[1 : random.integers(2, 4)], : random.integers(1, 3)
            ] = 0
        else:
            return points, axes
        steps = self.tangents.between(points[..., :-1], points[..., 1:])
        way = np.pad(steps.cumsum(-1), [(0, 0)] * 3 + [(1, 0)]) * axes
        flattened = self.tangents.moved(points[..., :1].expand_as(points), way)
        if geometry.has_position and axes[:, 1].all():
            flattened[3:] = points[3:]
        is_hinge = geometry.is_rotation and not geometry.has_position
        alike = Share.noise_on_the_same_hinge if is_hinge else Share.noise_on_the_same_axes
        return flattened, axes if happens(random, alike) else np.ones_like(axes)

    def _sizes(self) -> Array:
        """For each quantity, what goes with a degree."""
        sizes = self.tangents.units.copy()
        if self.geometry.has_position:
            sizes[0] *= between(self.random, Range.position_per_angle)
        return sizes

    def _white_noise(self, shape: Shape) -> Array:
        random, recipe, (least, most) = self.random, self.recipe, self.recipe.noise
        if recipe.realistic:  # the realistic examples cover the lightest noise
            least = least**0.45 * most**0.55
        units = self.tangents.units
        errors = random.standard_normal(shape) * many_between(random, (least, most), units.shape)
        if happens(random, Share.white_with_spikes):
            hit = random.random(shape[2:]) < random.uniform(0, 2) * recipe.outliers
            errors += hit * random.standard_normal(shape) * random.uniform(*Range.spike_factor)
        elif recipe.realistic and happens(random, Share.white_with_runs):
            share = recipe.outliers * between(random, Range.white_run_share)
            errors += noise.outlier_runs(
                random, shape, share, random.uniform(*Range.white_run_factor)
            )
        return errors * units

    def _below_the_motion(self, sizes: Array, points: Tensor) -> Array:
        """What moves a point most is its motion, unless it is white."""
        if not self.is_point:
            return sizes
        real = points[..., : self.length]
        spread = self.tangents.mean_size(self.tangents.between(real.mean(-1, keepdim=True), real))
        return np.minimum(sizes, Range.most_noise_per_spread * spread)

    def _realistic_noise(self, points: Tensor) -> Array:
        random, degrees = self.random, between(self.random, self.recipe.noise)
        shape, sizes = (
            self.tangents.shape(points),
            self._below_the_motion(self._sizes() * degrees, points),
        )
        if shape[2] > 1:
            sizes = sizes * many_between(random, Range.joint_factor, (shape[2], 1))
        drifts = Share.drift_of_poses if self.geometry.has_position else Share.drift
        if happens(random, drifts) and not self.is_point:
            if self.geometry.has_position and happens(random, Share.drift_with_gyroscope):
                sizes[1] *= between(random, Range.spared_factor)
            return noise.drift(random, shape) * sizes
        errors = noise.jitter(random, shape, not self.is_point) * noise.bad_spell(random, shape[-1])
        if happens(random, Share.realistic_with_runs):
            share = self.recipe.outliers * between(random, Range.run_share)
            share = min(share, Range.most_runs_in_points if self.is_point else Range.most_runs)
            largest = between(random, Range.run_factor)
            if happens(random, Share.runs_far_off):  # however good the right answers are
                largest = max(largest, random.uniform(*Range.far_off) / degrees)
            errors += noise.outlier_runs(random, shape, share, largest)
        return errors * sizes
