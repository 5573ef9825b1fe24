"""The geometry of one step: from a sample to the network's flat window, and back to a point.

Samples are kept as ways from the latest estimate, which moves on with every step. So a step takes
one logarithm and one exponential, however far the track has turned.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torch_pyramid.live.fits import WINDOW
from torch_pyramid.live.network import LiveNetwork, Memory
from torch_pyramid.live.streams import Streams
from torch_pyramid.manifolds.geometry import Geometry

# The squares of larger numbers could overflow, and no tracker means them.
LARGEST = 1e12


class State(NamedTuple):
    """Of N points, or of their M streams, with the newest first. Zeros are a fresh state.

    `points` are packed, `(N, c, 2 K + 1)`: K estimates without delay, K samples, and the last
    result. `anchors` are those estimates as flat vectors. The last four are the network's `Memory`.
    """

    has_begun: Tensor
    points: Tensor
    anchors: Tensor
    samples: Tensor
    present: Tensor
    spans: Tensor
    trust: Tensor
    judging: Tensor
    mixing: Tensor
    estimates: Tensor


class Tracker(nn.Module):
    """For one manifold. The parts of a layout share the network."""

    def __init__(self, geometry: Geometry, network: LiveNetwork, delay: int) -> None:
        super().__init__()
        self.geometry, self.network, self.streams = geometry, network, Streams(geometry)
        self.kept, self.largest = max(delay, 1), LARGEST
        self.delay, self.window = delay, WINDOW
        self.has_signs = geometry.has_signs
        self.is_unit = geometry.is_rotation or not geometry.is_group

    def fresh(self, x: Tensor) -> State:
        """For points `(N, *point)`."""
        count, packed = x.shape[0], self.geometry.pack(x).shape[0]
        groups, size = self.streams.shape(packed - int(self.geometry.is_rotation))
        like, rows, width = self.network.delays, count * groups, self.network.width
        return State(
            x.new_zeros(count, 1, 1),
            x.new_zeros(count, packed, 2 * self.kept + 1),
            like.new_zeros(rows, size, self.kept),
            like.new_zeros(rows, size, self.window),
            like.new_zeros(rows, self.window),
            like.new_zeros(rows, self.window),
            like.new_zeros(rows, self.window),
            like.new_zeros(rows, width),
            like.new_zeros(rows, width),
            like.new_zeros(rows, min(self.delay, 1) + 1, size),
        )

    def neutral(self, packed: Tensor) -> Tensor:
        """The answer before any sample has come: zero, the identity, or the last axis."""
        zeros = torch.zeros_like(packed)
        if self.is_unit:
            return torch.cat([zeros[1:], torch.ones_like(packed[:1])])
        return zeros

    def forward(
        self, x: Tensor, valid: Tensor, spans: Tensor, state: State, boldness: float
    ) -> tuple[Tensor, State]:
        """It takes `(N, *point)`; and `(N, 1)`: whether they count, and their steps in seconds."""
        point = self.geometry.pack(x).unsqueeze(-1)
        valid = valid & (point.abs() < self.largest).all(0)
        has_begun = state.has_begun.transpose(0, 1) > 0
        past = torch.where(
            has_begun, state.points.transpose(0, 1), torch.where(valid, point, self.neutral(point))
        )
        bases, given, last = past.split([self.kept, self.kept, 1], -1)
        point = torch.where(valid, point, given[..., :1])

        # The first way must be exactly zero: rounding would pass for the first motion.
        way = (self.geometry.log(bases[..., :1], point) * has_begun).to(state.samples.dtype)
        size, flags = way.shape[0], valid.to(way.dtype)
        samples = _pushed(self.streams(way), state.samples)
        present = _pushed(self.streams.shared(flags, size), state.present)
        spans = _pushed(self.streams.shared(spans.to(way.dtype), size), state.spans)
        memory = Memory(state.trust, state.judging, state.mixing, state.estimates)
        trust, judging, mixing, estimates = self.network(
            samples, present, spans, memory, self.delay, boldness
        )

        # Each estimate starts from the earlier one that is nearest to it in time.
        stride = max(self.kept - 1, 1)
        ways = self.streams.back(estimates.mT - state.anchors[..., ::stride], size)
        moved = self.geometry.exp(bases[..., ::stride], ways.to(x.dtype))
        moved, step = self.geometry.settled(moved), estimates[:, :1]
        own = point if self.delay == 0 else given[..., -1:]
        result = self._signed(moved[..., -1:], own, last)
        points = torch.cat([moved[..., :1], bases[..., :-1], point, given[..., :-1], result], -1)
        return self.geometry.unpack_beside(result.squeeze(-1), own.squeeze(-1)), State(
            state.has_begun.maximum(valid.to(x.dtype).unsqueeze(-1)),
            points.transpose(0, 1),
            _pushed(step.mT, state.anchors) - step.mT,
            samples - step.mT,
            present,
            spans,
            trust,
            judging,
            mixing,
            estimates - step,
        )

    def _signed(self, result: Tensor, own: Tensor, last: Tensor) -> Tensor:
        """With the sign of its own sample, or of the last result if that sample lies far off."""
        if not self.has_signs:
            return result
        position, turn = result[:-4], result[-4:]
        side = (turn * last[-4:].add(own[-4:], alpha=3)).sum(0)
        return torch.cat([position, torch.where(side < 0, -turn, turn)])


def _pushed(newest: Tensor, window: Tensor) -> Tensor:
    return torch.cat([newest, window[..., :-1]], -1)
