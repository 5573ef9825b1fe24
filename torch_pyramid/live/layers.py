"""What the live filter's two networks share. Quantities are on the last axis, which vectorises."""

import torch
from torch import Tensor, nn


class Dense(nn.Module):
    """A linear layer for `(inputs, M)`. With a `scale`, it starts near its bias and learns fast."""

    def __init__(self, inputs: int, outputs: int, scale: float = 1.0) -> None:
        super().__init__()
        bound = inputs**-0.5 * (1 if scale == 1 else 0.1)
        self.weight = nn.Parameter(torch.empty(outputs, inputs).uniform_(-bound, bound))
        self.bias, self.scale = nn.Parameter(torch.zeros(outputs, 1)), scale

    def forward(self, x: Tensor) -> Tensor:
        return torch.addmm(self.bias, self.weight, x, beta=self.scale, alpha=self.scale)


def squashed(energies: Tensor, unit: Tensor) -> Tensor:
    """Squared lengths, as numbers of size about 1."""
    return 0.3 * (energies / unit + 0.01).log()


def squares(vectors: Tensor, axis: int) -> Tensor:
    return (vectors * vectors).sum(axis)
