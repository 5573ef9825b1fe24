"""Muon (Jordan et al., 2024): momentum whose singular values are evened out."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn


class Muon(torch.optim.Optimizer):
    """Steps have AdamW's usual size. torch's own is too new, and takes no convolutions.

    A group with `elementwise` takes Adam's steps instead.
    """

    def __init__(self, parameters: Iterable[Any], lr: float) -> None:
        super().__init__(parameters, {"lr": lr, "momentum": 0.95, "weight_decay": 0.02})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        for group in self.param_groups:
            for weight in (weight for weight in group["params"] if weight.grad is not None):
                mean = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                mean.lerp_(weight.grad, 1 - group["momentum"])
                if group.get("elementwise"):
                    square = self.state[weight].setdefault("square", weight.grad.square())
                    square.lerp_(weight.grad.square(), 0.01)
                    weight.addcdiv_(mean, square.sqrt() + 1e-8, value=-2 * group["lr"])
                    continue
                ahead = weight.grad.lerp(mean, group["momentum"]).reshape(len(weight), -1)
                step = _orthogonal(ahead) * 0.2 * max(ahead.shape) ** 0.5
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.sub_(step.view(weight.shape), alpha=group["lr"])
        return loss


def with_outputs_apart(network: nn.Module) -> list[dict[str, Any]]:
    """The groups of a `PyramidUNet`. Its gains and turns need steps of very different sizes."""
    hidden: list[Tensor] = []
    outputs: list[Tensor] = []
    for name, weight in network.named_parameters():
        (outputs if weight.dim() == 1 or ".write." in name else hidden).append(weight)
    return [{"params": hidden}, {"params": outputs, "elementwise": True, "momentum": 0.9}]


def _orthogonal(matrix: Tensor) -> Tensor:
    """Roughly the nearest matrix with singular values of 1, by Newton-Schulz iteration."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonal(matrix.T).T.contiguous()
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5 if len(matrix) > 1 else 0):
        gram = matrix @ matrix.T
        matrix = torch.addmm(
            matrix, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), matrix, beta=3.4445
        )
    return matrix
