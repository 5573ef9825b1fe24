"""From one form of a rotation or a pose to another."""

from typing import Any, TypeVar

import numpy as np
from torch import Tensor

from torch_pyramid._runtime import at_least_float32, eager_only
from torch_pyramid.manifolds.registry import are_forms_of_one, resolve_geometry
from torch_pyramid.transform.gate.gate import Gate, as_tensor, as_users

Points = TypeVar("Points", Tensor, np.ndarray[Any, Any])


@eager_only("write the file with export, which traces it", may_trace=True)
def convert(x: Points, source: str, target: str) -> Points:
    """The same rotations or poses in another form. It is differentiable.

    Args:
        x: `(..., *point)`. An array gives an array, and a missing point with NaN stays missing.
            A network's raw quaternions and 6D pairs stand for the nearest rotations.
        source: The manifold of `x`, such as `"rot6d"` or `"se3"`.
        target: Another name for the same kind of point, such as `"quaternion"` or `"pose"`.

    Returns:
        `(..., *point)` in the target's form.

    Raises:
        ValueError: If the two are not forms of one thing, or `x` holds no such points.

    Example:
        >>> convert(np.array([0, 0, np.pi]), "rotvec", "quaternion").round(6)
        array([0., 0., 1., 0.])
    """
    first, second = resolve_geometry(source), resolve_geometry(target)
    if not are_forms_of_one(first, second):
        raise ValueError(
            f"convert goes between the forms of a rotation, or of a pose; {source!r} and "
            f"{target!r} are not forms of one thing"
        )
    points = as_tensor(x)
    if not first.fits_point(list(points.shape)):
        shape = first.layout.replace("T, ", "")
        raise ValueError(f"x: {source!r} expects the shape {shape}, got {list(points.shape)}")
    row = points[None]  # the gate takes sequences
    if row.numel() > 0:
        Gate(first, 0)(row, "x", None, ~row.isnan().flatten(-first.point_rank).any(-1), "raw")
    result = second.unpack(first.pack(at_least_float32(points)))
    return as_users(result.to(points.dtype).contiguous(), x)
