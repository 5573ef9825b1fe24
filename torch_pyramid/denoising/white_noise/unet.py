"""A U-Net whose resolutions are the pyramid's levels. It maps invariant features to taps."""

import torch
from torch import Tensor, nn
from torch.nn import functional


def _convolution(inputs: int, outputs: int, size: int = 1, stride: int = 1) -> nn.Conv2d:
    # Height 1 and channels last: the fast layout on CPUs, which Conv1d does not keep.
    return nn.Conv2d(inputs, outputs, (1, size), (1, stride), (0, size // 2))


class Block(nn.Module):
    """A residual step along time, on `(quantities, channels, 1, T)`."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.spread = _convolution(width, width, 5)
        self.mix = _convolution(width, width)

    def forward(self, hidden: Tensor, inside: Tensor) -> Tensor:
        inside = inside.to(self.mix.weight.dtype)
        return (hidden + self.mix(functional.silu(self.spread(hidden * inside)))) * inside


class Encoder(nn.Module):
    """One level on the way down: its own features, and what the finer level found."""

    def __init__(self, features: int, finer: int, width: int) -> None:
        super().__init__()
        self.embed = _convolution(features, width)
        self.down = _convolution(finer, width, 3, 2) if finer else None
        self.block = Block(width)

    def forward(self, features: Tensor, finer: Tensor, inside: Tensor) -> Tensor:
        hidden = self.embed(features.to(self.embed.weight.dtype))
        if self.down is not None:
            hidden = hidden + self.down(finer)
        return self.block(functional.silu(hidden), inside)


class Decoder(nn.Module):
    """One level on the way up: context from the coarser level and from the other quantities."""

    def __init__(self, coarser: int, width: int, outputs: int) -> None:
        super().__init__()
        self.up = _convolution(coarser, width) if coarser else None
        self.across = _convolution(width, width)
        self.block = Block(width)
        self.head = _convolution(width, outputs)
        with torch.no_grad():
            self.head.weight.mul_(0.05)
            self.head.get_parameter("bias").zero_()

    def forward(
        self, hidden: Tensor, coarser: Tensor, inside: Tensor, quantities: int
    ) -> tuple[Tensor, Tensor]:
        if self.up is not None:
            context = self.up(coarser).permute(0, 2, 3, 1)
            index = torch.arange(hidden.shape[-1], device=hidden.device) // 2
            hidden = hidden + context.index_select(2, index).permute(0, 3, 1, 2)
        grouped = hidden.permute(0, 2, 3, 1).unflatten(0, (-1, quantities))
        shared = self.across(grouped.mean(1).permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        hidden = self.block(
            (grouped + shared.unsqueeze(1)).flatten(0, 1).permute(0, 3, 1, 2), inside
        )
        return hidden, self.head(hidden)


class UNet(nn.Module):
    """Lists run from the coarsest level to the finest.

    Args:
        widths: The channels of each level.
        features: The features of each sample.
        outputs: The numbers to give for each sample, each between -1 and 1.
    """

    def __init__(self, widths: list[int], features: int, outputs: int) -> None:
        super().__init__()
        finest_first = widths[::-1]
        self.encoders = nn.ModuleList(
            Encoder(features, *pair) for pair in zip([0, *finest_first], finest_first, strict=False)
        )
        self.decoders = nn.ModuleList(
            Decoder(*pair, outputs) for pair in zip([0, *widths], widths, strict=False)
        )

    def forward(
        self, features: list[Tensor], inside: list[Tensor], quantities: int
    ) -> list[Tensor]:
        """From `(N, T_level, features)` and masks `(N, T_level, 1)` to `(N, T_level, outputs)`.

        Every run of `quantities` rows belongs together and shares context.
        """
        masks = [_as_image(mask) for mask in inside]
        hidden = features[-1]
        skips: list[Tensor] = []
        for depth, encoder in enumerate(self.encoders):
            hidden = encoder(_as_image(features[-1 - depth]), hidden, masks[-1 - depth])
            skips = [hidden] + skips
        outputs: list[Tensor] = []
        for level, decoder in enumerate(self.decoders):
            hidden, output = decoder(skips[level], hidden, masks[level], quantities)
            outputs.append(output.permute(0, 2, 3, 1).squeeze(1).tanh())
        return outputs


def _as_image(rows: Tensor) -> Tensor:
    return rows.unsqueeze(1).permute(0, 3, 1, 2)
