"""Vectors. Each channel is a sequence of its own."""

from typing import Any

import warp as wp

from torch_pyramid.transform.kernels.gpu.space import Space


@wp.func
def _log(base: Any, point: Any) -> Any:
    return point - base


@wp.func
def _exp(base: Any, tangent: Any) -> Any:
    return base + tangent


vectors = Space(1, 1, 1, _log, _exp)
