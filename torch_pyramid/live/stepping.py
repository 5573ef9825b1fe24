"""One step of a whole sample, as a function of its state. TorchScript can read it."""

from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid.live.network import LiveNetwork
from torch_pyramid.live.part_filter import PartFilter
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.layouts import parts_of

CLOCK_ROWS = 5


class Stepper(nn.Module):
    """It takes N streams, `(N, *point)`, and has a state for each part.

    Each tensor of a state can be viewed as `(-1, N)`.
    """

    def __init__(self, geometry: Geometry, network: LiveNetwork, delay: int) -> None:
        super().__init__()
        self.geometry = geometry
        self.trackers: Any = nn.ModuleList(
            [PartFilter(part, network, delay) for part in parts_of(geometry)]
        )

    def fresh(self, x: Tensor) -> list[list[Tensor]]:
        pieces, states = self.geometry.split_points(x), torch.jit.annotate(list[list[Tensor]], [])
        for k, tracker in enumerate(self.trackers):
            states.append(tracker.fresh(pieces[k].flatten(0, -1 - tracker.geometry.point_rank)))
        return states

    def forward(
        self, x: Tensor, valid: Tensor, pace: Tensor, states: list[list[Tensor]], boldness: float
    ) -> tuple[Tensor, list[list[Tensor]]]:
        """`valid` and `pace` are `(1, N)`."""
        pieces = self.geometry.split_points(x)
        after: list[list[Tensor]] = []
        for k, tracker in enumerate(self.trackers):
            piece, counts, paces = pieces[k], valid, pace
            joints = piece.shape[1] if piece.dim() > 1 + tracker.geometry.point_rank else 0
            if joints:
                counts, paces = valid.repeat(1, joints), pace.repeat(1, joints)
                piece = piece.transpose(0, 1).flatten(0, 1)
            result, state = tracker(piece, counts, paces, states[k], boldness)
            pieces[k] = result.unflatten(0, (joints, -1)).transpose(0, 1) if joints else result
            after.append(state)
        return self.geometry.join(pieces, x.dim()), after


def bounded(pace: Tensor) -> Tensor:
    return pace.clamp(1 / 6, 6.0)


def ticked(clock: Tensor, times: Tensor) -> tuple[Tensor, Tensor]:
    """The *pace* `(1, N)`, which is this step's duration over the last one's; and the new clock.

    A clock is `(CLOCK_ROWS, N)` in float64, and starts as zeros. The pace is bounded, and is 1 for
    a stamp that cannot be right, so that does no lasting harm. It is also 1 while the steps keep
    leaping between tiny and long, as times of arrival in packets do.
    """
    last, has_last, before, last_span, leaps = clock.unsqueeze(1).unbind(0)
    span = (times - last) * has_last
    span = torch.where((span > 0) & (span < 1e30), span, before).clamp_min(1e-30)
    is_leap = (last_span > 1e-29) & ((span > 8 * last_span) | (8 * span < last_span))
    leaps = (0.96 * leaps + is_leap).clamp_max(6.0)
    before = torch.where((before > 1e-29) & (leaps < 2.5), before, span)
    pace = bounded(span / before)
    return pace, torch.cat([times, torch.ones_like(times), before * pace, span, leaps])
