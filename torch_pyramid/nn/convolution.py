"""A convolution whose outputs are points."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from torch_pyramid._options import require_integer
from torch_pyramid._runtime import without_autocast
from torch_pyramid.nn.points import Points
from torch_pyramid.transform.boundary import take


class ManifoldConv1d(nn.Module):
    """A learned weighted mean of the points in a sliding window, as in ManifoldNet.

    The weights of each output are positive and sum to 1. The mean is taken in the flat space
    around the manifold, and moved to the nearest point. So it commutes with a change of frame.

    Args:
        manifold: The name of any manifold of `PseudoReversePyramid`.
        in_channels: The channels of the input.
        out_channels: The channels of the output.
        kernel_size: The samples in a window. Beyond the ends, the nearest sample repeats.
        stride: The step from one window to the next.
        validate: Refuse bad values in eager mode.

    Raises:
        ValueError: For a layout or a geoopt manifold, and for sizes below 1.

    Example:
        >>> conv = nn.ManifoldConv1d("rotvec", 22, 8, kernel_size=5, stride=2)
        >>> conv(torch.randn(4, 22, 61, 3)).shape
        torch.Size([4, 8, 31, 3])
    """

    def __init__(
        self,
        manifold: str,
        in_channels: int,
        out_channels: int,
        kernel_size: int,
        stride: int = 1,
        *,
        validate: bool = True,
    ) -> None:
        super().__init__()
        self.points = Points(manifold, in_channels, None, validate)
        sizes = {"out_channels": out_channels, "kernel_size": kernel_size, "stride": stride}
        for name, size in sizes.items():
            require_integer(name, size, 1)
        self.stride, self.margins = stride, [(kernel_size - 1) // 2, kernel_size // 2]
        # Each output starts near a few inputs. An even mean of far points would say little.
        self.logits = nn.Parameter(2 * torch.randn(out_channels, in_channels, kernel_size))

    def forward(
        self, x: Tensor, lengths: Tensor | None = None, valid: Tensor | None = None
    ) -> Tensor:
        """Average the points.

        Args:
            x: `(batch, in_channels, T, *point)`.
            lengths: `(batch,)`, if the batch is padded. The output's are `ceil(lengths / stride)`.
            valid: `(batch, in_channels, T)`. Samples that it marks False are bridged first.

        Returns:
            Points `(batch, out_channels, ceil(T / stride), *point)`.
        """
        points, _, inside = self.points(x, lengths, valid)
        numbers = self.points.geometry.embedded(points)
        weights = self.logits.flatten(1).to(numbers).softmax(1).view_as(self.logits)
        rows = functional.pad(numbers.flatten(0, 1), self.margins, "replicate")
        if torch.jit.is_scripting():
            means = functional.conv1d(rows, weights, stride=self.stride).to(rows.dtype)
        else:
            with without_autocast(rows):
                means = functional.conv1d(rows, weights, stride=self.stride)
        last = (inside.sum(-1, keepdim=True) - 1) // self.stride
        places = torch.arange(means.shape[-1], device=rows.device).minimum(last)
        means = take(means.unflatten(0, numbers.shape[:2]), places)
        nearest = self.points.geometry.from_embedded(means)
        return self.points.like(self.points.geometry.unpack(nearest), x)
