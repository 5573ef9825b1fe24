"""What comes with points: lengths, masks and stamps, as tensors, arrays or lists."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._runtime import has_values
from torch_pyramid.manifolds.geometry import Fault
from torch_pyramid.transform.gate.values import require_lengths_within


def as_stamps(times: Any, name: str) -> Tensor:
    """A tensor, an array or a list as float64 on the CPU, since not every device has float64."""
    if not isinstance(times, Tensor):
        try:
            times = torch.from_numpy(np.array(np.ma.filled(np.ma.asarray(times, float), np.nan)))
        except (TypeError, ValueError):
            raise TypeError(f"{name} must be numbers, got {type(times).__name__}") from None
    return times.cpu().double()


def along_time(values: Tensor, name: str, shape: list[int], time: int) -> Tensor:
    """One value for each sample of points whose leading axes are `shape`, with time moved last."""
    if values.dim() == 1 and values.shape[0] == shape[time]:
        return values
    padded = [1] * (len(shape) - values.dim()) + list(values.shape)
    fits = len(padded) == len(shape) and padded[time] == shape[time]
    for axis in range(len(shape)):
        fits = fits and (padded[axis] == shape[axis] or padded[axis] == 1)
    if not fits:
        raise ValueError(
            f"{name} must have one entry for each of the {shape[time]} samples: that length, or "
            f"a shape that broadcasts to {shape}; got {list(values.shape)}"
        )
    return values.reshape(padded).movedim(time, -1)


def stamp_faults(times: Tensor, lengths: Tensor | None) -> list[Fault]:
    """Stamps that are not finite or do not increase. Padding is exempt."""
    places = torch.arange(times.shape[-1], device=times.device)
    real = places >= 0 if lengths is None else places < lengths
    if times.dim() == 1:
        real = real.reshape(-1, len(places)).any(0)
    stalls = (times <= times[..., (places - 1).clamp_min(0)]) & (places > 0)
    return [
        Fault(~times.isfinite() & real, "times hold NaN or infinity; expected finite seconds"),
        Fault(
            stalls & real,
            "times must be strictly increasing, but a stamp repeats or goes back; float32 cannot "
            "hold dates, so pass float64",
        ),
    ]


def as_given(values: Any, name: str = "lengths") -> Tensor:
    """A tensor stays where it is, which `torch.as_tensor` would move to the default device."""
    if isinstance(values, Tensor):
        return values
    try:
        if isinstance(values, np.ndarray):  # what is masked counts as 0, or False
            return torch.from_numpy(
                np.array(np.ma.filled(values, 0), values.dtype.newbyteorder("="), order="C")
            )
        return torch.as_tensor(values, device="cpu")
    except (TypeError, ValueError, RuntimeError):
        raise TypeError(
            f"{name} must be a tensor, an array or a list, got {values!r:.60}"
        ) from None


def as_mask(valid: Tensor) -> Tensor:
    if not torch.jit.is_scripting():
        valid = as_given(valid, "valid")
    if valid.dtype != torch.bool:
        raise TypeError(f"valid must be a boolean mask, got dtype {valid.dtype}; pass valid != 0")
    return valid


def shaped_lengths(
    lengths: Tensor | None, batch: list[int], longest: int, like: Tensor
) -> Tensor | None:
    """A user's lengths, which cover the first batch axes, as `(*batch, 1)` up to broadcasting."""
    if lengths is None:
        return None
    if not torch.jit.is_scripting():
        lengths = as_given(lengths)
    if lengths.is_floating_point() or lengths.is_complex() or lengths.dtype == torch.bool:
        raise TypeError(f"lengths must be integers, got dtype {lengths.dtype}; round them")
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


def rounding_of(times: Any) -> float:
    """The relative precision of stamps as the user has given them."""
    if isinstance(times, Tensor) and times.is_floating_point():
        return torch.finfo(times.dtype).eps
    is_narrow = isinstance(times, np.ndarray) and times.dtype.kind == "f"
    return float(np.finfo(times.dtype if is_narrow else float).eps)
