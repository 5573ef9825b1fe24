"""A curve to fit by gradient descent, whose parameters are a pyramid."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid._geoopt import geoopt
from torch_pyramid._options import is_positive_number
from torch_pyramid._runtime import at_least_float32, is_exporting
from torch_pyramid.manifolds import quaternions
from torch_pyramid.manifolds.geometry import Geometry, components_first
from torch_pyramid.manifolds.layouts import parts_of, resolve_layout
from torch_pyramid.pyramid import Pyramid
from torch_pyramid.sampling.resampling import require_times, resample
from torch_pyramid.storage.migrations import upgrade_layer_keys
from torch_pyramid.transform.gate.gate import Gate
from torch_pyramid.transform.gate.marks import as_stamps
from torch_pyramid.transform.layer import PseudoReversePyramid

_COARSE_SCALE = 3.0


class Trajectory(nn.Module):
    """Points that start as `start`, and that an optimiser moves at all scales at once.

    A step of a coarse parameter moves a whole stretch smoothly, so priors on velocity or
    acceleration do not hold the fit back. Each finer level moves less, so that one learning rate
    serves all. It is in radians, or in the unit of the points.

    Args:
        start: `(..., T, *point)`. It is copied.
        manifold, time_axis, channel_axis, levels: As for `PseudoReversePyramid`.
        times: The seconds of its samples, as for `resample`. By default 0, 1, 2, ...
        decay: Each level moves by this share of what the one before does. Raise it for a rough
            curve or a weak prior.

    Raises:
        ValueError: If `start` holds no points, or `times` does not fit it.

    Example:
        >>> curve = Trajectory(torch.zeros(50, 3), "rotvec")
        >>> curve().shape, curve([0.5, 20.25]).shape
        (torch.Size([50, 3]), torch.Size([2, 3]))
    """

    _version = 1
    start: Tensor
    coarse: Tensor
    scales: Tensor

    def __init__(
        self,
        start: Tensor,
        manifold: "str | geoopt.Manifold",
        times: Any = None,
        time_axis: int | None = None,
        *,
        channel_axis: int | None = None,
        levels: int = 5,
        decay: float = 0.35,
    ) -> None:
        super().__init__()
        if not is_positive_number(decay):
            raise ValueError(f"decay must be a positive number, got {decay!r}")
        self.gate = Gate(resolve_layout(manifold), time_axis, channel_axis)
        given, self.time, _, _ = self.gate(start, "start")
        rank = self.gate.geometry.point_rank
        shape = [*given.movedim(self.time, -1 - rank).shape[:-rank]]
        self.times = (
            as_stamps(range(shape[-1]) if times is None else times, "times").detach().clone()
        )
        require_times(self.times, self.times, shape)
        self.layer = PseudoReversePyramid(
            manifold,
            levels=levels,
            mask="bspline2",
            decimation="projection",
            boundary="geodesic",
            time_axis=self.time,
        )
        self.register_buffer(
            "start", at_least_float32(given.detach()).clone(memory_format=torch.contiguous_format)
        )
        self.register_load_state_dict_pre_hook(upgrade_layer_keys)
        with torch.no_grad():  # a manifold may have parameters of its own
            coarse, details = self.layer(self._each_part(_at_rest, self.start))
        self.layer.validate = False
        self.register_buffer("coarse", coarse)
        self.details = nn.Module()
        for level, detail in enumerate(details):
            self.details.register_buffer(str(level), detail)
        turns = coarse.new_zeros(self.gate.detail_shape(coarse))
        self.offsets = nn.ParameterList([turns, *map(torch.zeros_like, details)])
        self.register_buffer(
            "scales", coarse.new_tensor([_COARSE_SCALE * decay**k for k in range(levels + 1)])
        )

    def __prepare_scriptable__(self) -> None:
        raise ValueError("a Trajectory cannot be exported; keep its points, curve().detach()")

    def forward(self, new_times: Any = None) -> Tensor:
        """The present curve. Gradients reach the parameters.

        Args:
            new_times: Where to evaluate it, as for `resample`. By default, at its own samples.

        Returns:
            Points like `start`, one for each time.
        """
        if is_exporting():
            self.__prepare_scriptable__()
        turns, *changes = (
            scale * offset for scale, offset in zip(self.scales, self.offsets, strict=True)
        )
        details = [
            rest + change for rest, change in zip(self.details.buffers(), changes, strict=True)
        ]
        whole = self.gate.geometry
        coarse = self._each_part(_displaced, self.coarse, whole.split_details(turns))
        curve = self.layer.synthesis(Pyramid(coarse, details))
        points = self._each_part(_applied, self.start, whole.split_points(curve))
        if new_times is not None:
            points = resample(
                points, self.layer.manifold, self.times, new_times, time_axis=self.time
            )
        return self.gate.restored(points, points.dtype)

    def _each_part(self, edit: Callable[..., Tensor], x: Tensor, *others: list[Tensor]) -> Tensor:
        whole = self.gate.geometry
        pieces = map(edit, parts_of(whole), whole.split_points(x), *others)
        return whole.join([*pieces], x.dim()).contiguous()

    def get_extra_state(self) -> Tensor:
        """The stamps are no buffer, which `.float()` would round."""
        return self.times

    def set_extra_state(self, times: Tensor) -> None:
        self.times = as_stamps(times, "times").clone()


# On a group the pyramid holds only a correction of the start. Fast motion would bring its own
# coarse points a half turn apart, where a prediction jumps and the fit with it.
def _at_rest(geometry: Geometry, start: Tensor) -> Tensor:
    if not geometry.is_group:
        return start
    points = geometry.pack(start)
    return geometry.unpack(geometry.identity(points[1:] if geometry.is_rotation else points))


def _applied(geometry: Geometry, start: Tensor, curve: Tensor) -> Tensor:
    if not geometry.is_group:
        return curve
    points, change = geometry.pack(start), geometry.pack(curve)
    if not geometry.is_rotation:
        return geometry.unpack(points + change)
    # In the world's frame, where a steady correction changes no acceleration.
    turned = quaternions.product(change[-4:], points[-4:])
    return geometry.unpack(torch.cat([points[:-4] + change[:-4], turned]))


def _displaced(geometry: Geometry, points: Tensor, way: Tensor) -> Tensor:
    moved = geometry.displace(geometry.pack(points), components_first(way, geometry.detail_rank))
    return geometry.unpack(moved)
