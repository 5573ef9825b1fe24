"""Checks on the numbers that users pass in. Each makes a GPU wait."""

import warnings

import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import (
    Fault,
    Geometry,
    components_first,
    components_last,
    refuse,
)
from torch_pyramid.transform.boundary import level_lengths, repeat_last, zero_padding

_FILL = "if samples are missing or masked, fill them with denoise(..., valid=mask, strength=0)"


def length_fault(lengths: Tensor, longest: int) -> Fault:
    """Lengths that no sequence of the batch can have."""
    return Fault((lengths < 1) | (lengths > longest), f"lengths must lie in 1..{longest}")


def require_lengths_within(lengths: Tensor, longest: int) -> None:
    """For lengths on the CPU, where a look waits for no device."""
    counts = lengths.numpy()
    if counts.min(initial=1) < 1 or counts.max(initial=1) > longest:
        refuse([length_fault(lengths, longest)])


def without_padding(
    part: Tensor, rank: int, time: int, ends: Tensor | None, are_points: bool
) -> Tensor:
    """Padding may hold anything. Here it holds the last point, or zero details."""
    if ends is None:
        return part
    samples = components_first(part.movedim(time, -1 - rank), rank)
    samples = repeat_last(samples, ends) if are_points else zero_padding(samples, ends)
    return components_last(samples, rank).movedim(-1 - rank, time)


def looks_suspect(geometry: Geometry, points: list[Tensor], results: list[Tensor]) -> Tensor:
    """Whether any points are off the manifold, or results not finite. It stays on the device."""
    faults = [fault.where.any() for x in points for fault in geometry.faults(x.detach())]
    if (reordered := geometry.other_order(points[0].detach(), 2e-3)) is not None:
        faults.append(reordered.any())
    total = torch.stack([result.detach().sum() for result in results]).sum()
    return torch.stack([(0 * total).isnan(), *faults]).any()


def require_sound_values(
    geometry: Geometry,
    parts: list[Tensor],
    time: int,
    lengths: Tensor | None,
    raw: bool = False,
    stationary: bool = False,
    name: str = "x",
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
        ends = level_lengths(lengths, len(parts) - 1 - level, stationary)
        x = without_padding(part.detach(), rank, time, ends, level == 0)
        what = f"details[{level - 1}]" if level else name
        is_angle = not geometry.has_distances()
        most = (
            torch.finfo(x.dtype).max ** 0.5 / 4 if is_angle and x.element_size() > 2 else torch.inf
        )
        message = f"{what} holds NaN or infinity" + ", or overflows" * is_angle
        faults.append(
            Fault(
                ~(x.abs() < most), f"{message}; {_FILL if level == 0 else 'expected finite values'}"
            )
        )
        if level == 0:
            faults += [f._replace(message=f"{name}: {f.message}") for f in geometry.faults(x)]
            _refuse_another_order(geometry, x, name)
    refuse([fault for fault in faults if not (raw and fault.harmless)])


def require_points(geometry: Geometry, x: Tensor, time: int, name: str, raw: bool = False) -> None:
    """`require_sound_values`, and a warning where what should be points looks like raw output."""
    require_sound_values(geometry, [x], time, None, raw, name=name)
    if not raw and geometry.share_of_raw(x) > 0.25:
        warnings.warn(
            f"the 6D pairs of {name} are far from orthonormal, and are read as the nearest "
            "rotations. If they are standardised features, undo that first; and check the layout",
            stacklevel=5,
        )


def _refuse_another_order(geometry: Geometry, x: Tensor, name: str) -> None:
    reordered = geometry.other_order(x, 0.05)
    if reordered is not None and 4 * int(reordered.sum()) > reordered.numel():
        raise ValueError(
            f"the 6D pairs of {name} are not orthonormal as {geometry.name!r}, but they are as "
            f"{geometry.other_orders()}; name the order that they have"
        )


def require_sound_result(geometry: Geometry, parts: list[Tensor], what: str) -> None:
    """Refuse points, and maybe details, that sound input has led out of floating point's range."""
    finite = torch.stack([part.detach().isfinite().all() for part in parts]).all()
    if not finite or any(fault.where.any() for fault in geometry.faults(parts[0].detach())):
        raise _beyond_range(what, parts[0].dtype)


def require_way_back(geometry: Geometry, x: Tensor, back: Tensor, dtype: torch.dtype) -> None:
    """Refuse a pyramid in `dtype` whose synthesis is not `x`. Both are without padding."""
    x = geometry.nearest(x)
    misses, sizes = (part.flatten(-geometry.point_rank).norm(dim=-1) for part in (back - x, x))
    # Covariances have any scale. The others have a unit, and may lie at the origin.
    sizes = sizes if geometry.point_rank > 1 else sizes.clamp_min(1)
    if not (misses <= max(torch.finfo(dtype).eps ** 0.45, 1e-5) * sizes).all():
        raise _beyond_range("pyramid", dtype)


def _beyond_range(what: str, dtype: torch.dtype) -> ValueError:
    return ValueError(
        f"the input is sound, but its {what} is beyond what {dtype} can hold. Each level can "
        "amplify noise (see noise_gains), and the geodesic boundary carries it far; try "
        "mask='four_point', boundary='reflect', fewer levels, or float64"
    )
