"""What the blocks do to points, apart from the pyramid."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid._options import require_integer
from torch_pyramid._runtime import at_least_float32
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.sampling.gaps import Bridge
from torch_pyramid.transform.boundary import take
from torch_pyramid.transform.gate.gate import Gate
from torch_pyramid.transform.layer import PseudoReversePyramid


def named_geometry(manifold: str) -> Geometry:
    if not isinstance(manifold, str):
        raise ValueError(f"the blocks take a manifold by name, and no {type(manifold).__name__}")
    return resolve_geometry(manifold)


def stationary_pyramid(manifold: str, levels: int, time_axis: int = 2) -> PseudoReversePyramid:
    """Its details shift with the input, and its filters are short."""
    options: dict[str, Any] = {"mask": "four_point", "boundary": "reflect", "validate": False}
    return PseudoReversePyramid(
        manifold, levels=levels, stationary=True, time_axis=time_axis, **options
    )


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
        self.bridge = Bridge(geometry)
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
        return self.bridge(points, present), present, inside

    def steps(self, points: Tensor) -> Tensor:
        """The way to the next sample, as a packed detail. It is zero at the end and in padding."""
        places = torch.arange(1, points.shape[-1] + 1, device=points.device)
        return self.geometry.difference(
            points, take(points, places.clamp_max(points.shape[-1] - 1))
        )

    def like(self, result: Tensor, x: Tensor) -> Tensor:
        """In the dtype of the input."""
        return result.to(self.gate.arranged(x).dtype).contiguous()


def as_rows(packed: Tensor) -> Tensor:
    """From `(..., batch, channels, T)` to `(batch, T, channels × numbers)`."""
    return packed.flatten(0, -4).permute(1, 3, 2, 0).flatten(2)
