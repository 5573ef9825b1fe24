"""The quaternion pyramid written the textbook way on RoMa: the peer for speed and memory.

For each window: logarithms at the base point, a weighted sum, one exponential. It has the same
filters as the layer and repeats the end points, which is the cheapest boundary rule.
"""

import roma
import torch
from torch import Tensor

from torch_pyramid import masks
from torch_pyramid.filters.decimation import cut, reverse_filter
from torch_pyramid.transform.stencils import decimation_stencil, refinement_stencil


def _log(base: Tensor, point: Tensor) -> Tensor:
    return roma.unitquat_to_rotvec(roma.quat_product(roma.quat_conjugation(base), point))


def _exp(base: Tensor, vector: Tensor) -> Tensor:
    return roma.quat_product(base, roma.rotvec_to_unitquat(vector))


def _average(points: Tensor, weights: Tensor, start: int) -> Tensor:
    """`(batch, n, 4)` to `(batch, n · phases, 4)`. The phases share their window's logarithms."""
    count = points.shape[1]
    index = (torch.arange(count)[:, None] + start + torch.arange(weights.shape[1])).clamp(
        0, count - 1
    )
    windows, base = points[:, index], points[:, :, None]
    offsets = weights.to(points) @ _log(base.expand_as(windows), windows)
    return _exp(base.expand(-1, -1, len(weights), -1), offsets).flatten(1, 2)


class TextbookPyramid:
    """The paper's mask with centered decimation."""

    def __init__(self, levels: int, xi: float, taps: int) -> None:
        mask = masks.least_squares()
        up = refinement_stencil(mask)
        gamma = cut(reverse_filter(mask, xi, "circle", True), 0, taps)
        down = decimation_stencil(gamma.coefficients[None], gamma.start, 0, True)
        self.levels = levels
        self.up = (torch.from_numpy(up.weights), up.window.start)
        self.down = (torch.from_numpy(down.weights), down.window.start)

    def analysis(self, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        details: list[Tensor] = []
        for _ in range(self.levels):
            coarse = _average(x[:, ::2], *self.down)
            details.insert(0, _log(_average(coarse, *self.up)[:, : x.shape[1]], x))
            x = coarse
        return x, details

    def round_trip(self, x: Tensor) -> Tensor:
        x, details = self.analysis(x)
        for detail in details:
            x = _exp(_average(x, *self.up)[:, : detail.shape[1]], detail)
        return x
