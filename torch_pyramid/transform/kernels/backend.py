"""What the reference and both kinds of kernels have in common."""

import functools
import logging
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.spec import Call, PyramidSpec


class Backend(Protocol):
    """One way to run one spec.

    Analysis and synthesis end their result with a *report*, one int32 on the device. If the call
    validates, it has the bits `STRAYED`, and `SUSPECT` where input or result need a closer look.
    `backs` are the gradients of a result, and an *adjoint* turns them into those of the input.
    """

    def analyse(self, x: Tensor, gamma: Tensor, call: Call) -> list[Tensor]:
        """The coarse points, each level's details, and the report."""

    def synthesise(self, parts: list[Tensor], call: Call) -> list[Tensor]:
        """The points, and the report."""

    def analyse_adjoint(
        self, backs: list[Tensor], x: Tensor, gamma: Tensor, learns: bool, call: Call
    ) -> list[Tensor]:
        """The gradients of x and, if it `learns`, of γ."""

    def synthesise_adjoint(self, back: Tensor, parts: list[Tensor], call: Call) -> list[Tensor]:
        """The gradients of the parts."""


class Variant(NamedTuple):
    """What one compile makes. `size` tells further versions apart, where there are any."""

    compiler: str
    manifold: str
    dtype: torch.dtype
    device: torch.device
    adjoint: bool = False
    size: int = 0

    @property
    def label(self) -> str:
        """The start of the names of its files."""
        way = "adjoint" if self.adjoint else "transform"
        return f"pyramid_{way}_{self.manifold}_{8 * self.dtype.itemsize}_{self.size}"


@functools.cache
def announce(manifold: str, dtype: torch.dtype) -> None:
    """Say once why a call is about to take long."""
    logging.getLogger("torch_pyramid").warning(
        f"torch_pyramid: compiling the kernels for {manifold!r} in {dtype}, which takes up to half "
        "a minute, once on each machine; torch_pyramid.use_kernels(False) runs without them"
    )


def new_parts(
    geometry: Geometry, spec: PyramidSpec, x: Tensor, time: int, levels: int
) -> list[Tensor]:
    """Empty tensors for the pyramid of x."""
    shape = list(x.shape)
    batch, count, point = shape[:time], shape[time], shape[time + 1 :]
    detail = point[: -geometry.point_rank] + geometry.detail_shape_at(shape)
    return [
        x.new_empty((*batch, (count + period - 1) // period, *(detail if level else point)))
        for level, period in enumerate(spec.periods(levels))
    ]


def new_points(parts: list[Tensor], time: int) -> Tensor:
    """An empty tensor for the synthesis of these parts."""
    shape = list(parts[0].shape)
    shape[time] = parts[-1].shape[time]
    return parts[0].new_empty(shape)


# Numba compiles anew for each length of a tuple, so the parts are filled up to a multiple of this.
PARTS = 10
