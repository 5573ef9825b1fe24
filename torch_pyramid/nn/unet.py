"""A network from points to points, which edits their pyramid."""

import torch
from torch import Tensor, nn

from torch_pyramid._options import require_integer
from torch_pyramid.manifolds.geometry import EuclideanGeometry
from torch_pyramid.nn.points import Points, as_rows, stationary_pyramid
from torch_pyramid.nn.trunk import Trunk
from torch_pyramid.sampling.gaps import Bridge


class Scale(nn.Module):
    """Multiplies details by gains, in a learned basis: the joints of a body move together."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.basis = nn.Parameter(torch.zeros(size, size))

    def forward(self, details: Tensor, gains: Tensor) -> Tensor:
        basis = self.basis + torch.eye(len(self.basis), device=self.basis.device)
        return (details.to(basis.dtype) @ basis * gains.to(basis.dtype)) @ basis.T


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
        >>> network, x = nn.PyramidUNet("rotvec", channels=22), 0.3 * torch.randn(4, 22, 50, 3)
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
        self.pyramid = stationary_pyramid(manifold, levels, time_axis=1)
        self.fill_in, detail = Bridge(EuclideanGeometry()), channels * self.points.detail_size
        place = 0 if equivariant else channels * self.points.embedded_size
        inputs = [2 * detail + channels + place] + [detail] * levels
        self.trunk = Trunk(inputs, width, [3 * detail] * levels + [2 * detail])
        self.scales = nn.ModuleList(Scale(detail) for _ in range(levels))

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
        if not torch.jit.is_scripting():
            x, valid = self.points.gate.unmasked(x, valid)
        points, given, inside = self.points(x, lengths, valid)
        pyramid = self.pyramid(self.points.geometry.unpack(points).transpose(1, 2), lengths)
        details, steps = pyramid.details[::-1], squashed(as_rows(self.points.steps(points)))
        inputs = [squashed(detail.flatten(2)) for detail in details] + [steps]
        finest = [inputs[0], steps, (~given).mT.to(steps.dtype)]
        if not self.equivariant:
            finest.append(squashed(as_rows(self.points.geometry.embedded(points)), 2.0))
        inputs[0] = torch.cat(finest, -1)
        outputs = self.trunk(inputs, inside.mT)
        sketch, turn = outputs[-1].chunk(2, -1)
        for depth, scale in enumerate(self.scales):
            detail, (more, gain, offset) = details[depth], outputs[depth].chunk(3, -1)
            sketch, change = sketch + more, scale(detail.flatten(2), gain) + offset / 20
            details[depth] = detail + change.reshape_as(detail).to(detail.dtype)
        details[-1] = details[-1] + turn.reshape_as(details[-1]) / 20
        if valid is not None:
            details[0] = details[0] + self.bends(sketch, given).reshape_as(details[0]) / 4
        y = self.pyramid.synthesis(pyramid._replace(details=details[::-1]))
        return self.points.like(y.transpose(1, 2), x)

    def bends(self, sketch: Tensor, given: Tensor) -> Tensor:
        """The network sketches the whole motion. A bridge over a gap misses what it does there."""
        curves = sketch.unflatten(-1, (given.shape[1], -1)).permute(3, 0, 2, 1)
        return as_rows(curves - self.fill_in(curves, given))


def squashed(values: Tensor, factor: float = 20.0) -> Tensor:
    """Of size about 1, for turns from a degree to a radian."""
    scaled = factor * values
    return scaled * (1 + scaled.square()).sqrt().rsqrt() / 2
