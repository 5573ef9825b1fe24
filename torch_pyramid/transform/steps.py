"""The steps of a pyramid, on planes `(c, ..., samples)`, as `torch.compile` runs them.

The tangent mean on a group runs as kernels, generated on first use from the very methods that eager
mode runs. A step is named by a *recipe*, a string that says all there is to it, so that cached
graphs work in other processes.
"""

import abc
import functools
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import GEOMETRIES
from torch_pyramid.transform.averages import FlatAverage, IncrementAverage, Stencil, WindowAverage
from torch_pyramid.transform.boundary import interleave
from torch_pyramid.transform.intrinsic_means import InductiveAverage, KarcherAverage
from torch_pyramid.transform.kernels import Kernel, compile_for_all_shapes

_AVERAGES = {
    kind.__name__: kind
    for kind in (FlatAverage, IncrementAverage, WindowAverage, InductiveAverage, KarcherAverage)
}


class Step(abc.ABC):
    """A function of two tensors and the lengths, and its gradients to the first or to both."""

    def components(self, first: Tensor) -> int:
        """How many planes the result has."""
        return first.shape[0]

    @abc.abstractmethod
    def forward(self, first: Tensor, second: Tensor, lengths: Tensor | None) -> Tensor:
        """The result."""

    @abc.abstractmethod
    def backward(
        self, first: Tensor, second: Tensor, lengths: Tensor | None, cotangent: Tensor, wanted: int
    ) -> list[Tensor]:
        """The gradients to the first `wanted` arguments."""


class Eager(Step):
    """A step that iterates or decomposes matrices, or has too many operations to compile soon."""

    def __init__(self, run: Callable[[Tensor, Tensor, Tensor | None], Tensor]) -> None:
        self.run = run

    def forward(self, first: Tensor, second: Tensor, lengths: Tensor | None) -> Tensor:
        return self.run(first, second, lengths)

    def backward(
        self, first: Tensor, second: Tensor, lengths: Tensor | None, cotangent: Tensor, wanted: int
    ) -> list[Tensor]:
        def varied(first: Tensor, second: Tensor = second) -> Tensor:
            return self.run(first, second, lengths)[..., : cotangent.shape[-1]]

        return list(torch.func.vjp(varied, *(first, second)[:wanted])[1](cotangent))


class Compiled(Step):
    """A step with one kernel for its result, and one for its gradients."""

    def __init__(self) -> None:
        self.kernels: dict[tuple[int, int, torch.dtype], Kernel] = {}

    @abc.abstractmethod
    def function(self, *arguments: Tensor) -> Tensor:
        """What the kernel computes."""

    @abc.abstractmethod
    def examples(self, points: Tensor) -> list[Tensor]:
        """Arguments for `function`."""

    def kernel(self, gradients: int, like: Tensor) -> Kernel:
        """`function`, or its pullback to the first `gradients` arguments."""
        key = (gradients, like.shape[0], like.dtype)
        if key not in self.kernels:
            self.kernels[key] = self._build(gradients, like.new_ones(like.shape[0], 61, 1013))
        return self.kernels[key]

    def _build(self, gradients: int, points: Tensor) -> Kernel:
        examples = self.examples(points)
        if not gradients:
            return compile_for_all_shapes(lambda *given: [self.function(*given)], examples)

        def pullback(cotangent: Tensor, *given: Tensor) -> list[Tensor]:
            def varied(*leading: Tensor) -> Tensor:
                return self.function(*leading, *given[gradients:])

            result, apply = torch.func.vjp(varied, *given[:gradients])[:2]
            return list(apply(cotangent[..., : result.shape[-1]]))

        return compile_for_all_shapes(pullback, [self.function(*examples).contiguous(), *examples])


class Pointwise(Compiled):
    """A geometry's `log`, `exp`, `difference` or `displace`."""

    def __init__(self, geometry: Geometry, method: str) -> None:
        super().__init__()
        self.geometry, self.method = geometry, method
        self.gives_tangents = method in ("log", "difference")

    def components(self, first: Tensor) -> int:
        components = self.geometry.detail_shape[0] if self.gives_tangents else -1
        return first.shape[0] if components < 0 else components

    def forward(self, first: Tensor, second: Tensor, lengths: Tensor | None) -> Tensor:
        return self.kernel(0, first)(_dense_rows(first), _dense_rows(second))[0]

    def backward(
        self, first: Tensor, second: Tensor, lengths: Tensor | None, cotangent: Tensor, wanted: int
    ) -> list[Tensor]:
        return self.kernel(wanted, first)(*map(_dense_rows, (cotangent, first, second)))

    def function(self, *arguments: Tensor) -> Tensor:
        return getattr(self.geometry, self.method)(*arguments)

    def examples(self, points: Tensor) -> list[Tensor]:
        return [points, points if self.gives_tangents else self.geometry.log(points, points)]


