"""Angles on the circle. Their gradients are those of vectors."""

import numpy as np

from torch_pyramid.manifolds.geometry import FAR
from torch_pyramid.transform.kernels.cpu.decorators import HALF, ONE, Rows, by_precision, compiled
from torch_pyramid.transform.kernels.cpu.rows import added, empty
from torch_pyramid.transform.kernels.cpu.space import Space


@compiled
def _wrapped(angles: Rows, sign: float) -> Rows:
    """`sign · wrapped(sign · angles)`, by `manifolds.angles.wrapped`."""
    out = empty(len(angles), angles.shape[1], angles)
    for k in range(len(angles)):
        for i in range(angles.shape[1]):
            angle = sign * angles[k, i]
            turn, edge = (
                by_precision(angle, 2 * np.pi, 2 * np.pi),
                HALF + by_precision(angle, 1e-6, 1e-13),
            )
            out[k, i] = sign * (angle - turn * np.ceil(angle / turn - edge))
    return out


@compiled
def _any_far(angles: Rows) -> bool:
    found = False
    for angle in angles.ravel():
        found |= abs(angle) > FAR
    return found


class Angles(Space):
    def unpack(self, points: Rows) -> Rows:
        return _wrapped(points, ONE)

    def log(self, base: Rows, point: Rows) -> Rows:
        return _wrapped(added(point, -ONE, base), ONE)

    def retraced(self, base: Rows, point: Rows, tangent: Rows) -> Rows:
        return _wrapped(added(point, -ONE, base), -ONE)

    def any_far(self, first: Rows, second: Rows) -> bool:
        return _any_far(_wrapped(added(first, -ONE, second), ONE))
