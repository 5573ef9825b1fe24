"""The CPU's kernels as a `Path`: from tensors to arrays, and the sequences shared among threads."""

import functools
import importlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import MANIFOLDS
from torch_pyramid.transform.boundary import BOUNDARIES
from torch_pyramid.transform.kernels.cpu import pyramid
from torch_pyramid.transform.kernels.cpu.cache import machine_code
from torch_pyramid.transform.kernels.cpu.compiling import Rows
from torch_pyramid.transform.kernels.cpu.lanes import share_out, share_out_evenly
from torch_pyramid.transform.kernels.cpu.loader import PARTS
from torch_pyramid.transform.kernels.cpu.threads import in_threads
from torch_pyramid.transform.kernels.path import Need, announce, new_parts, new_points
from torch_pyramid.transform.plan import Call, Plan

# Below this many numbers, waking a thread costs more than it saves.
_NUMBERS_PER_THREAD = 30_000
_code: dict[Need, Callable[..., Any]] = {}


class NumbaPath:
    """It runs either both transforms or both adjoints, as its `Need` says."""

    def __init__(self, need: Need, geometry: Geometry, plan: Plan) -> None:
        self.need, self.geometry, self.plan = need, geometry, plan
        module, kind = MANIFOLDS[plan.manifold].cpu.split(".")
        self.space = getattr(importlib.import_module(f"{__package__}.{module}"), kind)()
        self.boundary = BOUNDARIES.index(plan.boundary)

    def analyse(self, x: Tensor, gamma: Tensor, call: Call) -> list[Tensor]:
        parts = new_parts(self.geometry, self.plan, x, call.time, gamma.shape[0])
        doubts = self._run(x, parts, gamma, call, False, call.validate)
        return [*parts, torch.from_numpy(np.array(any(doubts)))]

    def synthesise(self, parts: list[Tensor], call: Call) -> list[Tensor]:
        x = new_points(parts, call.time)
        doubts = self._run(x, parts, call.alpha, call, True, call.validate)
        return [x, torch.from_numpy(np.array(any(doubts)))]

    def analyse_adjoint(
        self, backs: list[Tensor], x: Tensor, gamma: Tensor, learns: bool, call: Call
    ) -> list[Tensor]:
        to_x = x.new_empty(x.shape)
        results = _filled(self._arrays([to_x], call.time) * len(backs))
        to_gamma = self._run(x, backs, gamma, call, False, results, learns)
        return [to_x, torch.from_numpy(np.sum(to_gamma, 0))] if learns else [to_x]

    def synthesise_adjoint(self, back: Tensor, parts: list[Tensor], call: Call) -> list[Tensor]:
        to_parts = [part.new_empty(part.shape) for part in parts]
        results = _filled(self._arrays(to_parts, call.time))
        self._run(back, parts, call.alpha, call, True, results, False)
        return to_parts

    def _run(
        self, x: Tensor, parts: Sequence[Tensor], gamma: Tensor, call: Call, *rest: object
    ) -> list[Any]:
        """What a function of `pyramid` returns in each thread."""
        plan, time, levels = self.plan, call.time, len(parts) - 1
        points, *given = self._arrays([x, *parts], time)
        # A window mean takes a logarithm for every tap.
        effort = points.size * (1 if self.geometry.is_group else 8)
        threads = max(1, min(torch.get_num_threads(), effort // _NUMBERS_PER_THREAD))
        reach = plan.decimation.size << (levels - 1) if plan.stationary else 0
        if call.lengths is None:
            sequences, shares = share_out_evenly(points.shape, reach, threads)
        else:
            batch = (*x.shape[:time], *x.shape[time + 1 : -self.geometry.point_rank], 1)
            counts = np.broadcast_to(_array(call.lengths), batch).ravel().clip(1, x.shape[time])
            sequences, shares = share_out(points.shape, counts, reach, threads)
        down, up, on_evens = plan.decimation[:3], plan.refinement[:3], plan.decimation.spacing == 2
        scheme = pyramid.Scheme(levels, down, up, self.boundary, on_evens, plan.stationary)
        arrays = points, _filled(given), _array(gamma), _array(call.alpha)
        jobs = [
            (self.space, pyramid.Job(scheme, sequences, share, *arrays), *rest) for share in shares
        ]
        if (code := _code.get(self.need)) is None:
            function = pyramid.adjoint if self.need.adjoint else pyramid.transform
            saying_so = functools.partial(announce, plan.manifold, x.dtype)
            code = _code[self.need] = machine_code(function, self.need.label, jobs[0], saying_so)
        return in_threads([functools.partial(code, *job) for job in jobs])

    def _arrays(self, parts: Sequence[Tensor], time: int) -> list[Rows]:
        """Each as `(outer, T, inner, components)`. The first holds points."""
        arrays = [_array(part) for part in parts]
        shape, rank = arrays[0].shape, self.geometry.point_rank
        outer, inner = math.prod(shape[:time]), math.prod(shape[time + 1 : -rank])
        return [array.reshape(outer, array.shape[time], inner, -1) for array in arrays]


def _filled(arrays: list[Rows]) -> pyramid.Parts:
    return (*arrays, *arrays[:1] * (-len(arrays) % PARTS))


def _array(x: Tensor) -> Rows:
    return x.contiguous().numpy(force=True)
