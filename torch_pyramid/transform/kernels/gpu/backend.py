"""The GPU's kernels as a `Backend`. An adjoint computes the curves again, and runs backwards."""

import functools
import importlib
import math
from typing import Any

import torch
from torch import Tensor

from torch_pyramid._runtime import rounded
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import MANIFOLDS, resolve_geometry
from torch_pyramid.transform import spec as specs
from torch_pyramid.transform.boundary import BOUNDARIES, looked_up
from torch_pyramid.transform.kernels.backend import Variant, new_parts, new_points
from torch_pyramid.transform.kernels.gpu.averages import Window
from torch_pyramid.transform.kernels.gpu.launches import (
    EMPTY,
    REALS,
    Array,
    Launches,
    array,
    vectors_of,
)
from torch_pyramid.transform.kernels.gpu.pyramid import Kernels, kernels_of
from torch_pyramid.transform.kernels.gpu.space import Space
from torch_pyramid.transform.spec import Call, PyramidSpec


@functools.cache
def twin_of(variant: Variant) -> tuple[Space, Kernels]:
    module, name = str(MANIFOLDS[variant.manifold].gpu_kernels).split(".")
    space = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    return space, _kernels(
        space, resolve_geometry(variant.manifold).is_group, REALS[variant.dtype], variant.label
    )


# Devices share the kernels of one label.
_kernels = functools.cache(kernels_of)


class WarpBackend:
    def __init__(self, variant: Variant, geometry: Geometry, spec: PyramidSpec) -> None:
        self.geometry, self.spec = geometry, spec
        self.space, self.kernels = twin_of(variant)

    def analyse(self, x: Tensor, gamma: Tensor, call: Call) -> list[Tensor]:
        run, levels = _Run(self, x, call), gamma.shape[0]
        parts = new_parts(self.geometry, self.spec, x, call.time, levels)
        coarse, *details = run.parts(parts)
        curves = run.coarsen(run.points(x), array(run.taps(gamma)))
        if call.validate and self.spec.may_stray:
            run.watch(curves)
        run.unpack(curves[0], levels, coarse)
        _round(coarse, call.rounding)
        # Predict from the very points that synthesis will compute.
        current = run.pack(coarse, levels)
        for level, detail in enumerate(details, 1):
            run.subtract(current, curves[level], levels - level, detail)
            _round(detail, call.rounding)
            if level < levels:
                current = run.add(current, detail, levels - level)
        return [*parts, run.report]

    def synthesise(self, parts: list[Tensor], call: Call) -> list[Tensor]:
        x = new_points(parts, call.time)
        run = _Run(self, x, call)
        run.rebuild(run.parts(parts), run.points(x))
        return [x, run.report]

    def analyse_adjoint(
        self, backs: list[Tensor], x: Tensor, gamma: Tensor, learns: bool, call: Call
    ) -> list[Tensor]:
        run, levels = _Run(self, x, call, is_adjoint=True), gamma.shape[0]
        backs, to_x = [_copy(back) for back in backs], x.new_zeros(x.shape)
        to_taps, (coarse, *details) = gamma.new_zeros(gamma.shape), run.parts(backs, backs)
        curves = run.coarsen(
            run.points(x, to_x), array(run.taps(gamma), to_taps if learns else None)
        )
        run.unpack(curves[0], levels, coarse)
        for level, detail in enumerate(details, 1):
            run.subtract(curves[level - 1], curves[level], levels - level, detail)
        run.launches.run_adjoints()
        if not learns:
            return [to_x]
        return [to_x, to_taps.flip(1).cumsum(1).flip(1) if self.geometry.is_group else to_taps]

    def synthesise_adjoint(self, back: Tensor, parts: list[Tensor], call: Call) -> list[Tensor]:
        run = _Run(self, back, call, is_adjoint=True)
        back, to_parts = _copy(back), [part.new_zeros(part.shape) for part in parts]
        run.rebuild(run.parts(parts, to_parts), run.points(back, back))
        run.launches.run_adjoints()
        return to_parts


def _round(part: Array, lost: float) -> None:
    if lost:
        part.values.copy_(rounded(part.values, lost))


def _copy(back: Tensor) -> Tensor:
    """An adjoint clears the gradient that it is given."""
    return back.clone(memory_format=torch.contiguous_format)


