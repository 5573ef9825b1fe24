"""A network from points to points, which edits their pyramid."""

import torch
from torch import Tensor, nn

from torch_pyramid._options import require_integer
from torch_pyramid.manifolds.geometry import EuclideanGeometry
from torch_pyramid.nn.points import Points, stationary_pyramid
from torch_pyramid.nn.trunk import Trunk
from torch_pyramid.sampling.gaps import bridged


class PyramidUNet(nn.Module):
    """Gives points of the same shape as it takes. A new one is the identity.

    It bridges gaps along geodesics, and splits the sequence by a stationary pyramid. A U-Net over
    all channels at once reads one level at each depth. On the way up, it gives a gain and an offset
    for that level's details, and its bottom turns the coarse curve. Synthesis gives the result.

    Args:
        manifold: The name of any manifold of `PseudoReversePyramid`.
        channels: The joints, sensors or bands of the input.
        levels: Those of the pyramid, and the depth of the U-Net.
        width: The U-Net's channels.
        equivariant: Do not read where the points are, but only how they move. The network then
            commutes with a change of world frame. This needs rotations, poses or angles.
        size: For vectors, angles, directions and covariances, the size of a point's last axis.
        validate: Refuse bad values in eager mode.

    Raises:
        ValueError: For a layout, a geoopt manifold, or a manifold that cannot be `equivariant`.

    Example:
        >>> network, x = PyramidUNet("rotvec", channels=22), 0.3 * torch.randn(4, 22, 50, 3)
        >>> torch.allclose(network(x), x, atol=1e-5)
        True
    """

    def __init__(
        self,
        manifold: str,
        channels: int,
        levels: int = 4,
        width: int = 96,
        *,
        equivariant: bool = False,
        size: int = 3,
        validate: bool = True,
    ) -> None:
        super().__init__()
        require_integer("width", width, 1)
        self.points, self.equivariant = Points(manifold, channels, size, validate), equivariant
        if equivariant and not self.points.geometry.has_invariant_details():
            raise ValueError(
                f"equivariant=True takes rotations, poses and angles; the details of {manifold!r} "
                "turn with the world frame"
            )
        self.pyramid = stationary_pyramid(manifold, levels)
        self.flat = EuclideanGeometry()
        detail = channels * self.points.detail_size
        place = 0 if equivariant else channels * self.points.embedded_size
        inputs = [2 * detail + channels + place] + [detail] * levels
        self.trunk = Trunk(inputs, width, [3 * detail] * levels + [2 * detail])

    def forward(
        self, x: Tensor, lengths: Tensor | None = None, valid: Tensor | None = None
    ) -> Tensor:
        """Edit the points.

        Args:
            x: `(batch, channels, T, *point)`.
            lengths: `(batch,)`, if the batch is padded.
            valid: `(batch, channels, T)`, False where a sample is hidden and is to be filled.

        Returns:
            Points like `x`.
        """
        geometry, (points, given, inside) = self.points.geometry, self.points(x, lengths, valid)
        pyramid = self.pyramid(geometry.unpack(points), lengths)
        coarse, details = geometry.pack(pyramid.coarse), pyramid.details[::-1]
        ways = [self.points.packed_details(detail) for detail in details]
        inputs = [self._squashed(way) for way in ways + [4 * self.points.steps(coarse)]]
        finest = [inputs[0], self._squashed(self.points.steps(points)), (~given).to(points.dtype)]
        if not self.equivariant:
            finest.append(self.points.as_channels(geometry.embedded(points)).asinh())
        inputs[0] = torch.cat(finest, 1)
        outputs = self.trunk(inputs, inside)
        for depth, detail in enumerate(details):
            _, gain, offset = outputs[depth].chunk(3, 1)
            gain, offset = (
                self.points.as_details(gain, detail),
                self.points.as_details(offset, detail),
            )
            details[depth] = detail * (1 + gain) + offset / 20
        if valid is not None:
            size = outputs[-1].shape[1] // 2
            sketch = (
                torch.stack([output[:, :size] for output in outputs])
                .sum(0)
                .unflatten(1, (given.shape[1], -1))
                .movedim(2, 0)
            )
            bends = sketch - bridged(self.flat, sketch, given)
            details[0] = details[0] + bends.movedim(0, -1).reshape(details[0].shape) / 4
        turn = (
            self.points.packed_details(
                self.points.as_details(outputs[-1].chunk(2, 1)[1], details[0])
            )
            / 10
        )
        edited = pyramid._replace(geometry.unpack(geometry.displace(coarse, turn)), details[::-1])
        return self.points.like(self.pyramid.synthesis(edited), x)

    def _squashed(self, ways: Tensor) -> Tensor:
        """Of size about 1, for turns from a degree to a radian."""
        return (20 * self.points.as_channels(ways)).asinh() / 2
