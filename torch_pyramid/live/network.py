"""The live filter on flat vectors. It sees only lengths, in units of the recent roughness.

Vectors are `(count, c, M)` for M streams, and start at the latest estimate. Numbers are `(n, M)`.
"""

import os
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torch_pyramid.live.hindsight import MOST_DELAY, Hindsight, News, Past
from torch_pyramid.live.layers import Dense, squares, squashed
from torch_pyramid.storage.weights import LIVE, header_of, load_weights

_SAMPLES, _TRACKS, _ACROSS = 32, 6, 12
_WIDEST = 1024
_REACH = 8.0  # times the roughness


class Sample(NamedTuple):
    """What a step is given.

    Attributes:
        way: `(1, c, M)`, and zero where the sample is missing.
        present: 1 where it is not.
        pace: This step's duration over that of the last one.
        angular: 1 for a stream in radians, and 0 for one in any unit of length.
    """

    way: Tensor
    present: Tensor
    pace: Tensor
    angular: Tensor


class Memory(NamedTuple):
    """What one step leaves for the next. Zeros are a fresh one.

    Attributes:
        raws: The last few samples as they came, the newest first.
        samples: More of them, each drawn within reach of its estimate.
        tracks: Where each track is.
        velocities: The tracks' last steps.
        roughness: The square root of a typical length, which an outlier moves little.
        absence: How many samples in a row were missing.
        spread: `(c, c, M)`: the directions of the recent motion.
    """

    raws: Tensor
    samples: Tensor
    tracks: Tensor
    velocities: Tensor
    hidden: Tensor
    roughness: Tensor
    absence: Tensor
    spread: Tensor


class Outcome(NamedTuple):
    """The way to the new estimate, the tracks' steps and their mix, and what the cell has seen."""

    estimate: Tensor
    steps: Tensor
    mix: Tensor
    pace: Tensor
    unit: Tensor
    thoughts: Tensor


