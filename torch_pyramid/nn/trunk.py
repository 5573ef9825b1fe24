"""A plain U-Net along time, which reads and writes at every depth. Tensors are `(batch, T, C)`."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional


def halved(x: Tensor) -> Tensor:
    """The mean of each two samples. A last one that is alone counts half."""
    evens, padded = torch.arange(0, x.shape[1], 2, device=x.device), functional.pad(x, [0, 0, 0, 1])
    return (padded.index_select(1, evens) + padded.index_select(1, evens + 1)) / 2


def stretched(x: Tensor, factor: int, count: int) -> Tensor:
    """`count` samples, `factor` for each one of x, on lines between those. Zeros surround x."""
    places = 2 * torch.arange(count, device=x.device) + factor + 1
    before, share = places // (2 * factor), (places % (2 * factor)).to(x.dtype) / (2 * factor)
    padded = functional.pad(x, [0, 0, 1, 1])
    start, end = padded.index_select(1, before), padded.index_select(1, before + 1)
    return start + share.unsqueeze(-1) * (end - start)


class Convolution(nn.Module):
    """Along time. As an image of height 1 it keeps the channels last, which a CPU does quickest."""

    def __init__(self, inputs: int, outputs: int, size: int = 1) -> None:
        super().__init__()
        self.image = nn.Conv2d(inputs, outputs, (1, size), padding=(0, size // 2))

    def forward(self, x: Tensor) -> Tensor:
        image = x.to(self.image.weight.dtype).unsqueeze(1).permute(0, 3, 1, 2)
        return self.image(image).permute(0, 2, 3, 1).squeeze(1)


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.spread, self.mix = Convolution(width, width, 3), Convolution(width, width)

    def forward(self, hidden: Tensor, inside: Tensor) -> Tensor:
        return (hidden + self.mix(functional.silu(self.spread(hidden * inside)))) * inside


class Stage(nn.Module):
    """One depth, on the way down and on the way up. Its output starts at zero."""

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        super().__init__()
        self.read, self.write = Convolution(inputs, width), Convolution(width, outputs)
        self.down, self.up = Residual(width), Residual(width)
        for weight in self.write.parameters():
            nn.init.zeros_(weight)


class Trunk(nn.Module):
    """Each depth has half the samples of the one above. Lists start with the finest."""

    def __init__(self, inputs: list[int], width: int, outputs: list[int]) -> None:
        super().__init__()
        self.stages: Any = nn.ModuleList(map(Stage, inputs, [width] * len(inputs), outputs))

    def forward(self, inputs: list[Tensor], inside: Tensor) -> list[Tensor]:
        """All inputs and outputs have the full length. `inside` is False for padding."""
        count = inside.shape[1]
        masks, skips = [inside.to(inputs[0].dtype)], torch.jit.annotate(list[Tensor], [])
        for depth, stage in enumerate(self.stages):
            given = inputs[depth] * masks[0] if depth > 0 else inputs[0]
            for _ in range(depth):
                given = halved(given)
            hidden = stage.read(given) + halved(skips[-1]) if depth > 0 else stage.read(given)
            skips.append(stage.down(hidden, masks[-1]))
            masks.append(halved(masks[-1]).ceil())
        hidden, outputs = skips[-1], torch.jit.annotate(list[Tensor], [])
        for place, stage in enumerate(self.stages[::-1]):
            depth = len(skips) - 1 - place
            if place > 0:
                hidden = skips[depth] + stretched(hidden, 2, skips[depth].shape[1])
            hidden = stage.up(hidden, masks[depth])
            output = stage.write(hidden) * masks[depth]
            outputs.insert(0, stretched(output, 1 << depth, count) if depth > 0 else output)
        return outputs
