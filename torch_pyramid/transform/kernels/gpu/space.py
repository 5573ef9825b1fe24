"""What the kernels need to know of a manifold: the twin of `manifolds.geometry.Geometry`.

Its functions work on one sample in either precision. Warp reads a bare number as float32, so
each is converted, as in `x.dtype(2.0)`.
"""

from typing import Any, NamedTuple

import warp as wp


@wp.func
def unchanged(x: Any) -> Any:
    return x


@wp.func
def never(x: Any) -> bool:
    return False


@wp.func
def never_far(first: Any, second: Any) -> bool:
    return False


class Space(NamedTuple):
    """Sizes count the numbers in a user's point, in a packed point and in a tangent.

    `is_doubtful` says whether a user's point may be off the manifold, and is a little stricter
    than the reference's checks. `difference` and `displace` are needed only where details have a
    frame of their own. With `has_signs`, a point ends in a quaternion whose sign is kept steady.
    """

    given_size: int
    point_size: int
    tangent_size: int
    log: Any
    exp: Any
    pack: Any = unchanged
    unpack: Any = unchanged
    is_doubtful: Any = never
    difference: Any = None
    displace: Any = None
    has_signs: bool = False
    is_far: Any = never_far


@wp.func
def by_precision(like: Any, single: float, double: float) -> Any:
    is_single = type(like)(1.0) + type(like)(1e-10) == type(like)(1.0)
    return type(like)(wp.where(is_single, single, double))


@wp.func
def smooth_norm(v: Any) -> Any:
    """As `manifolds.geometry.smooth_norm`."""
    return wp.sqrt(wp.dot(v, v) + by_precision(v[0], 1e-8, 1e-18))


@wp.func
def unit(v: Any) -> Any:
    """Unlike `wp.normalize`, it lets a zero vector show as NaN."""
    return v / wp.sqrt(wp.dot(v, v))


@wp.func
def off_unit_length(v: Any) -> bool:
    return wp.dot(v, v) < v.dtype(0.811) or wp.dot(v, v) > v.dtype(1.209)


@wp.func
def three_from(v: Any, first: int) -> Any:
    return wp.vector(v[first], v[first + 1], v[first + 2])
