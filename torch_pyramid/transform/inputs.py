"""Between users' tensors and planes: checks, padding and precision."""

import torch
from torch import Tensor, nn

from torch_pyramid._modes import at_least_float32, is_concrete
from torch_pyramid.manifolds.geometry import (
    Geometry,
    components_first,
    components_last,
    refuse_where,
)
from torch_pyramid.transform.boundary import hold_last, zero_padding


def require_finite(x: Tensor, what: str) -> None:
    """Refuse NaN and infinity."""
    if not x.sum().isfinite():
        refuse_where(~x.isfinite(), f"{what} holds NaN or infinity; expected finite values")


def _as_planes(x: Tensor, rank: int) -> Tensor:
    if rank == 1 and x.shape[-1] <= 8 and x.stride(-1) == 1:
        return torch.stack(x.unbind(-1))  # several times faster than a transposing copy
    return components_first(x, rank)


class Gate(nn.Module):
    """Checks what users pass in and lays it out as planes, and the reverse on the way out.

    Shapes are always checked. Values are checked in eager mode, if `validate` is set.
    """

    def __init__(self, geometry: Geometry, validate: bool) -> None:
        super().__init__()
        self.geometry, self.validate = geometry, validate

    def check_shape(self, x: Tensor) -> None:
        if not torch.jit.is_scripting():
            if not isinstance(x, Tensor):
                raise TypeError(f"expected a torch.Tensor, got {type(x).__name__}")
        if not x.is_floating_point():
            raise TypeError(
                f"expected a floating-point tensor such as float32, got dtype {x.dtype}"
            )
        rank = self.geometry.point_rank
        if (
            x.dim() <= rank
            or not self.geometry.fits_point(list(x.shape))
            or x.shape[-rank - 1] == 0
        ):
            raise ValueError(
                f"'{self.geometry.name}' expects the shape {self.geometry.layout} and T >= 1, "
                f"got {list(x.shape)}"
            )

    def lengths(
        self, lengths: Tensor | None, batch: list[int], longest: int, like: Tensor
    ) -> Tensor | None:
        """A user's lengths, which cover the first batch axes, as `(*batch, 1)`."""
        if lengths is None:
            return None
        if not torch.jit.is_scripting():
            lengths = torch.as_tensor(lengths)
        if lengths.is_floating_point() or lengths.dtype == torch.bool:
            raise TypeError(f"lengths must be integers, got dtype {lengths.dtype}")
        if list(lengths.shape) != batch[: lengths.dim()]:
            raise ValueError(
                f"lengths must have the shape of the first batch axes, {batch}, got "
                f"{list(lengths.shape)}"
            )
        if not torch.jit.is_scripting():
            if self.validate and is_concrete(lengths):
                refuse_where(
                    (lengths < 1) | (lengths > longest), f"lengths must lie in 1..{longest}"
                )
        padding = [1] * (len(batch) + 1 - lengths.dim())
        return lengths.to(like.device, torch.long).reshape(list(lengths.shape) + padding)

    def lengths_of(self, x: Tensor, lengths: Tensor | None) -> Tensor | None:
        """Check a sequence's shape, and return its lengths as `(*batch, 1)`."""
        self.check_shape(x)
        time = x.dim() - self.geometry.point_rank - 1
        return self.lengths(lengths, list(x.shape[:time]), x.shape[time], x)

    def points_in(self, x: Tensor, lengths: Tensor | None) -> Tensor:
        rank = self.geometry.point_rank
        x = components_last(hold_last(_as_planes(at_least_float32(x), rank), lengths), rank)
        if not torch.jit.is_scripting():
            if self.validate and is_concrete(x):
                require_finite(x.detach(), "the input")
                self.geometry.check_values(x.detach())
        return self.geometry.pack(x)

    def points_out(self, points: Tensor, lengths: Tensor | None, like: Tensor) -> Tensor:
        return self.geometry.unpack(hold_last(points, lengths)).to(like.dtype).contiguous()

    def detail_in(self, detail: Tensor, lengths: Tensor | None, like: Tensor) -> Tensor:
        planes = zero_padding(
            components_first(detail.to(like.dtype), self.geometry.detail_rank), lengths
        )
        if not torch.jit.is_scripting():
            if self.validate and is_concrete(planes):
                require_finite(
                    components_last(planes.detach(), self.geometry.detail_rank), "a detail"
                )
        return planes.contiguous()

    def detail_out(self, planes: Tensor, lengths: Tensor | None, like: Tensor) -> Tensor:
        return components_last(zero_padding(planes, lengths), self.geometry.detail_rank).to(
            like.dtype
        )
