"""Random numbers for many flat streams at once. Shapes broadcast against `(c, M, T)`."""

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.training.table import LiveRange


class Draws:
    """For streams `like` these. They are drawn on the CPU, so every device gets the same."""

    def __init__(self, like: Tensor, seed: int) -> None:
        self.like, self.random = like, torch.Generator().manual_seed(seed)
        self.size, self.streams, self.count = like.shape
        self.places = torch.arange(self.count, device=like.device)
        # Twice the length keeps the ends of filtered noise from meeting.
        self.frequencies = torch.fft.rfftfreq(2 * self.count, device="cpu").to(like)

    def uniform(self, components: int = 1, samples: int = 1) -> Tensor:
        shape = components, self.streams, samples
        return torch.rand(shape, generator=self.random, device="cpu").to(self.like)

    def normal(self, components: int = 1, samples: int = 1) -> Tensor:
        shape = components, self.streams, samples
        return torch.randn(shape, generator=self.random, device="cpu").to(self.like)

    def between(self, ends: tuple[float, float]) -> Tensor:
        """Evenly on a logarithmic scale."""
        return ends[0] * (ends[1] / ends[0]) ** self.uniform()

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

    def coloured(self, spectrum: Tensor, components: int = 1) -> Tensor:
        """Noise of size 1, whose amplitudes at the `frequencies` are in these proportions."""
        spectrum = spectrum / spectrum.square().mean(-1, keepdim=True).sqrt()
        white = torch.fft.rfft(self.normal(components, 2 * self.count))
        return torch.fft.irfft(white * spectrum)[..., : self.count]

    def filtered(self, curves: Tensor, gains: Tensor) -> Tensor:
        """By these gains at the `frequencies`, with mirrored ends."""
        mirrored = torch.fft.rfft(torch.cat([curves, curves.flip(-1)], -1))
        return torch.fft.irfft(mirrored * gains)[..., : self.count]

    def mood(self) -> Tensor:
        """A number that wanders slowly about 0, by about 1."""
        return self.coloured((self.frequencies + self.between(LiveRange.mood_frequency)) ** -1.5)

    def leap(self, lengths: tuple[float, float]) -> Tensor:
        return functional.normalize(self.normal(self.size), dim=0) * self.between(lengths)

    def skewed(self, vectors: Tensor) -> Tensor:
        """Unequal by direction, as an error in depth is."""
        columns = [self.normal(self.size) * self.uniform() ** 2 * part for part in vectors]
        return 0.7 * (vectors * self.uniform() + torch.stack(columns).sum(0))
