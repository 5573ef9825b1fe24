"""Checks on the types and shapes that users pass in, with messages that name the cause."""

from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid._options import require_integer
from torch_pyramid._runtime import has_values
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.values import require_lengths_within


def require_plain_tensor(x: object) -> None:
    """Refuse what is no tensor, and PyPose's, whose operators mean something else."""
    if not isinstance(x, Tensor):
        raise TypeError(f"expected a torch.Tensor, got {type(x).__name__}")
    if type(x) is not Tensor and any(kind.__name__ == "LieTensor" for kind in type(x).__mro__):
        raise TypeError(
            "got a PyPose LieTensor; pass its .matrix() as 'so3' or 'se3'. Its .tensor() has the "
            "right values, but not the right gradients"
        )


def as_given(values: Any) -> Tensor:
    """A tensor stays where it is, which `torch.as_tensor` would move to the default device."""
    return values if isinstance(values, Tensor) else torch.as_tensor(values, device="cpu")


def shaped_lengths(
    lengths: Tensor | None, batch: list[int], longest: int, like: Tensor
) -> Tensor | None:
    """A user's lengths, which cover the first batch axes, as `(*batch, 1)` up to broadcasting."""
    if lengths is None:
        return None
    if not torch.jit.is_scripting():
        lengths = as_given(lengths)
    if lengths.is_floating_point() or lengths.dtype == torch.bool:
        raise TypeError(f"lengths must be integers, got dtype {lengths.dtype}")
    if list(lengths.shape) != batch[: lengths.dim()]:
        raise ValueError(
            f"lengths must have the shape of the first batch axes, {batch}, got "
            f"{list(lengths.shape)}"
        )
    lengths = lengths.reshape(list(lengths.shape) + [1] * (len(batch) + 1 - lengths.dim())).long()
    if not torch.jit.is_scripting():
        if lengths.is_cpu and has_values(lengths):
            require_lengths_within(lengths, longest)
    return lengths.to(like.device)


def resolved_time_axis(time_axis: int | None, rank: int, point_rank: int) -> int:
    """The axis that is time, counted from the front, in a tensor with `rank` axes."""
    last = rank - point_rank - 1
    if time_axis is None:
        return last
    time = time_axis + rank if time_axis < 0 else time_axis
    if time < 0 or time > last:
        raise ValueError(
            f"time_axis={time_axis} does not fit a tensor with {rank} axes, of which the last "
            f"{point_rank} hold a point"
        )
    return time


class InputChecks(nn.Module):
    """The shapes of sequences and pyramids on one manifold. These checks run in every mode."""

    time_axis: int | None

    def __init__(self, geometry: Geometry, time_axis: int | None = None) -> None:
        super().__init__()
        if time_axis is not None:
            require_integer("time_axis", time_axis)
        self.geometry, self.time_axis = geometry, None if time_axis is None else int(time_axis)

    def time_of(self, x: Tensor) -> int:
        """Check a sequence's type and shape, and return the axis that is time."""
        if not torch.jit.is_scripting():
            require_plain_tensor(x)
        if not x.is_floating_point():
            raise TypeError(
                f"expected a floating-point tensor such as float32, got dtype {x.dtype}"
            )
        geometry = self.geometry
        shape = list(x.shape)
        if len(shape) > geometry.point_rank and geometry.fits_point(shape):
            time = resolved_time_axis(self.time_axis, len(shape), geometry.point_rank)
            if shape[time] > 0:
                return time
        raise ValueError(
            f"'{geometry.name}' expects the shape {geometry.layout} and T >= 1, got {shape}"
        )

    def lengths_of(
        self, x: Tensor, time: int, lengths: Tensor | None, longest: int | None = None
    ) -> Tensor | None:
        """`shaped_lengths` for the sequences in x, or for those of `longest` samples above it."""
        if lengths is None:
            return None
        shape = list(x.shape)
        batch = shape[:time] + shape[time + 1 : -self.geometry.point_rank]
        return shaped_lengths(lengths, batch, shape[time] if longest is None else longest, x)

    def detail_shape(self, x: Tensor) -> list[int]:
        """The shape of one detail for each of the points."""
        shape = list(x.shape)
        return shape[: -self.geometry.point_rank] + self.geometry.detail_shape_at(shape)

    def require_details(
        self, coarse: Tensor, details: list[Tensor], time: int, stationary: bool
    ) -> None:
        """Refuse details that do not refine these coarse points."""
        expected = self.detail_shape(coarse)
        batch, count, tail = expected[:time], expected[time], expected[time + 1 :]
        for level, detail in enumerate(details):
            shape = list(detail.shape)
            if not detail.is_floating_point():
                raise TypeError(
                    f"details[{level}] must be floating-point, got dtype {detail.dtype}"
                )
            if detail.device != coarse.device:
                raise ValueError(
                    f"details[{level}] is on {detail.device}, but coarse is on {coarse.device}"
                )
            if (
                shape[:time] != batch
                or shape[time + 1 :] != tail
                or (shape[time] if stationary else (shape[time] + 1) // 2) != count
            ):
                samples = f"{count}" if stationary else f"{2 * count - 1} or {2 * count}"
                raise ValueError(
                    f"details[{level}] has the shape {shape}; expected batch axes {batch}, then "
                    f"{samples} samples, then {tail}. Details run from coarsest to finest, and "
                    f"this layer has stationary={stationary}"
                )
            count = shape[time]
