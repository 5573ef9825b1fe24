"""One short filter along many long rows, laid out for speed."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class RowConvolution(nn.Module):
    """`out[..., j·phases + p] = Σ_k weights[p, k] · rows[..., j·step + k]`.

    That is a one-channel `conv1d`, which CPU kernels run at a fraction of their speed: they
    vectorise over channels. So large inputs are read as 16 channels, one for each position in a
    block of 16 samples, and the filter as a banded matrix between blocks. This needs no copy,
    and the phases come out already interleaved.
    """

    def __init__(self, phases: int, size: int, step: int) -> None:
        super().__init__()
        self.size, self.step, self.block = size, step, 16
        self.span = (size - step + self.block - 1) // self.block + 1
        source = torch.arange(self.span * self.block, device="cpu")
        output = torch.arange(self.block // step * phases, device="cpu").unsqueeze(1)
        tap = source - output // phases * step
        tap = torch.where((tap >= 0) & (tap < size), tap, size)
        self.band = output % phases * (size + 1) + tap

    def is_blocked(self, planes: Tensor) -> bool:
        """Whether the blocked layout pays. Exported graphs keep the plain one, for any length."""
        if not torch.jit.is_scripting():
            if torch.compiler.is_compiling():
                return not torch.compiler.is_exporting()
        return planes.numel() >= 4096

    def input_length(self, count: int, blocked: bool) -> int:
        """How long the rows must be for at least `count` positions j."""
        if blocked:
            return ((count * self.step + self.block - 1) // self.block + self.span - 1) * self.block
        return (count - 1) * self.step + self.size

    def forward(self, rows: Tensor, weights: Tensor, blocked: bool) -> Tensor:
        leading = list(rows.shape[:-1])
        if blocked:
            band = functional.pad(weights, [0, 1]).flatten()[self.band.to(rows.device)]
            kernel = band.reshape(-1, 1, self.span, self.block).permute(0, 3, 1, 2)
            blocks = rows.reshape(1, -1, rows.shape[-1] // self.block, self.block)
            # conv1d would copy its input out of this channels-last layout; conv2d of height 1 keeps it.
            out = functional.conv2d(blocks.permute(0, 3, 1, 2), kernel).permute(0, 2, 3, 1)
            return out.reshape(leading + [out.shape[2] * out.shape[3]])
        groups, phases = leading[0], weights.shape[0]
        signal = rows.reshape(-1, groups, rows.shape[-1])
        out = functional.conv1d(
            signal, weights.repeat(groups, 1).unsqueeze(1), stride=self.step, groups=groups
        )
        out = out.unflatten(1, (groups, phases)).transpose(-1, -2)
        return out.reshape(leading + [out.shape[2] * phases])
