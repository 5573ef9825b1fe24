"""What the blocks do to points, apart from the pyramid."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid._options import require_integer
from torch_pyramid._runtime import at_least_float32
from torch_pyramid.manifolds.geometry import Geometry, components_first
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.sampling.gaps import bridged
from torch_pyramid.transform.boundary import take
from torch_pyramid.transform.gate.gate import Gate
from torch_pyramid.transform.layer import PseudoReversePyramid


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
        self.gate, self.channels, self.validate = Gate(geometry), channels, validate
        self.size = size if geometry.point_shape[-1] < 0 else None
        with torch.device("cpu"):
            self.detail_size = math.prod(geometry.detail_shape_at([size or 3]))
            self.embedded_size = geometry.embedded(geometry.origin(torch.zeros(size or 3))).numel()

    def forward(
        self, x: Tensor, lengths: Tensor | None, valid: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Packed points with their gaps bridged; which were given; and which are no padding."""
        if not torch.jit.is_scripting():
            x, valid = self.gate.unmasked(x, valid)
        x, time, ends, present = self.gate(
            x, "x", lengths, valid, "raw" if self.validate else "unchecked"
        )
        channels, size = self.channels, self.size
        if time != 2 or (channels is not None and x.shape[1] != channels):
            wanted = "channels" if channels is None else f"{channels} channels"
            raise ValueError(f"x must be (batch, {wanted}, T, *point), got {list(x.shape)}")
        if size is not None and x.shape[-1] != size:
            raise ValueError(f"x has points of size {x.shape[-1]}; build the block with that size=")
        places, x = torch.arange(x.shape[2], device=x.device), at_least_float32(x)
        inside = (places >= 0 if ends is None else places < ends).expand(x.shape[0], 1, -1)
        if present is None:
            return self.geometry.pack(x), inside.expand(x.shape[:3]), inside
        points = self.geometry.pack(self.geometry.with_origin(x, ~present))
        return bridged(self.geometry, points, present), present, inside

    def steps(self, points: Tensor) -> Tensor:
        """Half of the way from the sample before to the one after, as a detail."""
        places = torch.arange(points.shape[-1], device=points.device)
        before = take(points, (places - 1).clamp_min(0))
        after = take(points, (places + 1).clamp_max(points.shape[-1] - 1))
        return (
            self.geometry.difference(points, after) - self.geometry.difference(points, before)
        ) / 2

    def like(self, result: Tensor, x: Tensor) -> Tensor:
        """In the dtype of the input."""
        return result.to(self.gate.arranged(x).dtype).contiguous()

    def packed_details(self, details: Tensor) -> Tensor:
        return components_first(details, self.geometry.detail_rank)

    def as_channels(self, packed: Tensor) -> Tensor:
        """From `(..., batch, channels, T)` to `(batch, channels × numbers, T)`."""
        return packed.flatten(0, -4).permute(1, 2, 0, 3).flatten(1, 2)

    def as_details(self, channels: Tensor, like: Tensor) -> Tensor:
        """From `(batch, channels × numbers, T)` to the shape of a layer's details."""
        return channels.unflatten(1, (like.shape[1], -1)).mT.reshape(like.shape).to(like.dtype)
