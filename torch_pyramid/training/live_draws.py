"""Random numbers for many flat streams at once. Shapes broadcast against `(c, M, T)`."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.filters.laurent import Array
from torch_pyramid.training import noise
from torch_pyramid.training.table import LiveRange, between, many_between


class Draws:
    """For streams `like` these. They are drawn on the CPU, so every device gets the same."""

    def __init__(self, like: Tensor, seed: int) -> None:
        self.like, self.random = like, np.random.default_rng(seed)
        self.size, self.streams, self.count = like.shape
        self.places = torch.arange(self.count, device=like.device)

    def uniform(self, components: int = 1, samples: int = 1) -> Tensor:
        return self._tensor(self.random.random((components, self.streams, samples)))

    def normal(self, components: int = 1, samples: int = 1) -> Tensor:
        return self._tensor(self.random.standard_normal((components, self.streams, samples)))

    def skewed(self) -> Tensor:
        """White noise that is unequal by direction, as an error in depth is."""
        white = self.random.standard_normal((self.size, self.streams, 1, self.count))
        return self._tensor(noise.on_random_axes(self.random, white)[:, :, 0])

    def mood(self) -> Tensor:
        """A number that wanders slowly about 0, by about 1."""
        memory = 1 - between(self.random, LiveRange.mood_forgetting)
        return self._tensor(noise.autoregressive(self.random, (self.streams, self.count), memory))

    def between(self, ends: tuple[float, float]) -> Tensor:
        return self._tensor(many_between(self.random, ends, (1, self.streams, 1)))

    def happens(self, share: float) -> Tensor:
        """To whole streams."""
        return self.uniform() < share

    def strikes(self, chance: Tensor) -> Tensor:
        """Single samples."""
        return self.uniform(1, self.count) < chance

    def since(self, share: float) -> Tensor:
        """The samples since an event that this share of the streams has. Else it is negative."""
        start = 1 + (self.count * self.uniform()).floor()
        return torch.where(self.happens(share), self.places - start, -1)

    def leap(self, lengths: tuple[float, float]) -> Tensor:
        return functional.normalize(self.normal(self.size), dim=0) * self.between(lengths)

    def _tensor(self, values: Array) -> Tensor:
        return torch.from_numpy(values).to(self.like)