class LiveNetwork(nn.Module):
    """Tracks from quick to slow follow the samples, each with a position and a velocity.

    A recurrent cell reads the details between them, sets their gains, and mixes them. It mixes
    twice: along the main direction of the motion, and across it, where a hinge holds still.
    With `learns`, no gradient passes through the lengths, where it can grow without bound.
    """

    stillness: Tensor

    def __init__(self, width: int = 64) -> None:
        super().__init__()
        self.width, self.tracks, self.across, self.reach = width, _TRACKS, _ACROSS, _REACH
        self.samples = _SAMPLES
        self.probes = nn.Parameter(_first_probes())
        self.cell = Dense(_ACROSS + MOST_DELAY + len(self.probes) + 5 + width, 3 * width)
        self.mind = Dense(2 * width, width)
        self.gates = Dense(width, 6 * _TRACKS + 3, 2.0)
        self.hindsight = Hindsight(width, _TRACKS, _SAMPLES)
        slow, ones, raw = torch.arange(_TRACKS), torch.ones(_TRACKS), torch.eye(_TRACKS + 1)[0]
        # The last track starts tied to the estimate, which it then smooths once more.
        freedom = torch.where(slow < _TRACKS - 1, 4.0, -3.0)
        first = [1.5 - slow, -0.5 - 0.5 * slow, 4 * ones, freedom, -2 * ones[:1], raw, raw]
        with torch.no_grad():
            self.cell.bias[width : 2 * width, 0] = torch.linspace(-4, 1, width)
            self.gates.bias[:, 0] = torch.cat(first) / 2
        # Strength lowers the gains, and the say of the raw sample.
        stillness = -torch.cat([ones, ones / 2, torch.zeros(2 * _TRACKS + 1), 2 * raw, 2 * raw])
        self.register_buffer("stillness", stillness[:, None], persistent=False)

    def fresh(self, size: int, streams: int) -> Memory:
        like = self.probes
        return Memory(
            like.new_zeros(1 + self.hindsight.count, size, streams),
            like.new_zeros(self.samples, size, streams),
            like.new_zeros(self.tracks, size, streams),
            like.new_zeros(self.tracks, size, streams),
            like.new_zeros(self.width, streams),
            like.new_zeros(1, streams),
            like.new_zeros(1, streams),
            like.new_zeros(size, size, streams),
        )

    def forward(
        self, given: Sample, memory: Memory, boldness: float = 0.0, learns: bool = False
    ) -> tuple[Outcome, Memory]:
        sample, present, pace, angular = given
        count = self.tracks
        # As samples stay away, the tracks come to rest and meet, and the cell forgets.
        fading = (memory.absence * memory.absence).mul(-0.02).exp()
        velocities, hidden = memory.velocities * (pace * fading), memory.hidden * fading
        raws, older, tracks = memory.raws[:-1], memory.samples[:-1], memory.tracks + velocities

        vectors = torch.cat([sample, older, tracks, velocities])
        vectors = (vectors.detach() if learns else vectors).flatten(1)
        probed = (self.probes @ vectors).view(-1, sample.shape[1], sample.shape[2])
        axis = memory.spread * squares(memory.spread.flatten(0, 1), 0).clamp_min(1e-4).rsqrt()
        newest = probed[-self.across :]
        # Only the raw samples show whether a far answer has come before.
        echoes = (sample - raws).detach() if learns else sample - raws
        energies = squares(torch.cat([newest - _times(axis, newest), echoes, probed]), 1)
        unit = memory.roughness.pow(4).add(energies.sum(0), alpha=1e-8).clamp_min(1e-24)

        # Only angles have a natural unit: a shake of a degree may be real, and one of twenty not.
        level = 2 * (0.1 * (1e4 * (unit.detach() if learns else unit)).log()).tanh()
        features = [squashed(energies, unit), present, fading, pace.log(), hidden]
        new, share, direct = self.cell(torch.cat(features + [angular, angular * level])).chunk(3)
        hidden = hidden.addcmul(new.tanh() - hidden, share.sigmoid())
        thoughts = self.mind(torch.cat([hidden, direct.relu()])).relu()
        logits = self.gates(thoughts)
        logits = logits if boldness == 0 else logits.add(self.stillness, alpha=boldness)
        gates, mix = logits.unsqueeze(1).split([4 * count + 1, 2 * count + 2])
        gain, push, keep, freedom, rate = gates.sigmoid().split([count, count, count, count, 1])

        moves = (sample - tracks) * (gain * present)
        choices = torch.cat([sample, tracks + moves])
        mix = mix.view(2, count + 1, 1, -1).softmax(1)
        along, across = (choices * mix).sum(1).chunk(2)
        estimate = across + _times(axis, _times(axis, along - across))

        tracks = (choices[1:] - estimate) * (freedom * fading)
        # Kept as it came, a far outlier would drown every detail for as long as it is remembered.
        miss = sample - estimate
        near = (unit / unit.add(squares(miss, 1), alpha=self.reach**-2)).sqrt()
        kept = miss * (near.detach() if learns else near)
        bend, motion = energies[-self.probes.shape[0]], probed[-1]
        direction = motion / (energies[-1] + unit)
        absent = 1 - present
        after = Memory(
            torch.cat([miss, raws - estimate]),
            torch.cat([kept, older - estimate]),
            tracks,
            (velocities * keep).addcmul(moves, push),
            hidden,
            memory.roughness.lerp(bend.clamp_min(1e-24).pow(0.25), rate[0] * present),
            absent.addcmul(absent, memory.absence),
            (direction * motion.unsqueeze(1)).add(memory.spread, alpha=0.98),
        )
        return Outcome(estimate, velocities, mix, pace, unit, thoughts), after

    def looking_back(
        self,
        past: Past,
        outcome: Outcome,
        memory: Memory,
        boldness: float = 0.0,
        learns: bool = False,
    ) -> Past:
        """The estimates of the samples before, once a step is done."""
        way, steps, mix, pace, unit, thoughts = outcome
        surprise = way - (steps * mix[0, 1:]).sum(0)
        raws, samples, tracks, velocities = memory[:4]
        news = News(way, surprise, pace, unit, thoughts, raws, samples, tracks, velocities)
        return self.hindsight(past, news, boldness, learns)


def _times(matrix: Tensor, vectors: Tensor) -> Tensor:
    return (vectors.unsqueeze(1) * matrix).sum(2)


def _first_probes() -> Tensor:
    """Combinations of the samples, the tracks and their velocities, whose lengths the cell reads.

    The first gauges the roughness, and the last the direction of the motion.
    """
    counts = [_SAMPLES, _TRACKS, _TRACKS]
    at, track, velocity = torch.eye(sum(counts)).split(counts)
    bends = [at[0] - 2 * at[k] + at[2 * k] for k in (1, 2, 4, 8)]
    ways = [at[0], at[1], *(at[0] - at[k] for k in (1, 2, 3, 5, 8))]
    means = [at[:2].mean(0) - track[2], at[:8].mean(0), at[:4].T @ torch.tensor([1.0, -3, 3, -1])]
    for size in (2, 5, 10):  # the details of the samples themselves, whatever the tracks do
        late, middle, early = at[: 3 * size].unflatten(0, (3, size)).mean(1)
        means += [late - middle, late - 2 * middle + early]
    speeds = [*(3 * velocity), *(3 * velocity.diff(dim=0))]
    details = [*track.diff(dim=0), *(at[0] - track), bends[0], at[:4].mean(0) - track[3]]
    motion = at[:2].mean(0) - at[9:11].mean(0)
    return torch.stack([*bends, *ways, *means, *speeds, *details, motion])


def live_header(network: LiveNetwork) -> dict[str, Any]:
    return header_of(LIVE, {"width": network.width})


def load_network(name: str | os.PathLike[str]) -> LiveNetwork:
    """From `"live"`, a checkpoint or saved weights."""
    return load_weights(name, LIVE, lambda h: LiveNetwork(min(h["options"]["width"], _WIDEST)))