class _Run:
    """The steps of one call. A `depth` counts the levels down from the finest."""

    def __init__(self, path: WarpBackend, x: Tensor, call: Call, is_adjoint: bool = False) -> None:
        self.spec, self.geometry, self.is_adjoint = path.spec, path.geometry, is_adjoint
        self.space, self.kernels = path.space, path.kernels
        self.time, self.outer = call.time, math.prod(x.shape[: call.time])
        self.launches, self.report = Launches(x.device), x.new_zeros((), dtype=torch.int32)
        self.flag = array(self.report.view(1))
        self.alpha = EMPTY if self.spec.stationary else array(self.taps(call.alpha))
        self.lengths, lengths = EMPTY, call.lengths
        if not (x.is_cpu or call.validate or is_adjoint):  # nothing has checked them
            lengths = looked_up(lengths, x.shape[self.time])
        if lengths is not None:
            batch = (*x.shape[: self.time], *x.shape[self.time + 1 : -self.geometry.point_rank])
            channels = math.prod(x.shape[-self.geometry.point_rank :]) // self.space.given_size
            self.lengths = array(lengths.expand(*batch, channels).reshape(self.outer, -1))

    def taps(self, weights: Tensor) -> Tensor:
        return weights.cumsum(1) if self.geometry.is_group else weights

    def points(self, x: Tensor, gradient: Tensor | None = None) -> Array:
        return self._samples(x, gradient, self.space.given_size)

    def parts(self, parts: list[Tensor], gradients: list[Any] | None = None) -> list[Array]:
        sizes = [self.space.given_size] + [self.space.tangent_size] * (len(parts) - 1)
        return list(map(self._samples, parts, gradients or [None] * len(parts), sizes))

    def _samples(self, x: Tensor, gradient: Tensor | None, size: int) -> Array:
        shape = (self.outer, x.shape[self.time], -1, size)
        gradient = None if gradient is None else gradient.unsqueeze(-1).view(shape)
        # A new last axis has the stride 1, which Warp asks even of a single number.
        return array(x.contiguous().unsqueeze(-1).view(shape), gradient, vectors_of(size, x.dtype))

    def _curve(self, like: Array, count: int) -> Array:
        (outer, _, inner, _), size = like.values.shape, self.space.point_size
        values = like.values.new_empty((outer, count, inner, size))
        gradient = torch.zeros_like(values) if self.is_adjoint else None
        return array(values, gradient, vectors_of(size, values.dtype))

    def _halvings(self, depth: int) -> int:
        return 0 if self.spec.stationary else depth

    def pack(self, x: Array, depth: int) -> Array:
        out, halvings = self._curve(x, x.values.shape[1]), self._halvings(depth)
        self.launches.run(self.kernels.pack, out, x, self.lengths, halvings, out, self.flag)
        return out

    def unpack(self, curve: Array, depth: int, out: Array, signs: Array = EMPTY) -> None:
        arguments = curve, signs, self.lengths, self._halvings(depth), out
        self.launches.run(self.kernels.unpack, out, *arguments, is_needed=not self.is_adjoint)

    def coarsen(self, x: Array, gamma: Array) -> list[Array]:
        """The curve at every level, from the coarsest to the finest."""
        spec, curves = self.spec, [self.pack(x, 0)]
        for depth in range(len(gamma.values)):
            count, dilation = curves[0].values.shape[1], 1 << depth if spec.stationary else 1
            out = self._curve(x, count if spec.stationary else (count + 1) // 2)
            window = _window(spec.decimation, dilation, spec.boundary, self._halvings(depth))
            arguments = curves[0], gamma, len(gamma.values) - 1 - depth, self.lengths, window, out
            self.launches.run(self.kernels.decimate, out, *arguments)
            curves.insert(0, out)
        return curves

    def watch(self, curves: list[Array]) -> None:
        arguments = curves[-1], curves[0], self.lengths, self._halvings(len(curves) - 1), self.flag
        self.launches.run(self.kernels.watch, curves[0], *arguments)

    def _refinement(self, depth: int) -> tuple[Any, ...]:
        window = _window(self.spec.refinement, 1, self.spec.boundary, self._halvings(depth + 1))
        return self.alpha, self.lengths, window

    def subtract(self, coarse: Array, finer: Array, depth: int, out: Array) -> None:
        arguments = coarse, finer, *self._refinement(depth), out, self.flag
        self.launches.run(self.kernels.subtract, out, *arguments, is_needed=not self.is_adjoint)

    def add(self, coarse: Array, detail: Array, depth: int) -> Array:
        out = self._curve(detail, detail.values.shape[1])
        self.launches.run(
            self.kernels.add, out, coarse, detail, *self._refinement(depth), out, self.flag
        )
        return out

    def rebuild(self, parts: list[Array], out: Array) -> None:
        levels, signs = len(parts) - 1, EMPTY
        curve = self.pack(parts[0], levels)
        for level, detail in enumerate(parts[1:], 1):
            curve = self.add(curve, detail, levels - level)
        if self.space.has_signs:
            signs = array(curve.values.new_empty(curve.values.shape[:3]))
            self.launches.run(self.kernels.find_flips, signs, curve, self.lengths, signs)
            signs.values.cumprod_(1)
        self.unpack(curve, 0, out, signs)


@functools.cache
def _window(taps: specs.Window, dilation: int, boundary: str, halvings: int) -> Window:
    window = Window()
    window.start, window.size, window.step, window.spacing = taps
    window.dilation, window.halvings = dilation, halvings
    window.boundary = BOUNDARIES.index(boundary)
    return window
