"""Random training examples: a window of a clip, varied and corrupted."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator
from scipy import ndimage
from torch import Tensor
from torch.utils.data import Dataset

from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.streams import from_streams
from torch_pyramid.filters.laurent import Array
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.training.clips import Clip
from torch_pyramid.training.noise import (
    bad_spell,
    drift,
    jitter,
    log_uniform,
    one_stream_spared,
    outlier_runs,
)

_RATES = (20, 200)
# Motion capture has brief half turns of its own, so under white noise they count as motion.
_FLIP_ANGLES, _OUTLIER_ANGLES = (2.8, math.pi), (0.8, 2.3)


@dataclass(frozen=True)
class Recipe:
    """How examples are made; `MotionData` describes the fields."""

    mode: str
    window: int
    joints: int
    noise: tuple[float, float]
    realistic: float
    outliers: float
    dropouts: float
    augment: bool


class Examples(Dataset[dict[str, Tensor]]):
    """An endless supply, of which `count` make an epoch. Each depends on the seed and its number.

    It holds `noisy` and `target` `(joints, window, *point)`, `valid` and `times` `(1, window)`,
    and `length`.
    """

    def __init__(
        self, clips: list[Clip], geometry: Geometry, recipe: Recipe, count: int, seed: list[int]
    ) -> None:
        self.geometry, self.recipe, self.count, self.seed = geometry, recipe, count, seed
        self.repair = Repair(geometry)
        self.clips = [Clip(geometry.pack(clip.points).float(), clip.rate) for clip in clips]
        # Long recordings count for more, but do not drown out the variety of the short ones.
        weights = np.array([clip.points.shape[-1] for clip in self.clips]) ** 0.5
        self.chances = weights / weights.sum()

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, number: int) -> dict[str, Tensor]:
        random, recipe = (
            np.random.default_rng([*self.seed, *divmod(number, self.count)]),
            self.recipe,
        )
        realistic = recipe.realistic > 0 and random.random() < recipe.realistic
        clip = self.clips[random.choice(len(self.clips), p=self.chances)]
        places = self._places(clip, realistic, random)
        length = len(places)
        joints = np.resize(random.permutation(clip.points.shape[-2]), recipe.joints)
        places = places[torch.arange(recipe.window).clamp_max(length - 1)]
        versions = clip.points[..., places][..., joints, :]
        noisy, target = versions.select(-3, 0), versions.select(-3, -1)
        if recipe.mode == "supervised":
            if recipe.augment and recipe.realistic and self.geometry.has_position:
                target = self._with_inertia(target, clip, places, joints, random)
            noisy = target = self._varied(target, realistic, random) if recipe.augment else target
            if not recipe.augment or random.random() >= 0.06:
                draw = self._realistic_noise if realistic else self._white_noise
                noise = draw(target, random)
                if recipe.augment and self.geometry.has_position and random.random() < 0.15:
                    noise = one_stream_spared(random, noise)
                noisy = self._moved(target, noise)
                if recipe.augment and not realistic:
                    noisy = self._flipped(noisy, _OUTLIER_ANGLES, random)
            if recipe.augment and recipe.realistic and random.random() < 0.15:
                noisy, target = self._flattened(noisy, target, random)
        elif recipe.mode == "self_supervised":
            noisy, target = self._recorrupted(noisy, length, random)
        return {
            "noisy": self.geometry.unpack(noisy),
            "target": self.geometry.unpack(target),
            "valid": self._valid(length, realistic, random),
            "times": (places - places[0]).abs().float()[None],
            "length": torch.tensor(length),
        }

    def _places(self, clip: Clip, realistic: bool, random: Generator) -> Tensor:
        """The samples of the clip that make up a window."""
        count, stride, spread = clip.points.shape[-1], 1.0, 0.0
        if self.recipe.augment and realistic:
            stride = min(round(clip.rate / float(log_uniform(random, *_RATES))), count // 64)
            if random.random() < 0.12:  # key frames
                stride, spread = stride * float(log_uniform(random, 1, 4)), random.uniform(0.2, 0.9)
        elif self.recipe.augment:
            stride = random.choice([1, 2, 3, 4], p=[0.58, 0.2, 0.17, 0.05])
        factors = random.lognormal(0, spread, self.recipe.window) if spread else 1
        steps = np.broadcast_to(np.maximum(np.round(stride * factors), 1), self.recipe.window)
        places = (steps.cumsum() - steps[0]).astype(np.int64)
        places = places[places < count]
        places = torch.from_numpy(places + random.integers(count - places[-1]))
        return places.flip(0) if self.recipe.augment and random.random() < 0.5 else places

    def _valid(self, length: int, realistic: bool, random: Generator) -> Tensor:
        valid = np.ones((1, self.recipe.window), bool)
        if length > 40 and random.random() < self.recipe.dropouts:
            for start in random.integers(1, length, 1 + length // 150):
                valid[:, start : start + random.integers(1, 26)] = False
            if realistic:
                valid[:, 1:] &= random.random(valid.size - 1) > log_uniform(random, 0.01, 0.4)
        return torch.from_numpy(valid)

    def _shape(self, points: Tensor) -> tuple[int, ...]:
        """That of streams, `(d, G, joints, window)`."""
        first = self.geometry.log(points[..., :1], points[..., :1])
        return (*self.repair.streams(first).shape[:-1], points.shape[-1])

    def _normal(self, points: Tensor, random: Generator) -> Array:
        return random.standard_normal(self._shape(points), dtype=np.float32)

    def _moved(self, points: Tensor, streams: Array) -> Tensor:
        first = self.geometry.log(points[..., :1], points[..., :1])
        like = first.expand(*first.shape[:-1], points.shape[-1])
        return self.geometry.exp(points, from_streams(torch.from_numpy(streams).float(), like))

    def _with_inertia(
        self, points: Tensor, clip: Clip, places: Tensor, joints: Array, random: Generator
    ) -> Tensor:
        """Mostly a smoother path: a body's rotation may shake, but its position has inertia."""
        if random.random() < 0.1:
            return points
        width = clip.rate * float(log_uniform(random, 0.03, 0.15))
        first = max(0, int(places.min() - 4 * width))
        path = clip.points[:3, 0, joints, first : int(places.max() + 4 * width) + 1].numpy()
        path = ndimage.gaussian_filter1d(path, width, mode="nearest")
        return torch.cat([torch.from_numpy(path)[..., places - first], points[3:]])

    def _varied(self, points: Tensor, realistic: bool, random: Generator) -> Tensor:
        """Now and then real jumps, which the denoiser must keep."""
        if not realistic:
            points = self._flipped(points, _FLIP_ANGLES, random)
        if random.random() > (0.06 if realistic else 0.15):
            return points
        times = np.arange(points.shape[-1])
        for _ in range(1 + len(times) // 400 * 3):
            jumps = self._normal(points, random)[..., :1] * log_uniform(random, 0.1, 1)
            points = self._moved(points, jumps * (times >= random.integers(len(times))))
        return points

    def _flipped(self, points: Tensor, angles: tuple[float, float], random: Generator) -> Tensor:
        """Now and then a joint is briefly turned away."""
        if not (self.recipe.realistic and self.geometry.is_rotation):
            return points
        turns = np.zeros(self._shape(points))
        for joint in np.flatnonzero(random.random(turns.shape[2]) < 0.2 / turns.shape[2] ** 0.5):
            axis, start = random.standard_normal((3, 1)), random.integers(turns.shape[-1])
            for first in start + random.integers(40, size=random.integers(1, 4)):
                run = turns[:, -1, joint, first : first + round(float(log_uniform(random, 1, 20)))]
                run[...] = axis / np.linalg.norm(axis) * random.uniform(*angles)
        return self._moved(points, turns) if turns.any() else points

    def _flattened(self, noisy: Tensor, target: Tensor, random: Generator) -> tuple[Tensor, Tensor]:
        """Positions in a plane or on a line, as a wheeled robot's. Or half of a pose at rest."""
        if not (self.geometry.is_flat or self.geometry.has_position):
            return noisy, target
        if self.geometry.has_position and random.random() < 0.25:
            resting = (torch.arange(7) < 3) == (random.random() < 0.5)
            noisy, target = (
                torch.where(resting[:, None, None], target[..., :1], x) for x in (noisy, target)
            )
            return noisy, target
        kept = torch.ones_like(target)
        kept[random.permutation(min(len(kept), 3))[1 : random.integers(2, 4)]] = 0
        return noisy * kept, target * kept

    @property
    def _units(self) -> Array:
        """Of each stream: a degree, and for a length a centimetre."""
        own = math.radians(1) if self.geometry.radius < 4 else 0.01
        return np.array([0.01] * self.geometry.has_position + [own])[:, None, None]

    def _white_noise(self, points: Tensor, random: Generator) -> Array:
        noise, (least, most) = self._normal(points, random), self.recipe.noise
        if self.recipe.realistic:  # the realistic examples cover the lightest noise
            least = least**0.45 * most**0.55
        noise = noise * log_uniform(random, least, most, self._units.shape)
        if random.random() < 0.4:
            hit = random.random(points.shape[-2:]) < random.uniform(0, 2) * self.recipe.outliers
            noise = noise + hit * self._normal(points, random) * random.uniform(8, 30)
        elif self.recipe.realistic and random.random() < 0.4:
            share = self.recipe.outliers * float(log_uniform(random, 0.5, 4))
            noise = noise + outlier_runs(random, noise.shape, share, random.uniform(20, 50))
        return noise * self._units

    def _realistic_noise(self, points: Tensor, random: Generator) -> Array:
        shape, degrees = self._shape(points), float(log_uniform(random, *self.recipe.noise))
        size = self._units * degrees
        if self.geometry.has_position:  # a degree moves what is far away by more
            size[0] *= log_uniform(random, 0.4, 8)
        if random.random() < 0.17:
            return drift(random, shape) * size
        noise = jitter(random, shape) * bad_spell(random, shape[2:])
        if random.random() < 0.45:
            share = min(0.4, self.recipe.outliers * float(log_uniform(random, 0.2, 20)))
            largest = float(log_uniform(random, 10, 100))
            if random.random() < 0.25:  # a wrong answer is far off, however good the right ones are
                largest = max(largest, random.uniform(20, 60) / degrees)
            noise = noise + outlier_runs(random, shape, share, largest)
        return noise * size

    def _recorrupted(self, points: Tensor, length: int, random: Generator) -> tuple[Tensor, Tensor]:
        """Two copies with independent noise, from one: Recorrupted-to-Recorrupted (Pang et al.).

        If z is drawn like the noise n, then `n + a·z` and `n - z/a` are uncorrelated.
        """
        real = (torch.arange(points.shape[-1]) < length)[None]
        roughness, sound = self.repair.roughness(
            self.repair.neighbours(points, torch.tensor([[length]])), real
        )
        size = self.repair.local_noise(roughness, sound) / math.sqrt(roughness.shape[0])
        extra, strength = self._normal(points, random) * size.numpy(), 0.6
        return self._moved(points, strength * extra), self._moved(points, -extra / strength)
