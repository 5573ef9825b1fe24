"""The CPU's kernels as a `Backend`: tensors become arrays, and threads share the work."""

import functools
import importlib
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import BOUNDARIES
from torch_pyramid.transform.kernels.backend import PARTS, Variant, announce, new_parts, new_points
from torch_pyramid.transform.kernels.cpu import pyramid
from torch_pyramid.transform.kernels.cpu.cache import machine_code
from torch_pyramid.transform.kernels.cpu.decorators import Rows
from torch_pyramid.transform.kernels.cpu.lanes import share_out, share_out_evenly
from torch_pyramid.transform.kernels.cpu.threads import in_threads
from torch_pyramid.transform.spec import Call, PyramidSpec

# Below this many numbers, waking a thread costs more than it saves.
_NUMBERS_PER_THREAD = 30_000
_code: dict[Variant, Callable[..., Any]] = {}


class NumbaBackend:
    """It runs either both transforms or both adjoints, as its `Variant` says."""

    def __init__(self, variant: Variant, geometry: Geometry, spec: PyramidSpec) -> None:
        self.variant, self.geometry, self.spec = variant, geometry, spec
        module, kind = str(geometry.cpu_kernels).split(".")
        self.space = getattr(importlib.import_module(f"{__package__}.{module}"), kind)()
        down, up, boundary = spec.decimation, spec.refinement, BOUNDARIES.index(spec.boundary)
        self.down = down[:3]
        self.rules = up[:3], boundary, down.spacing == 2, spec.stationary, spec.may_stray

    def analyse(self, x: Tensor, gamma: Tensor, call: Call) -> list[Tensor]:
        parts = new_parts(self.geometry, self.spec, x, call.time, gamma.shape[0])
        return [
            *parts,
            self._run(self._job(x, parts, gamma, call), False, call.validate, call.rounding),
        ]

    def synthesise(self, parts: list[Tensor], call: Call) -> list[Tensor]:
        x = new_points(parts, call.time)
        return [x, self._run(self._job(x, parts, None, call), True, call.validate, 0.0)]

    def analyse_adjoint(
        self, backs: list[Tensor], x: Tensor, gamma: Tensor, learns: bool, call: Call
    ) -> list[Tensor]:
        to_x, job = x.new_empty(x.shape), self._job(x, backs, gamma, call)
        to_gamma = np.empty((job.shares, len(gamma), job.gamma.shape[1] * learns), job.x.dtype)
        self._run(job, False, _filled(self._arrays([to_x], call.time) * len(backs)), to_gamma)
        if not learns:
            return [to_x]
        whole, first = np.zeros(gamma.shape, job.x.dtype), job.scheme.down[0] - self.down[0]
        whole[:, first : first + job.gamma.shape[1]] = to_gamma.sum(0)
        return [to_x, torch.from_numpy(whole)]

    def synthesise_adjoint(self, back: Tensor, parts: list[Tensor], call: Call) -> list[Tensor]:
        to_parts, job = (
            [p.new_empty(p.shape) for p in parts],
            self._job(back, parts, None, call),
        )
        self._run(job, True, _filled(self._arrays(to_parts, call.time)), job.alpha[None])
        return to_parts

    def _job(
        self, x: Tensor, parts: Sequence[Tensor], gamma: Tensor | None, call: Call
    ) -> pyramid.Job:
        spec, time, levels = self.spec, call.time, len(parts) - 1
        alpha, down = _array(call.alpha), self.down
        taps, down = (alpha, down) if gamma is None else _trimmed(_array(gamma), down)
        points, *given = self._arrays([x, *parts], time)
        # A window mean takes a logarithm for every tap.
        effort = points.size * (1 if self.geometry.is_group else 8)
        threads = max(1, min(torch.get_num_threads(), effort // _NUMBERS_PER_THREAD))
        reach = down[1] << (levels - 1) if spec.stationary else 0
        if call.lengths is None:
            sequences, groups = share_out_evenly(points.shape, reach, threads)
        else:
            batch = (*x.shape[:time], *x.shape[time + 1 : -self.geometry.point_rank], 1)
            counts = np.broadcast_to(_array(call.lengths), batch).ravel().clip(1, x.shape[time])
            sequences, groups = share_out(points.shape, counts, reach, threads)
        arrays = points, _filled(given), taps, alpha
        scheme = pyramid.Scheme(levels, down, *self.rules)
        return pyramid.Job(scheme, sequences, groups, min(threads, len(groups)), *arrays)

    def _run(self, job: pyramid.Job, *rest: object) -> Tensor:
        """A function of `pyramid`. Returns the reports of all its shares in one."""
        variant, arguments = self.variant, (self.space, job, *rest)
        if (code := _code.get(variant)) is None:
            function = pyramid.adjoint if variant.adjoint else pyramid.transform
            saying_so = functools.partial(announce, variant.manifold, variant.dtype)
            example = (np.zeros(1, np.int64), *arguments)
            code = _code[variant] = machine_code(function, variant.label, example, saying_so)
        report = functools.reduce(operator.or_, in_threads(code, job.shares, *arguments))
        return torch.from_numpy(np.array(report, np.int32))

    def _arrays(self, parts: Sequence[Tensor], time: int) -> list[Rows]:
        """Each as `(outer, T, inner, components)`. The first holds points."""
        arrays = [_array(part) for part in parts]
        shape, rank = arrays[0].shape, self.geometry.point_rank
        outer, inner = math.prod(shape[:time]), math.prod(shape[time + 1 : -rank])
        return [array.reshape(outer, array.shape[time], inner, -1) for array in arrays]


def _trimmed(gamma: Rows, window: tuple[int, int, int]) -> tuple[Rows, tuple[int, int, int]]:
    """Without the outer taps that rounding would swallow: a learned γ has room for any ξ."""
    (start, size, step), least = window, np.finfo(gamma.dtype).eps
    if abs(gamma[0, 0]) > least and abs(gamma[0, -1]) > least:
        return gamma, window
    # A window holds its base point and one more sample. NaN is kept, to be found.
    kept = np.flatnonzero(~(np.abs(gamma).max(0) <= least))
    first = min(kept.min(initial=size), max(-start - 1, 0))
    stop = max(kept.max(initial=0) + 1, min(2 - start, size))
    return gamma[:, first:stop].copy(), (int(start + first), int(stop - first), step)


def _filled(arrays: list[Rows]) -> pyramid.Parts:
    return (*arrays, *arrays[:1] * (-len(arrays) % PARTS))


def _array(x: Tensor) -> Rows:
    return x.contiguous().numpy(force=True)
