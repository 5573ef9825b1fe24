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


class Down(nn.Module):
    """One depth on the way down, which reads an input."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.read, self.think = Convolution(inputs, width), Residual(width)


class Up(nn.Module):
    """One depth on the way up, which writes an output. That starts at zero."""

    def __init__(self, width: int, outputs: int) -> None:
        super().__init__()
        self.think, self.write = Residual(width), silent(Convolution(width, outputs))


def silent(convolution: Convolution) -> Convolution:
    for weight in convolution.parameters():
        nn.init.zeros_(weight)
    return convolution


class Trunk(nn.Module):
    """Each depth has half the samples of the one above. Lists start with the finest."""

    def __init__(self, inputs: list[int], width: int, outputs: list[int]) -> None:
        super().__init__()
        self.downs: Any = nn.ModuleList(Down(size, width) for size in inputs)
        self.ups: Any = nn.ModuleList(Up(width, size) for size in reversed(outputs))

    def forward(self, inputs: list[Tensor], inside: Tensor) -> list[Tensor]:
        """All inputs and outputs have the full length. `inside` is False for padding."""
        count = inside.shape[1]
        masks, skips = [inside.to(inputs[0].dtype)], torch.jit.annotate(list[Tensor], [])
        for depth, down in enumerate(self.downs):
            given = inputs[depth] * masks[0] if depth > 0 else inputs[0]
            for _ in range(depth):
                given = halved(given)
            hidden = down.read(given) + halved(skips[-1]) if depth > 0 else down.read(given)
            skips.append(down.think(hidden, masks[-1]))
            masks.append(halved(masks[-1]).ceil())
        hidden, outputs = skips[-1], torch.jit.annotate(list[Tensor], [])
        for place, up in enumerate(self.ups):
            depth = len(skips) - 1 - place
            if place > 0:
                hidden = skips[depth] + stretched(hidden, 2, skips[depth].shape[1])
            hidden = up.think(hidden, masks[depth])
            output = up.write(hidden) * masks[depth]
            outputs.append(stretched(output, 1 << depth, count) if depth > 0 else output)
        return outputs[::-1]
