"""Random training examples: a window of a clip, varied and corrupted."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.streams import from_streams
from torch_pyramid.manifolds.geometry import Geometry


@dataclass(frozen=True)
class Recipe:
    """How examples are made; `MotionData` describes the fields."""

    mode: str
    window: int
    joints: int
    noise: tuple[float, float]
    outliers: float
    dropouts: float
    augment: bool


class Examples(Dataset[dict[str, Tensor]]):
    """An example depends on the seed, the `epoch` and its index alone, so runs repeat.

    It holds `noisy` and `target` `(joints, window, *point)`, `valid` `(1, window)` and `length`.
    """

    def __init__(
        self, clips: list[Tensor], geometry: Geometry, recipe: Recipe, count: int, seed: list[int]
    ) -> None:
        self.geometry, self.recipe, self.count, self.seed = geometry, recipe, count, seed
        self.repair, self.epoch = Repair(geometry), 0
        self.clips = [geometry.pack(clip).float() for clip in clips]
        # Long recordings count for more, but do not drown out the variety of the short ones.
        weights = np.array([clip.shape[-1] for clip in self.clips]) ** 0.5
        self.chances = weights / weights.sum()

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> dict[str, Tensor]:
        if index >= self.count:
            raise IndexError(index)
        random = np.random.default_rng([*self.seed, self.epoch, index])
        versions, length = self._window(random)
        noisy, target = versions.select(-3, 0), versions.select(-3, -1)
        if self.recipe.mode == "supervised":
            target = self._varied(target, random) if self.recipe.augment else target
            noisy = self._corrupted(target, random)
        elif self.recipe.mode == "self_supervised":
            noisy, target = self._recorrupted(noisy, length, random)
        valid = torch.ones(1, self.recipe.window, dtype=torch.bool)
        if length > 40 and random.random() < self.recipe.dropouts:
            for start in random.integers(1, length, 1 + length // 150):
                valid[:, start : start + random.integers(1, 26)] = False
        return {
            "noisy": self.geometry.unpack(noisy),
            "target": self.geometry.unpack(target),
            "valid": valid,
            "length": torch.tensor(length),
        }

    def _window(self, random: np.random.Generator) -> tuple[Tensor, int]:
        """Planes `(..., versions, joints, window)`, and how many of their samples are real."""
        clip = self.clips[random.choice(len(self.clips), p=self.chances)]
        stride = (
            int(random.choice([1, 2, 3, 4], p=[0.58, 0.2, 0.17, 0.05]))
            if self.recipe.augment
            else 1
        )
        length = min(self.recipe.window, -(-clip.shape[-1] // stride))
        start = int(random.integers(clip.shape[-1] - (length - 1) * stride))
        times = start + stride * torch.arange(length)
        if self.recipe.augment and random.random() < 0.5:
            times = times.flip(0)
        joints = np.resize(random.permutation(clip.shape[-2]), self.recipe.joints)
        return clip[..., times[torch.arange(self.recipe.window).clamp_max(length - 1)]][
            ..., joints, :
        ], length

    def _normal(self, points: Tensor, random: np.random.Generator) -> Tensor:
        """Standard normal streams `(d, G, joints, window)`."""
        shape = self.repair.streams(self.geometry.log(points[..., :1], points[..., :1])).shape[:-1]
        return torch.from_numpy(
            random.standard_normal((*shape, points.shape[-1]), dtype=np.float32)
        )

    def _moved(self, points: Tensor, streams: Tensor) -> Tensor:
        first = self.geometry.log(points[..., :1], points[..., :1])
        return self.geometry.exp(
            points, from_streams(streams, first.expand(*first.shape[:-1], points.shape[-1]))
        )

    def _varied(self, points: Tensor, random: np.random.Generator) -> Tensor:
        """Now and then real jumps, which the denoiser must keep."""
        if random.random() > 0.15:
            return points
        times = torch.arange(points.shape[-1])
        for _ in range(1 + len(times) // 400 * 3):
            jumps = self._normal(points, random)[..., :1]
            jumps = jumps * math.exp(random.uniform(math.log(0.1), 0))
            points = self._moved(points, jumps * (times >= int(random.integers(len(times)))))
        return points

    def _corrupted(self, points: Tensor, random: np.random.Generator) -> Tensor:
        if self.recipe.augment and random.random() < 0.06:
            return points
        noise = self._normal(points, random)
        # One unit is a degree, and for a length a centimetre.
        unit = torch.tensor(
            [0.01, math.radians(1)]
            if self.geometry.has_position
            else [math.radians(1) if self.geometry.radius < 4 else 0.01]
        )[:, None, None]
        low, high = self.recipe.noise
        size = torch.from_numpy(
            np.exp(random.uniform(math.log(low), math.log(high), unit.shape))
        ).float()
        noise = noise * size
        if random.random() < 0.4:
            hit = torch.from_numpy(
                random.random(points.shape[-2:]) < random.uniform(0, 2) * self.recipe.outliers
            )
            noise = noise + hit * self._normal(points, random) * random.uniform(8, 30)
        return self._moved(points, noise * unit)

    def _recorrupted(
        self, points: Tensor, length: int, random: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        """Two copies with independent noise, from one: Recorrupted-to-Recorrupted (Pang et al.).

        If z is drawn like the noise n, then `n + a·z` and `n - z/a` are uncorrelated.
        """
        real = (torch.arange(points.shape[-1]) < length)[None]
        roughness, sound = self.repair.roughness(
            self.repair.neighbours(points, torch.tensor([[length]])), real
        )
        size = self.repair.local_noise(roughness, sound) / math.sqrt(roughness.shape[0])
        extra, strength = self._normal(points, random) * size, 0.6
        return self._moved(points, strength * extra), self._moved(points, -extra / strength)
