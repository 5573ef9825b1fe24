"""One step of a whole sample, as a function of its state. TorchScript can read it."""

from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid.live.network import LiveNetwork
from torch_pyramid.live.tracker import State, Tracker
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.layouts import parts_of


class Stepper(nn.Module):
    """It takes N streams, `(N, *point)`. Their state is one `State` for each part, and a clock.

    The clock `(N, 2)` holds the last stamp in float64, and 1 if there was one.
    """

    def __init__(self, geometry: Geometry, network: LiveNetwork, delay: int) -> None:
        super().__init__()
        self.geometry = geometry
        self.trackers: Any = nn.ModuleList(
            [Tracker(part, network, delay) for part in parts_of(geometry)]
        )

    def fresh(self, x: Tensor) -> list[State]:
        pieces, states = self.geometry.split_points(x), torch.jit.annotate(list[State], [])
        for k, tracker in enumerate(self.trackers):
            states.append(tracker.fresh(pieces[k].flatten(0, -1 - tracker.geometry.point_rank)))
        return states

    def forward(
        self, x: Tensor, valid: Tensor, spans: Tensor, states: list[State], boldness: float
    ) -> tuple[Tensor, list[State]]:
        """`valid` and `spans` are `(N, 1)`."""
        pieces = self.geometry.split_points(x)
        after: list[State] = []
        for k, tracker in enumerate(self.trackers):
            piece, counts, seconds = pieces[k], valid, spans
            if piece.dim() > 1 + tracker.geometry.point_rank:  # the joints of a layout
                counts, seconds = [
                    v.expand(-1, piece.shape[1]).reshape(-1, 1) for v in (valid, spans)
                ]
                piece = piece.flatten(0, 1)
            result, state = tracker(piece, counts, seconds, states[k], boldness)
            pieces[k] = result.reshape(pieces[k].shape)
            after.append(state)
        return self.geometry.join(pieces, x.dim()), after


def ticked(clock: Tensor, times: Tensor) -> tuple[Tensor, Tensor]:
    """The seconds since the last stamps, or 0 where those cannot be right; and the new clock."""
    last, has_last = clock.split([1, 1], -1)
    spans = (times - last) * has_last
    spans = spans.masked_fill(~(spans < 1e30), 0.0).clamp_min(0)
    return spans, torch.cat([times, torch.ones_like(times)], -1)
