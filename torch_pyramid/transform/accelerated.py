"""The kernels, on tensors: the same two methods as the reference, and their adjoints."""

import functools
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._garbage import without_garbage_collection
from torch_pyramid._interrupts import never_losing_ctrl_c
from torch_pyramid.kernels import pyramid, rotations
from torch_pyramid.kernels.cache import machine_code
from torch_pyramid.kernels.compiling import Rows
from torch_pyramid.kernels.poses import PoseMatrices, Poses
from torch_pyramid.kernels.space import Space
from torch_pyramid.kernels.spd import SPD
from torch_pyramid.kernels.sphere import Sphere
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import BOUNDARIES
from torch_pyramid.transform.lanes import share_out, share_out_evenly
from torch_pyramid.transform.plan import Plan
from torch_pyramid.transform.threads import in_threads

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
# Numba compiles anew for each length of a tuple, so the parts are filled up to a multiple of this.
_PARTS = 10
_loaded: dict[tuple[object, ...], Callable[..., Any]] = {}


class KernelPyramid:
    """Fills tensors that the caller has made."""

    def __init__(self, geometry: Geometry, plan: Plan) -> None:
        self.geometry, self.plan = geometry, plan

    def analyse(
        self, x: Tensor, parts: Sequence[Tensor], time: int, gamma: Tensor, alpha: Tensor,
        lengths: Tensor | None, validate: bool,
    ) -> bool:  # fmt: skip
        """Fill `parts`. Returns whether input or result need a closer look."""
        rest = _array(gamma), _array(alpha), validate, False
        return any(self._run(pyramid.transform, x, parts, time, lengths, *rest))

    def synthesise(
        self, x: Tensor, parts: Sequence[Tensor], time: int, alpha: Tensor,
        lengths: Tensor | None, validate: bool,
    ) -> bool:  # fmt: skip
        """Fill `x`. Returns as `analyse` does."""
        weights = _array(alpha)
        rest = weights, weights, validate, True
        return any(self._run(pyramid.transform, x, parts, time, lengths, *rest))

    def analyse_adjoint(
        self, x: Tensor, backs: Sequence[Tensor], time: int, gamma: Tensor, alpha: Tensor,
        lengths: Tensor | None, learns: bool,
    ) -> list[Tensor]:  # fmt: skip
        """The gradients of x and, if it `learns`, of γ."""
        to_x = x.new_empty(x.shape)
        results = _filled(self._arrays([to_x], time) * len(backs))
        rest = _array(gamma), _array(alpha), results, learns, False
        to_gamma = self._run(pyramid.adjoint, x, backs, time, lengths, *rest)
        return [to_x, torch.from_numpy(np.sum(to_gamma, 0))] if learns else [to_x]

    def synthesise_adjoint(
        self, back: Tensor, parts: Sequence[Tensor], time: int, alpha: Tensor,
        lengths: Tensor | None,
    ) -> list[Tensor]:  # fmt: skip
        """The gradients of the parts."""
        to_parts = [part.new_empty(part.shape) for part in parts]
        weights, results = _array(alpha), _filled(self._arrays(to_parts, time))
        rest = weights, weights, results, False, True
        self._run(pyramid.adjoint, back, parts, time, lengths, *rest)
        return to_parts

    def _run(
        self, function: Callable[..., Any], x: Tensor, parts: Sequence[Tensor], time: int,
        lengths: Tensor | None, *rest: object,
    ) -> list[Any]:  # fmt: skip
        """What a function of `kernels.pyramid` returns in each thread."""
        plan, (points, *given) = self.plan, self._arrays([x, *parts], time)
        arrays = _filled(given)
        # A window mean takes a logarithm for every tap.
        effort = points.size * (1 if self.geometry.is_group else 8)
        threads = max(1, min(torch.get_num_threads(), effort // _NUMBERS_PER_THREAD))
        reach = plan.decimation.size << (len(parts) - 2) if plan.stationary else 0
        if lengths is None:
            sequences, shares = share_out_evenly(points.shape, reach, threads)
        else:
            batch = (*x.shape[:time], *x.shape[time + 1 : -self.geometry.point_rank], 1)
            counts = np.broadcast_to(_array(lengths), batch).ravel().clip(1, x.shape[time])
            sequences, shares = share_out(points.shape, counts, reach, threads)
        scheme = pyramid.Scheme(
            len(parts) - 1, plan.decimation[:3], plan.refinement[:3],
            BOUNDARIES.index(plan.boundary), plan.decimation.spacing == 2, plan.stationary,
        )  # fmt: skip
        space = _SPACES[plan.manifold]
        jobs = [(space, scheme, sequences, groups, points, arrays, *rest) for groups in shares]
        key = function, plan.manifold, points.dtype, len(arrays)
        if key not in _loaded:
            with never_losing_ctrl_c(), without_garbage_collection():
                announce = functools.partial(_announce, plan.manifold, points.dtype.name)
                _loaded[key] = machine_code(function, jobs[0], announce)
        return in_threads([functools.partial(_loaded[key], *job) for job in jobs])

    def _arrays(self, parts: Sequence[Tensor], time: int) -> list[Rows]:
        """Each as `(outer, T, inner, components)`. The first holds points."""
        shape = parts[0].shape
        outer, inner = (
            math.prod(shape[:time]),
            math.prod(shape[time + 1 : -self.geometry.point_rank]),
        )
        arrays = map(_array, parts)
        return [array.reshape(outer, array.shape[time], inner, -1) for array in arrays]


def _filled(arrays: list[Rows]) -> pyramid.Parts:
    return (*arrays, *arrays[:1] * (-len(arrays) % _PARTS))


def _array(x: Tensor) -> Rows:
    return x.contiguous().numpy(force=True)


@functools.cache
def _announce(manifold: str, dtype: str) -> None:
    logging.getLogger("torch_pyramid").warning(
        f"torch_pyramid: compiling the kernels for {manifold!r} in {dtype}, which takes up to half "
        "a minute on a new machine; torch_pyramid.use_kernels(False) runs without them"
    )
