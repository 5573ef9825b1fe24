"""A plain U-Net along time, which reads and writes at every depth."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional


def halved(x: Tensor) -> Tensor:
    """The mean of each two samples. A last one that is alone counts half."""
    return functional.avg_pool1d(functional.pad(x, [0, 1]), [2])


def stretched(x: Tensor, factor: int, count: int) -> Tensor:
    """`count` samples, `factor` for each one of x, on lines between those. Zeros follow x."""
    if factor == 1:
        return x
    longer = functional.interpolate(functional.pad(x, [0, 1]), None, float(factor), "linear")
    return longer.index_select(-1, torch.arange(count, device=x.device))


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.spread, self.mix = nn.Conv1d(width, width, 3, padding=1), nn.Conv1d(width, width, 1)

    def forward(self, hidden: Tensor, inside: Tensor) -> Tensor:
        return hidden + self.mix(functional.silu(self.spread(hidden * inside)))


class Stage(nn.Module):
    """One depth, on the way down and on the way up. Its output starts at zero."""

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        super().__init__()
        self.read, self.write = nn.Conv1d(inputs, width, 1), nn.Conv1d(width, outputs, 1)
        self.down, self.up = Residual(width), Residual(width)
        for weight in self.write.parameters():
            nn.init.zeros_(weight)


class Trunk(nn.Module):
    """Each depth has half the samples of the one above. Lists start with the finest."""

    def __init__(self, inputs: list[int], width: int, outputs: list[int]) -> None:
        super().__init__()
        self.stages: Any = nn.ModuleList(map(Stage, inputs, [width] * len(inputs), outputs))

    def forward(self, inputs: list[Tensor], inside: Tensor) -> list[Tensor]:
        """All inputs and outputs are `(batch, channels, T)`. `inside` is 0 for padding, else 1."""
        inside = inside.to(self.stages[0].read.weight.dtype)
        count, hidden = inside.shape[-1], torch.zeros_like(inside)
        masks, skips = [inside], torch.jit.annotate(list[Tensor], [])
        for depth, stage in enumerate(self.stages):
            given = (inputs[depth] * inside).to(stage.read.weight.dtype)
            for _ in range(depth):
                given = halved(given)
            hidden = stage.down(hidden + stage.read(given), masks[-1]) * masks[-1]
            skips.append(hidden)
            hidden, masks = halved(hidden), masks + [halved(masks[-1]).ceil()]
        outputs: list[Tensor] = []
        for place, stage in enumerate(self.stages[::-1]):
            depth = len(skips) - 1 - place
            skip, mask = skips[depth], masks[depth]
            hidden = skip + stretched(hidden, 2, skip.shape[-1]) if place > 0 else skip
            hidden = stage.up(hidden, mask) * mask
            outputs.insert(0, stretched(stage.write(hidden) * mask, 1 << depth, count))
        return outputs
