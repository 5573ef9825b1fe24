"""What the blocks do to points, apart from the pyramid."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid._options import require_integer
from torch_pyramid._runtime import at_least_float32, has_values
from torch_pyramid.manifolds.geometry import Geometry, components_first
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.sampling.gaps import bridged
from torch_pyramid.sampling.stamps import along_time
from torch_pyramid.transform.boundary import take
from torch_pyramid.transform.inputs import InputChecks
from torch_pyramid.transform.layer import PseudoReversePyramid
from torch_pyramid.transform.values import require_sound_values


def named_geometry(manifold: str) -> Geometry:
    if not isinstance(manifold, str):
        raise ValueError(f"the blocks take a manifold by name, and no {type(manifold).__name__}")
    return resolve_geometry(manifold)


def stationary_pyramid(manifold: str, levels: int) -> PseudoReversePyramid:
    """Its details shift with the input, and its filters are short."""
    options: dict[str, Any] = {"mask": "four_point", "boundary": "reflect", "validate": False}
    return PseudoReversePyramid(manifold, levels=levels, stationary=True, **options)


class Points(nn.Module):
    """For `(batch, channels, T, *point)`. Packed, those are `(*components, batch, channels, T)`.

    Attributes:
        detail_size, embedded_size: The numbers in a detail, and in `embedded`, for one point.
    """

    channels: int | None
    size: int | None

    def __init__(
        self, manifold: str, channels: int | None, size: int | None, validate: bool
    ) -> None:
        """`size` is that of a point's last axis, where the manifold leaves it free."""
        super().__init__()
        for name, count in (("channels", channels), ("size", size)):
            require_integer(name, 1 if count is None else count, 1)
        self.geometry = geometry = named_geometry(manifold)
        self.checks, self.channels, self.validate = InputChecks(geometry), channels, validate
        self.size = size if geometry.point_shape[-1] < 0 else None
        with torch.device("cpu"):
            self.detail_size = math.prod(geometry.detail_shape_at([size or 3]))
            self.embedded_size = geometry.embedded(geometry.origin(size or 3)).numel()

    def forward(
        self, x: Tensor, lengths: Tensor | None, valid: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Packed points with their gaps bridged; which were given; and which are no padding."""
        geometry, rank, time = self.geometry, self.geometry.point_rank, self.checks.time_of(x)
        channels, size = self.channels, self.size
        if time != 2 or (channels is not None and x.shape[1] != channels):
            wanted = "channels" if channels is None else f"{channels} channels"
            raise ValueError(f"x must be (batch, {wanted}, T, *point), got {list(x.shape)}")
        if size is not None and x.shape[-1] != size:
            raise ValueError(f"x has points of size {x.shape[-1]}; build the block with that size=")
        shape, ends = list(x.shape[:3]), self.checks.lengths_of(x, time, lengths)
        places = torch.arange(shape[2], device=x.device)
        inside = (places >= 0 if ends is None else places < ends).expand(shape[0], 1, -1)
        given, x = inside.expand(shape), at_least_float32(x)
        if valid is not None:
            given = given & along_time(valid, "valid", shape, 2)
        if valid is not None or ends is not None:
            origin = components_first(geometry.unpack(geometry.origin(x.shape[-1])).to(x), rank)
            x = torch.where(given.reshape(shape + [1] * rank), x, origin)
        if not torch.jit.is_scripting():
            if self.validate and has_values(x):
                require_sound_values(geometry, [x], 2, None, raw=True)
        points = geometry.pack(x)
        if valid is not None:
            points = bridged(geometry, points, given)
        elif ends is not None:
            points = take(points, places.minimum(ends - 1))
        return points, given, inside

    def steps(self, points: Tensor) -> Tensor:
        """Half of the way from the sample before to the one after, as a detail."""
        places = torch.arange(points.shape[-1], device=points.device)
        before = take(points, (places - 1).clamp_min(0))
        after = take(points, (places + 1).clamp_max(points.shape[-1] - 1))
        return (
            self.geometry.difference(points, after) - self.geometry.difference(points, before)
        ) / 2

    def packed_details(self, details: Tensor) -> Tensor:
        return components_first(details, self.geometry.detail_rank)

    def as_channels(self, packed: Tensor) -> Tensor:
        """From `(..., batch, channels, T)` to `(batch, channels × numbers, T)`."""
        return packed.flatten(0, -4).permute(1, 2, 0, 3).flatten(1, 2)

    def as_details(self, channels: Tensor, like: Tensor) -> Tensor:
        """From `(batch, channels × numbers, T)` to the shape of a layer's details."""
        return channels.unflatten(1, (like.shape[1], -1)).mT.reshape(like.shape).to(like.dtype)
