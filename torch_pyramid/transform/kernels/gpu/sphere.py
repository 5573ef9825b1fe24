"""Directions in three dimensions, by the formulas of `manifolds.sphere`."""

from typing import Any

import warp as wp

from torch_pyramid.manifolds.geometry import FAR
from torch_pyramid.transform.kernels.gpu.space import (
    Space,
    by_precision,
    off_unit_length,
    smooth_norm,
    unit,
)


@wp.func
def _across(base: Any, v: Any) -> Any:
    return v - base * wp.dot(base, v)


@wp.func
def _log(base: Any, point: Any) -> Any:
    cosine, zero = wp.dot(base, point), base.dtype(0.0)
    if cosine >= zero:
        near = _across(base, point - base)
        sine = smooth_norm(near)
        return near * (wp.atan2(sine, cosine) / sine)
    far = _across(base, point + base)
    if wp.dot(far, far) < by_precision(cosine, 1e-13, 1e-28):
        first = base.dtype(wp.where(wp.abs(base[0]) < wp.abs(base[1]), 1.0, 0.0))
        any_way = _across(base, wp.vector(first, base.dtype(1.0) - first, zero))
        return unit(any_way) * wp.atan2(zero, cosine)
    return unit(far) * wp.atan2(wp.length(far), cosine)


@wp.func
def _exp(base: Any, tangent: Any) -> Any:
    across = _across(base, tangent)
    angle = smooth_norm(across)
    return unit(base * wp.cos(angle) + across * (wp.sin(angle) / angle))


@wp.func
def _is_far(first: Any, second: Any) -> bool:
    return wp.dot(first, second) < wp.cos(first.dtype(FAR))


directions = Space(3, 3, 3, _log, _exp, unit, is_doubtful=off_unit_length, is_far=_is_far)
