"""Vectors and angles. Each channel is a sequence of its own."""

import math
from typing import Any

import warp as wp

from torch_pyramid.manifolds.geometry import FAR
from torch_pyramid.transform.kernels.gpu.space import Space, by_precision


@wp.func
def _log(base: Any, point: Any) -> Any:
    return point - base


@wp.func
def _exp(base: Any, tangent: Any) -> Any:
    return base + tangent


@wp.func
def _wrapped(angle: Any) -> Any:
    """As `manifolds.angles.wrapped`."""
    turn, edge = angle.dtype(math.tau), angle.dtype(0.5) + by_precision(angle[0], 1e-6, 1e-13)
    return angle - type(angle)(turn * wp.ceil(angle[0] / turn - edge))


@wp.func
def _short_way(base: Any, point: Any) -> Any:
    return _wrapped(point - base)


@wp.func
def _is_far(first: Any, second: Any) -> bool:
    return wp.cos(first[0] - second[0]) < wp.cos(first.dtype(FAR))


vectors = Space(1, 1, 1, _log, _exp)
angles = Space(1, 1, 1, _short_way, _exp, unpack=_wrapped, is_far=_is_far)
