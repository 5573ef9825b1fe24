"""A pyramid as the input of an ordinary network."""

import torch
from torch import Tensor, nn

from torch_pyramid._options import is_positive_number
from torch_pyramid.manifolds.geometry import components_first, smooth_norm
from torch_pyramid.nn.points import Points, as_rows, named_geometry, stationary_pyramid


class PyramidFeatures(nn.Module):
    """The coarse curve's steps and each level's details, as channels for a `Conv1d`.

    They do not change with the world frame. Rotations, poses and angles give their details in the
    body frame. Vectors, directions and covariances give only lengths, since their details turn with
    the frame. Each level is scaled to a like size, and large values are squashed by `asinh`.

    Args:
        manifold: The name of any manifold of `PseudoReversePyramid`.
        levels: The levels of a stationary four-point pyramid.
        scale: The size of the finest details that gives features near 1, in radians or in the
            points' unit. It doubles with each coarser level.
        size: For `"angle"`, the angles in a point.
        validate: Refuse bad values in eager mode.

    Attributes:
        channels: The features that each channel of the input gives.

    Raises:
        ValueError: For a layout or a geoopt manifold.

    Example:
        >>> features = nn.PyramidFeatures("rotvec")
        >>> network = torch.nn.Sequential(features, torch.nn.Conv1d(2 * features.channels, 32, 5))
        >>> network(torch.randn(8, 2, 100, 3)).shape
        torch.Size([8, 32, 96])
    """

    def __init__(
        self,
        manifold: str,
        levels: int = 4,
        *,
        scale: float = 0.003,
        size: int = 3,
        validate: bool = True,
    ) -> None:
        super().__init__()
        if not is_positive_number(scale):
            raise ValueError(f"scale must be a positive number, got {scale!r}")
        self.keeps_directions = named_geometry(manifold).has_invariant_details()
        self.points = Points(manifold, None, size if self.keeps_directions else None, validate)
        self.pyramid = stationary_pyramid(manifold, levels)
        self.scale = float(scale)
        self.channels = (levels + 1) * (self.points.detail_size if self.keeps_directions else 1)

    def forward(
        self, x: Tensor, lengths: Tensor | None = None, valid: Tensor | None = None
    ) -> Tensor:
        """Compute the features.

        Args:
            x: `(batch, channels, T, *point)`.
            lengths: `(batch,)`, if the batch is padded. The features of padding are zero.
            valid: `(batch, channels, T)`. Samples that it marks False are bridged first.

        Returns:
            `(batch, channels × self.channels, T)`. Each channel has its levels from coarse to fine.
        """
        points, _, inside = self.points(x, lengths, valid)
        pyramid = self.pyramid(self.points.geometry.unpack(points), lengths)
        ways = [self.points.steps(self.points.geometry.pack(pyramid.coarse)) / 3]
        for level, detail in enumerate(pyramid.details):
            way = components_first(detail, self.points.geometry.detail_rank)
            ways.append(way / 2.0 ** (len(pyramid.details) - 1 - level))
        scaled = torch.stack([way.flatten(0, -4) for way in ways]) / self.scale
        if not self.keeps_directions:
            scaled = smooth_norm(scaled.square().sum(1))
        return self.points.like(as_rows(scaled).mT.asinh() * inside, x)