def _dense_rows(planes: Tensor) -> Tensor:
    if planes.dim() != 3:
        planes = planes.reshape(planes.shape[0], -1, planes.shape[-1])
    return planes if planes.stride(-1) == 1 else planes.contiguous()


class Averaging(Compiled):
    """An `IncrementAverage` of points and weights.

    The rows, with their boundaries, are joined to one long signal: with a single unknown size the
    kernel compiles several times sooner. The windows across the seams are dropped.
    """

    def __init__(self, average: IncrementAverage) -> None:
        super().__init__()
        self.average = average
        self.layout, self.block, self.tail = "shifted", 1, 0
        if average.size > 48 or average.step > 1:
            self.layout, self.block = "blocked", average.convolution.block
            self.tail = (average.convolution.span - 1) * self.block + 1

    def forward(self, first: Tensor, second: Tensor, lengths: Tensor | None) -> Tensor:
        signal = self.kernel(0, first)(*self._arguments(first, second, lengths)[1:])[0].contiguous()
        return interleave(self._rows(signal, first))

    def backward(
        self, first: Tensor, second: Tensor, lengths: Tensor | None, cotangent: Tensor, wanted: int
    ) -> list[Tensor]:
        index, *arguments = self._arguments(first, second, lengths)
        signal = self._zero_signal(first)
        rows = self._rows(signal, first)
        for phase, part in enumerate(rows.unbind(-2)):
            own = _dense_rows(cotangent)[..., phase :: rows.shape[-2]]
            part[..., : own.shape[-1]] = own
        joined, *rest = self.kernel(wanted, first)(signal, *arguments)
        extended = joined[..., : joined.shape[-1] - self.tail].reshape(*first.shape[:-1], -1)
        folded = first.new_zeros(first.shape).scatter_add_(-1, index.expand_as(extended), extended)
        return [folded, *rest]

    def function(self, *arguments: Tensor) -> Tensor:
        extended, weights, direction = arguments
        return self.average.along(extended, weights, direction, self.layout).flatten(0, 2)[:, None]

    def examples(self, points: Tensor) -> list[Tensor]:
        weights = self.average.prepare(points.new_zeros(self.average.phases, self.average.size))
        return self._arguments(points, weights, None)[1:]

    def _arguments(self, points: Tensor, weights: Tensor, lengths: Tensor | None) -> list[Tensor]:
        """Where the samples come from, then the arguments of `function`."""
        extended, index, direction = self.average.extend(points, lengths, self._row(points))
        signal = extended.reshape(points.shape[0], 1, -1)
        directions = direction.expand(extended.shape[1:]).reshape(1, 1, -1)
        if self.tail:
            signal, directions = (functional.pad(x, (0, self.tail)) for x in (signal, directions))
        return [index, signal, weights.contiguous(), directions.contiguous()]

    def _row(self, points: Tensor) -> int:
        """How many samples of the signal belong to each row."""
        needed = (self.average.window_count(points) - 1) * self.average.step + self.average.size
        return (needed + self.block - 1) // self.block * self.block

    def _zero_signal(self, points: Tensor) -> Tensor:
        """Shaped like the result of `function`."""
        average, samples = self.average, points.shape[1:-1].numel() * self._row(points)
        if self.tail:
            return points.new_zeros(points.shape[0], 1, samples // average.step * average.phases)
        return points.new_zeros(points.shape[0] * average.phases, 1, samples - average.size + 1)

    def _rows(self, signal: Tensor, points: Tensor) -> Tensor:
        """A view of each row's averages, to `interleave`."""
        apart = signal.shape[0] // points.shape[0]
        together, plane = self.average.phases // apart, signal.stride(0)
        count = self.average.window_count(points) * together
        shape = (points.shape[0], points.shape[1:-1].numel(), apart, count)
        between_rows = self._row(points) // self.average.step * together
        return signal.as_strided(shape, (apart * plane, between_rows, plane, 1))


@functools.cache
def step_of(recipe: str) -> Step:
    """From `"<geometry> <method>"`, or an `Average.recipe`."""
    name, kind, *rest = recipe.split()
    geometry = GEOMETRIES[name]()
    if not rest:
        if geometry.is_group:
            return Pointwise(geometry, kind)
        return Eager(lambda first, second, _: getattr(geometry, kind)(first, second))
    phases, size, start, step, spacing, *ranks = map(int, rest[1:])
    weights = np.resize(np.array(ranks, float), (phases, size))
    stencil = Stencil(weights, start, step, spacing == 2)
    with torch.utils._python_dispatch._disable_current_modes():
        average = _AVERAGES[kind](geometry, stencil, rest[0])
    return Averaging(average) if isinstance(average, IncrementAverage) else Eager(average)
