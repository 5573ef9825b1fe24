"""Checks on the types and shapes that users pass in, with messages that name the cause."""

from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid._options import require_integer
from torch_pyramid._runtime import at_least_float32, has_values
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


def channels_last(x: Tensor, channel_axis: int | None) -> Tensor:
    if channel_axis is None:
        return x
    if not -x.dim() <= channel_axis < x.dim():
        raise ValueError(f"channel_axis={channel_axis} does not fit a tensor with {x.dim()} axes")
    return x.movedim(channel_axis, -1)


def channels_back(x: Tensor, channel_axis: int | None) -> Tensor:
    return x if channel_axis is None else x.movedim(-1, channel_axis).contiguous()


def time_beside_channels(time_axis: int | None, channel_axis: int | None, rank: int) -> int | None:
    """Where `time_axis` is once the channels are last."""
    if time_axis is None or channel_axis is None:
        return time_axis
    time, channel = resolved_time_axis(time_axis, rank, 0), channel_axis % rank
    if time == channel:
        raise ValueError(f"time_axis={time_axis} and channel_axis={channel_axis} are the same axis")
    return time - int(time > channel)


class InputChecks(nn.Module):
    """The shapes of sequences and pyramids on one manifold. These checks run in every mode.

    With a `channel_axis`, all but `arranged` take tensors whose channels have been moved last.
    """

    time_axis: int | None
    channel_axis: int | None

    def __init__(
        self, geometry: Geometry, time_axis: int | None = None, channel_axis: int | None = None
    ) -> None:
        super().__init__()
        for name, axis in (("time_axis", time_axis), ("channel_axis", channel_axis)):
            if axis is not None:
                require_integer(name, axis)
        if channel_axis is not None and geometry.point_rank > 1:
            raise ValueError(
                f"channel_axis needs points with one axis, and {geometry.name!r} has matrices"
            )
        self.geometry, self.time_axis = geometry, None if time_axis is None else int(time_axis)
        self.channel_axis = None if channel_axis is None else int(channel_axis)

    def arranged(self, x: Tensor) -> Tensor:
        if not torch.jit.is_scripting():
            require_plain_tensor(x)
        return channels_last(x, self.channel_axis)

    def precise(self, x: Tensor) -> Tensor:
        """In the dtype that this manifold is computed in."""
        return x.double() if self.geometry.needs_float64 else at_least_float32(x)

    def restored(self, result: Tensor, dtype: torch.dtype) -> Tensor:
        """The inverse of `arranged`, in the dtype of the input."""
        return channels_back(
            result if result.dtype == dtype else result.to(dtype), self.channel_axis
        )

    def all_restored(self, results: list[Tensor], dtype: torch.dtype) -> list[Tensor]:
        if self.channel_axis is None and results[0].dtype == dtype:
            return results
        return [self.restored(result, dtype) for result in results]

    def time_among(self, rank: int) -> int:
        time_axis = time_beside_channels(self.time_axis, self.channel_axis, rank)
        return resolved_time_axis(time_axis, rank, self.geometry.point_rank)

    def given_time(self, rank: int) -> int:
        """The axis that is time in a user's own tensor."""
        time, channel_axis = self.time_among(rank), self.channel_axis
        return time if channel_axis is None else time + int(time >= channel_axis % rank)

    def time_of(self, x: Tensor, told: int | None = None) -> int:
        """Check a sequence's type and shape, and return its time axis: ours, unless `told`."""
        if not torch.jit.is_scripting():
            require_plain_tensor(x)
        if not x.is_floating_point():
            raise TypeError(
                f"expected a floating-point tensor such as float32, got dtype {x.dtype}"
            )
        geometry = self.geometry
        shape = list(x.shape)
        if len(shape) > geometry.point_rank and geometry.fits_point(shape):
            if told is None:
                time = self.time_among(len(shape))
            else:
                time = resolved_time_axis(told, len(shape), geometry.point_rank)
            if shape[time] > 0:
                return time
        moved = "" if self.channel_axis is None else " once channel_axis is moved last"
        raise ValueError(
            f"'{geometry.name}' expects the shape {geometry.layout} and T >= 1, got {shape}{moved}"
        )

    def time_of_details(self, rows: Tensor) -> int:
        """`time_of`, for one detail of a group at each sample."""
        shape, size = list(rows.shape), self.geometry.detail_shape[0]
        if len(shape) < 2 or not rows.is_floating_point() or (size > 0 and shape[-1] != size):
            raise ValueError(
                f"expected floating-point rows (..., T, {size if size > 0 else shape[-1]}) for "
                f"'{self.geometry.name}', got the shape {shape}"
            )
        # A negative time_axis counts from the end of the points, which may have one more axis.
        return self.time_among(len(shape) - 1 + self.geometry.point_rank)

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
