"""The gate itself. Each message names the user's own argument, and what to do."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid._options import require_integer
from torch_pyramid._runtime import at_least_float32, has_values
from torch_pyramid.manifolds.geometry import Geometry, refuse
from torch_pyramid.manifolds.layouts import parts_of
from torch_pyramid.transform.gate.axes import (
    channels_back,
    channels_last,
    resolved_time_axis,
    time_beside_channels,
)
from torch_pyramid.transform.gate.marks import along_time, as_mask, shaped_lengths
from torch_pyramid.transform.gate.values import length_fault, require_points


def as_tensor(x: Any, name: str = "x") -> Tensor:
    """A tensor stays, and an array becomes one of its own, with NaN for what is masked."""
    if type(x) is Tensor and not x.is_sparse:
        return x
    if isinstance(x, np.ndarray) and x.dtype.kind in "fiubc":
        dtype = np.dtype(float) if x.dtype == np.longdouble else x.dtype.newbyteorder("=")
        x = np.ma.filled(x, np.nan if dtype.kind == "f" else 0)
        return torch.from_numpy(np.array(x, dtype, order="C"))
    if not isinstance(x, Tensor) or x.layout != torch.strided:
        kind = "a sparse tensor" if isinstance(x, Tensor) else type(x).__name__
        raise TypeError(f"{name} must be a dense torch.Tensor or an array of numbers, got {kind}")
    if any(kind.__name__ == "LieTensor" for kind in type(x).__mro__):
        raise TypeError(
            f"{name} is a PyPose LieTensor; pass its .matrix() as 'so3' or 'se3'. Its .tensor() "
            "has the right values, but not the right gradients"
        )
    return x


def as_users(result: Tensor, x: Any) -> Any:
    """An array for an array."""
    return result.numpy(force=True) if isinstance(x, np.ndarray) else result


class Admitted(NamedTuple):
    """Points that have passed the gate, with their channels last and in their own dtype.

    Attributes:
        time: Their axis that is time.
        lengths: `(*batch, 1)` up to broadcasting, if they are padded.
        present: `(*batch, T)`, False for padding and hidden samples; None if there are neither.
    """

    points: Tensor
    time: int
    lengths: Tensor | None
    present: Tensor | None


class Gate(nn.Module):
    """For one manifold or layout. Types and shapes are checked in every mode, and values eagerly.

    Calling it does all the checks. The layer takes the steps one by one, since its kernels look
    at the values as they go. All steps but `arranged` take tensors whose channels are last.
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

    def forward(
        self,
        x: Tensor,
        name: str = "x",
        lengths: Tensor | None = None,
        valid: Tensor | None = None,
        values: str = "points",
    ) -> Admitted:
        """`values` are `"points"`, a network's `"raw"` output, or `"unchecked"`."""
        x = self.arranged(x, name)
        time = self.time_of(x, None, name)
        ends, shape = self.lengths_of(x, time, lengths), list(x.shape[: -self.geometry.point_rank])
        present: Tensor | None = None
        if ends is not None:
            present = torch.arange(shape[time], device=x.device) < ends
        if valid is not None:
            mask = along_time(as_mask(valid).to(x.device), "valid", shape, time)
            present = mask if present is None else mask & present
        if present is not None:
            present = present.expand(shape[:time] + shape[time + 1 :] + [shape[time]])
        admitted = Admitted(x, time, ends, present)
        if not torch.jit.is_scripting():
            if values != "unchecked" and has_values(x):
                self.require_points(admitted, name, values == "raw")
        return admitted

    def require_points(self, admitted: Admitted, name: str, raw: bool = False) -> None:
        """Look at the values of all samples that are present."""
        (x, time, ends, present), whole = admitted, self.geometry
        refuse([] if ends is None or ends.is_cpu else [length_fault(ends, x.shape[time])])
        for part, piece in zip(parts_of(whole), whole.split_points(x.detach()), strict=True):
            piece = piece.float() if piece.element_size() < 2 else piece
            if present is not None:
                piece = part.with_origin(piece, ~present.movedim(-1, time))
            require_points(part, piece, time, name, raw)

    def unmasked(self, x: Any, valid: Any) -> tuple[Tensor, Any]:
        """For those that fill gaps: the masked samples of an array are not valid."""
        points = as_tensor(x)
        if not isinstance(x, Tensor) and np.ma.is_masked(x):
            time, rank = self.time_of(self.arranged(points)), self.geometry.point_rank
            seen = ~self.arranged(torch.from_numpy(x.mask.copy())).flatten(-rank).any(-1)
            if valid is not None:
                mask = along_time(as_mask(valid).cpu(), "valid", list(seen.shape), time)
                seen = (seen.movedim(time, -1) & mask).movedim(-1, time)
            valid = seen
        return points, valid

    def arranged(self, x: Tensor, name: str = "x") -> Tensor:
        if not torch.jit.is_scripting():
            x = as_tensor(x, name)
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

    def time_of(self, x: Tensor, told: int | None = None, name: str = "x") -> int:
        """Check a sequence's type and shape, and return its time axis: ours, unless `told`."""
        if not x.is_floating_point():
            raise TypeError(
                f"{name} must be floating-point, got dtype {x.dtype}; cast it to float32"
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
            f"{name}: '{geometry.name}' expects the shape {geometry.layout} and T >= 1, got "
            f"{shape}{moved}"
        )

    def time_of_details(self, rows: Tensor) -> int:
        """`time_of`, for one detail of a group at each sample."""
        geometry, shape = self.geometry, list(rows.shape)
        fits = len(shape) > geometry.detail_rank and rows.is_floating_point()
        if not fits or shape[-geometry.detail_rank :] != geometry.detail_shape_at(shape):
            raise ValueError(
                f"z must be floating-point rows (..., T, *detail) for '{geometry.name}', with "
                f"details {geometry.detail_shape_at([3] + shape)}; got the shape {shape}"
            )
        # A negative time_axis counts from the end of the points, which may have one more axis.
        return self.time_among(len(shape) - geometry.detail_rank + geometry.point_rank)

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
