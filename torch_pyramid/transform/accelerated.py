"""The kernels, on tensors: the same two methods as the reference, and their adjoints."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.kernels import pyramid, rotations
from torch_pyramid.kernels.compiling import Rows
from torch_pyramid.kernels.poses import PoseMatrices, Poses
from torch_pyramid.kernels.space import Space
from torch_pyramid.kernels.spd import SPD
from torch_pyramid.kernels.sphere import Sphere
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import BOUNDARIES
from torch_pyramid.transform.plan import Plan
from torch_pyramid.transform.threads import Result, in_threads

_SPACES = {
    "euclidean": Space(),
    "quaternion": rotations.Quaternions(),
    "quaternion_wxyz": rotations.ScalarFirstQuaternions(),
    "so3": rotations.RotationMatrices(),
    "rotvec": rotations.RotationVectors(),
    "rot6d": rotations.RowPairs(),
    "pose": Poses(),
    "se3": PoseMatrices(),
    "sphere": Sphere(),
    "spd": SPD(),
}
# Below this many numbers, waking a thread costs more than it saves.
_NUMBERS_PER_THREAD = 30_000


class KernelPyramid:
    """Fills tensors that the caller has made."""

    def __init__(self, geometry: Geometry, plan: Plan) -> None:
        self.space, self.geometry = _SPACES[plan.manifold], geometry
        boundary = BOUNDARIES.index(plan.boundary)
        self.down, self.up = (*plan.decimation[:3], boundary), (*plan.refinement[:3], boundary)
        self.on_evens = plan.decimation.spacing == 2

    def analyse(
        self, x: Tensor, parts: Sequence[Tensor], time: int, gamma: Tensor, alpha: Tensor,
        lengths: Tensor | None, validate: bool,
    ) -> bool:  # fmt: skip
        """Fill `parts`. Returns whether the input needs a closer look."""
        points, counts = self._sequences(x, time, lengths)
        arguments = (
            self.space, points, _padded(parts, points), _array(gamma), _array(alpha),
            self.down, self.up, self.on_evens, counts, validate,
        )  # fmt: skip
        return any(self._split(lambda *part: pyramid.analyse(*arguments, *part), points))

    def synthesise(
        self, x: Tensor, parts: Sequence[Tensor], time: int, alpha: Tensor,
        lengths: Tensor | None, validate: bool,
    ) -> bool:  # fmt: skip
        """Fill `x`. Returns whether the parts need a closer look."""
        points, counts = self._sequences(x, time, lengths)
        arguments = (
            self.space, points, _padded(parts, points), len(parts) - 1, _array(alpha),
            self.up, counts, validate,
        )  # fmt: skip
        return any(self._split(lambda *part: pyramid.synthesise(*arguments, *part), points))

    def analyse_adjoint(
        self, x: Tensor, backs: Sequence[Tensor], time: int, gamma: Tensor, alpha: Tensor,
        lengths: Tensor | None, learns: bool,
    ) -> list[Tensor]:  # fmt: skip
        """The gradients of x and, if it `learns`, of γ."""
        (points, counts), to_x = self._sequences(x, time, lengths), x.new_empty(x.shape)
        arguments = (
            self.space, points, _padded(backs, points), _array(gamma), _array(alpha),
            self.down, self.up, self.on_evens, counts, _array(to_x).reshape(points.shape),
        )  # fmt: skip

        def work(first: int, stop: int) -> Rows:
            to_gamma = np.zeros((len(gamma), gamma.shape[1] * learns), points.dtype)
            pyramid.analyse_adjoint(*arguments, to_gamma, first, stop)
            return to_gamma

        to_gamma = np.sum(self._split(work, points), 0)
        return [to_x, torch.from_numpy(to_gamma)] if learns else [to_x]

    def synthesise_adjoint(
        self,
        back: Tensor,
        parts: Sequence[Tensor],
        time: int,
        alpha: Tensor,
        lengths: Tensor | None,
    ) -> list[Tensor]:
        """The gradients of the parts."""
        points, counts = self._sequences(back, time, lengths)
        to_parts = [part.new_empty(part.shape) for part in parts]
        arguments = (
            self.space, points, _padded(parts, points), len(parts) - 1, _array(alpha),
            self.up, counts, _padded(to_parts, points),
        )  # fmt: skip
        self._split(lambda *part: pyramid.synthesise_adjoint(*arguments, *part), points)
        return to_parts

    def _sequences(self, x: Tensor, time: int, lengths: Tensor | None) -> tuple[Rows, Rows]:
        """x as `(outer, T, inner, components)`, and the length of each sequence."""
        shape = tuple(x.shape)[: -self.geometry.point_rank]
        outer, inner = shape[:time], shape[time + 1 :]
        points = _array(x).reshape(math.prod(outer), shape[time], math.prod(inner), -1)
        if lengths is None:
            return points, np.full(len(points) * points.shape[2], shape[time])
        counts = np.broadcast_to(_array(lengths), (*outer, *inner, 1))
        return points, counts.flatten().clip(1, shape[time])

    def _split(self, work: Callable[[int, int], Result], points: Rows) -> list[Result]:
        # A window mean takes a logarithm for every tap.
        effort = points.size * (1 if self.geometry.is_group else 8)
        threads = min(torch.get_num_threads(), effort // _NUMBERS_PER_THREAD)
        return in_threads(work, len(points) * points.shape[2], threads)


def _array(x: Tensor) -> Rows:
    return x.contiguous().numpy(force=True)


def _padded(parts: Sequence[Tensor], points: Rows) -> tuple[Rows, ...]:
    """The parts, shaped like `points`. Numba compiles anew for each length of a tuple."""
    (outer, count, inner, _), levels = points.shape, len(parts) - 1
    arrays = [
        _array(part).reshape(outer, -(-count >> (levels - level)), inner, -1)
        for level, part in enumerate(parts)
    ]
    return (*arrays, *arrays[:1] * (-len(arrays) % 10))
