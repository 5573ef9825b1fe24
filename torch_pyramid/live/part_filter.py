"""The geometry of one step: from a sample to the network's flat vectors, and back to a point.

Those start at the latest estimate, which moves on with every step. So a step takes one logarithm
and one exponential, however far the track has turned.
"""

import torch
from torch import Tensor, nn

from torch_pyramid.live.hindsight import Past
from torch_pyramid.live.network import LiveNetwork, Memory, Sample
from torch_pyramid.live.quantities import Quantities
from torch_pyramid.manifolds.geometry import Geometry

# The squares of larger numbers could overflow, and no tracker means them.
LARGEST = 1e12


class PartFilter(nn.Module):
    """For N points of one manifold. The parts of a layout share the network.

    Its state is a list, which starts as zeros and has the points or their streams last:
    - all packed: 1 where a sample has come, the estimate, the last sample and the last result;
    - the network's `Memory`;
    - with a delay, its `Past`; and of each step that it waits, the sample, and the estimate as a
      point and as a vector.
    """

    def __init__(self, geometry: Geometry, network: LiveNetwork, delay: int) -> None:
        super().__init__()
        self.geometry, self.network, self.streams = geometry, network, Quantities(geometry)
        self.delay, self.largest, self.has_signs = delay, LARGEST, geometry.has_signs

    def fresh(self, x: Tensor) -> list[Tensor]:
        """For points `(N, *point)`."""
        count, packed = x.shape[0], self.geometry.pack(x).shape[0]
        groups, size = self.streams.shape(packed - int(self.geometry.is_rotation))
        memory = self.network.fresh(size, groups * count)
        state = [x.new_zeros(packed, count), x.new_zeros(3, packed, count)] + list(memory)
        if self.delay == 0:
            return state
        waiting = x.new_zeros(self.delay, packed, count)
        anchors = memory.raws.new_zeros(self.delay, size, groups * count)
        return state + list(self.network.hindsight.fresh(anchors)) + [waiting, waiting, anchors]

    def forward(
        self, x: Tensor, valid: Tensor, pace: Tensor, state: list[Tensor], boldness: float
    ) -> tuple[Tensor, list[Tensor]]:
        """It takes `(N, *point)`; and `(1, N)`: whether they count, and their `pace`."""
        point, valid = self._packed(x, valid)
        has_begun = state[0] > 0
        first = torch.where(valid, point, self.geometry.origin(x).unsqueeze(1))
        base, given, last = torch.where(has_begun, state[1], first).unbind(0)
        point = torch.where(valid, point, given)
        size = point.shape[0] - int(self.geometry.is_rotation)

        raws, history, tracks, velocities, hidden, roughness, absence, spread = state[2:10]
        memory = Memory(raws, history, tracks, velocities, hidden, roughness, absence, spread)
        flags, like = valid.to(x.dtype), raws
        # The first way must be exactly zero: rounding would pass for the first motion.
        way = self.streams(self.geometry.log(base, point) * (flags * state[0])[:size]).to(like)
        present, pace = self.streams(flags[:size]).amax(0, keepdim=True).to(like), pace.to(like)
        sample = Sample(
            way.unsqueeze(0),
            present,
            self.streams.shared(pace, size),
            self.streams.angular(pace, size),
        )
        outcome, memory = self.network(sample, memory, boldness)
        result = estimate = self._moved(base, outcome.estimate[0])
        own, waits = point, torch.jit.annotate(list[Tensor], [])

        if self.delay > 0:
            estimates, ages, samples, points, anchors = state[10:]
            past = self.network.looking_back(Past(estimates, ages), outcome, memory, boldness)
            samples, points = [torch.where(has_begun, kept, first) for kept in (samples, points)]
            # It starts from the estimate of that time, which is near however fast the track turns.
            anchors = anchors - outcome.estimate
            result = self._moved(points[-1], past.estimates[self.delay - 1] - anchors[-1])
            own, now = samples[-1], torch.zeros_like(anchors[0])
            waits = list(past) + [_pushed(point, samples), _pushed(estimate, points)]
            waits.append(_pushed(now, anchors))
        result = self._signed(result, own, last)
        state = [state[0].maximum(flags), torch.stack([estimate, point, result])] + list(memory)
        return self.geometry.unpack_beside(result, own), state + waits

    def missing(self, x: Tensor) -> Tensor:
        """Points with NaN or absurd numbers, and the zeros that trackers give for no answer."""
        is_sound = (x.abs() < self.largest).flatten(-self.geometry.point_rank).all(-1)
        return ~is_sound | self.geometry.is_zero(x)

    def _packed(self, x: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
        """The points, and which of their components count. A dead channel spares the others."""
        if self.geometry.has_channels:
            valid = valid & (x.abs() < self.largest).T
            return torch.where(valid, x.T, 0.0), valid
        # Replaced before any arithmetic, a missing sample passes no NaN to the gradients.
        is_missing = ~valid[0] | self.missing(x)
        point = self.geometry.pack(self.geometry.with_origin(x, is_missing))
        return point, (~is_missing & (point.abs() < self.largest).all(0)).expand_as(point)

    def _moved(self, base: Tensor, way: Tensor) -> Tensor:
        tangent = self.streams.back(way, base.shape[0] - int(self.geometry.is_rotation))
        return self.geometry.settled(self.geometry.exp(base, tangent.to(base)))

    def _signed(self, result: Tensor, own: Tensor, last: Tensor) -> Tensor:
        """With the sign of its own sample, or of the last result if that sample lies far off."""
        if not self.has_signs:
            return result
        position, turn = result[:-4], result[-4:]
        side = (turn * last[-4:].add(own[-4:], alpha=3)).sum(0)
        return torch.cat([position, torch.where(side < 0, -turn, turn)])


def _pushed(newest: Tensor, window: Tensor) -> Tensor:
    return torch.cat([newest.unsqueeze(0), window[:-1]])
