"""One short filter along many long rows, laid out for speed."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from torch_pyramid._modes import is_concrete


class RowConvolution(nn.Module):
    """`out[..., j·phases + p] = Σ_k weights[p, k] · rows[..., j·step + k]`.

    That is a one-channel `conv1d`, which CPU kernels run at a fraction of their speed: they
    vectorise over channels. So large inputs are read as 16 channels, one for each position in a
    block of 16 samples, and the filter as a banded matrix between blocks. This needs no copy,
    and the phases come out already interleaved.
    """

    def __init__(self, phases: int, size: int, step: int) -> None:
        super().__init__()
        self.phases, self.size, self.step, self.block = phases, size, step, 16
        self.span = (size - step + self.block - 1) // self.block + 1
        output = np.arange(self.block // step * phases)[:, None]
        tap = np.arange(self.span * self.block) - output // phases * step
        tap = np.where((tap >= 0) & (tap < size), tap, size)
        self.band_index = torch.from_numpy(output % phases * (size + 1) + tap)

    def band(self, weights: Tensor) -> Tensor:
        """Weights `(..., phases, size)` as the banded matrices that `forward` takes."""
        index = self.band_index.to(weights.device)
        flat = functional.pad(weights, [0, 1]).flatten(-2).index_select(-1, index.flatten())
        return flat.unflatten(-1, index.shape)

    def layout_for(self, planes: Tensor) -> str:
        """`"blocked"` where it pays. Recorded graphs keep `"plain"`, which fits any length."""
        if not torch.jit.is_scripting():
            if not is_concrete(planes):
                return "plain"
        return "blocked" if planes.numel() >= 4096 else "plain"

    def input_length(self, count: int, layout: str) -> int:
        """How long the rows must be for at least `count` positions j."""
        if layout == "blocked":
            return ((count * self.step + self.block - 1) // self.block + self.span - 1) * self.block
        return (count - 1) * self.step + self.size

    def interleaved(self, rows: Tensor, band: Tensor) -> Tensor:
        """The blocked layout: `(..., n)` with the phases interleaved, and surplus at the end."""
        kernel = band.reshape(-1, 1, self.span, self.block).permute(0, 3, 1, 2)
        signal = rows.reshape(1, 1, -1, self.block).permute(0, 3, 1, 2)
        # conv1d would copy its input out of this layout; conv2d of height 1 keeps it.
        out = functional.conv2d(signal, kernel, padding=(0, self.span - 1))
        return out.permute(0, 2, 3, 1)[:, :, self.span - 1 :].reshape(list(rows.shape[:-1]) + [-1])

    def forward(self, rows: Tensor, band: Tensor, layout: str) -> Tensor:
        """`(..., phases, n)`, by `conv1d` or, for a compiler to fuse, from `"shifted"` rows."""
        weights = band[: self.phases, : self.size]
        if layout == "shifted":
            reach, rows = rows.shape[-1] - self.size + 1, rows.unsqueeze(-2)
            taps = weights.unsqueeze(-1).unbind(1)
            total = taps[0] * rows[..., : reach : self.step]
            for k in range(1, self.size):
                total = total + taps[k] * rows[..., k : k + reach : self.step]
            return total
        groups = rows.shape[0]
        signal = rows.unsqueeze(1).flatten(1, -2).transpose(0, 1)
        out = functional.conv1d(
            signal, weights.repeat(groups, 1).unsqueeze(1), stride=self.step, groups=groups
        )
        out = out.unflatten(1, (groups, self.phases)).transpose(0, 1)
        return out.reshape(list(rows.shape[:-1]) + list(out.shape[-2:]))
