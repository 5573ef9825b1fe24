"""A small dilated network: shallow at every sample, and deep at every fourth."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from torch_pyramid.denoising.bands.features import interpolated

_NARROW = 16


def _convolution(inputs: int, outputs: int, size: int = 1, dilation: int = 1) -> nn.Conv2d:
    # Height 1 and channels last: the fast layout on CPUs, which Conv1d does not keep.
    padding = (0, size // 2 * dilation)
    return nn.Conv2d(inputs, outputs, (1, size), padding=padding, dilation=(1, dilation))


def _image(features: Tensor) -> Tensor:
    """From `(channels, G, N, T)` to `(G · N, channels, 1, T)`, channels last in memory."""
    return features.flatten(1, 2).permute(1, 2, 0).contiguous().unsqueeze(1).permute(0, 3, 1, 2)


def _channels_first(image: Tensor, groups: int) -> Tensor:
    """The inverse of `_image`."""
    return image.squeeze(2).transpose(0, 1).contiguous().unflatten(1, (groups, -1))


class _Block(nn.Module):
    def __init__(self, width: int, size: int, dilation: int) -> None:
        super().__init__()
        self.spread = _convolution(width, width, size, dilation)
        self.mix = _convolution(width, width)

    def forward(self, hidden: Tensor, inside: Tensor) -> Tensor:
        return hidden + self.mix(functional.silu(self.spread(hidden * inside)))


class DilatedNetwork(nn.Module):
    """From features of samples and of every four, `(features, G, N, ·)`, to logits.

    It sees about 260 samples to either side, the other quantity of a pose, and the other joints.
    """

    def __init__(self, fine: int, coarse: int, width: int, biases: list[float]) -> None:
        super().__init__()
        outputs = len(biases)
        self.embed_fine = _convolution(fine, _NARROW, 3)
        self.embed_coarse = _convolution(coarse, width)
        self.down = nn.Conv2d(_NARROW, width, (1, 4), (1, 4))
        self.near = nn.ModuleList(_Block(width, 3, dilation) for dilation in (1, 2, 4))
        self.across = _convolution(width, width)
        self.far = nn.ModuleList(_Block(width, 3, dilation) for dilation in (8, 16, 32, 1))
        self.up = _convolution(width, _NARROW + outputs)
        self.finish = _Block(_NARROW, 5, 1)
        self.head = _convolution(_NARROW, outputs)
        self.narrow = _NARROW
        self.head.bias = nn.Parameter(torch.tensor(biases))

    def forward(self, fine: Tensor, coarse: Tensor, lengths: Tensor, joints: int) -> Tensor:
        """`(outputs, G, N, T)`. Every run of `joints` sequences is one skeleton."""
        groups, count, dtype = fine.shape[1], fine.shape[-1], self.head.weight.dtype
        ends = lengths.repeat(groups, 1)[:, None, None]
        inside = (torch.arange(count, device=fine.device) < ends).to(dtype)
        inside_pooled = (4 * torch.arange(coarse.shape[-1], device=fine.device) < ends).to(dtype)

        shallow = functional.silu(self.embed_fine(_image(fine.to(dtype)) * inside)) * inside
        deep = self.down(functional.pad(shallow, [0, 11]))
        deep = deep + self.embed_coarse(_image(coarse.to(dtype)))
        for block in self.near:
            deep = block(deep, inside_pooled)
        deep = deep + self.across(self._others(deep, groups, joints))
        for block in self.far:
            deep = block(deep, inside_pooled)
        context = interpolated(_channels_first(self.up(deep), groups), lengths, count)
        shallow = self.finish(shallow + _image(context[: self.narrow]), inside)
        logits = context[self.narrow :] + _channels_first(self.head(shallow), groups)
        return logits.to(fine.dtype)

    def _others(self, hidden: Tensor, groups: int, joints: int) -> Tensor:
        """For each quantity, the mean of the others that belong with it; zero if it is alone."""
        quantities = hidden.permute(0, 2, 3, 1).unflatten(0, (groups, -1, joints))
        ones = torch.ones_like(quantities[:, :1, :, :, :1, :1])
        others = (quantities.sum([0, 2], keepdim=True) - quantities) / (ones.sum() - 1).clamp_min(1)
        if self.training and joints > 1:  # every third skeleton learns to do without them
            kept = torch.arange(quantities.shape[1], device=hidden.device) % 3 > 0
            others = others * kept.reshape(-1, 1, 1, 1, 1)
        return others.flatten(0, 2).permute(0, 3, 1, 2)
