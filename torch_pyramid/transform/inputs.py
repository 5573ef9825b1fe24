"""Checks on what users pass in, with messages that name the cause."""

from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid._options import require_integer
from torch_pyramid.manifolds.geometry import (
    Fault,
    Geometry,
    components_first,
    components_last,
    refuse,
)
from torch_pyramid.transform.boundary import level_lengths, repeat_last, zero_padding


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


def shaped_lengths(lengths: Tensor | None, batch: list[int], like: Tensor) -> Tensor | None:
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
    padding = [1] * (len(batch) + 1 - lengths.dim())
    return lengths.to(like.device, torch.long).reshape(list(lengths.shape) + padding)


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

    def lengths_of(self, x: Tensor, time: int, lengths: Tensor | None) -> Tensor | None:
        """A user's lengths for the sequences in x, as `(*batch, 1)` up to broadcasting."""
        if lengths is None:
            return None
        shape = list(x.shape)
        return shaped_lengths(
            lengths, shape[:time] + shape[time + 1 : -self.geometry.point_rank], x
        )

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


def length_fault(lengths: Tensor, longest: int) -> Fault:
    """Lengths that no sequence of the batch can have."""
    return Fault((lengths < 1) | (lengths > longest), f"lengths must lie in 1..{longest}")


def require_lengths_within(lengths: Tensor | None, longest: int) -> None:
    if lengths is not None:
        refuse([length_fault(lengths, longest)])


def require_sound_values(
    geometry: Geometry,
    parts: list[Tensor],
    time: int,
    lengths: Tensor | None,
    raw: bool = False,
    stationary: bool = False,
) -> None:
    """Refuse bad numbers in points, or in coarse points and their details. Padding is exempt.

    `raw` points may have any length but zero.
    """
    faults, longest = [], parts[-1].shape[time]
    if lengths is not None:
        faults.append(length_fault(lengths, longest))
        lengths = lengths.clamp(1, longest)
    for level, part in enumerate(parts):
        rank = geometry.detail_rank if level else geometry.point_rank
        fill = zero_padding if level else repeat_last
        ends = level_lengths(lengths, len(parts) - 1 - level, stationary)
        samples = fill(components_first(part.detach().movedim(time, -1 - rank), rank), ends)
        x = components_last(samples, rank).movedim(-1 - rank, time)
        what = "a detail" if level else "the input"
        is_angle = geometry.radius < torch.inf and not geometry.has_position
        most = (
            torch.finfo(x.dtype).max ** 0.5 / 4 if is_angle and x.element_size() > 2 else torch.inf
        )
        message = f"{what} holds NaN or infinity" + ", or overflows" * is_angle
        faults.append(Fault(~(x.abs() < most), f"{message}; expected finite values"))
        faults += [] if level else geometry.faults(x)
    refuse([fault for fault in faults if not (raw and fault.harmless)])


def require_sound_result(geometry: Geometry, parts: list[Tensor], what: str) -> None:
    """Refuse points, and maybe details, that sound input has led out of floating point's range."""
    finite = torch.stack([part.detach().isfinite().all() for part in parts]).all()
    if not finite or any(fault.where.any() for fault in geometry.faults(parts[0].detach())):
        raise ValueError(
            f"the input is sound, but its {what} is beyond what {parts[0].dtype} can hold. Each "
            "level can amplify noise (see noise_gains), and the geodesic boundary carries it far; "
            "try mask='four_point', boundary='reflect', fewer levels, or float64"
        )
