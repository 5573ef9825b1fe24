"""Better estimates of the last few samples, from what has come since. Shapes are the network's."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from torch_pyramid.live.layers import Dense, squares, squashed

MOST_DELAY = 8


class Past(NamedTuple):
    """For each delay from 1 on: the estimate, and its age in units of the last step."""

    estimates: Tensor
    ages: Tensor


class News(NamedTuple):
    """Of one step: the way to the new estimate, and the part of it that was not expected.

    The samples before the newest, and the tracks with their velocities, start at that estimate.
    """

    way: Tensor
    surprise: Tensor
    pace: Tensor
    unit: Tensor
    thoughts: Tensor
    samples: Tensor
    tracks: Tensor
    velocities: Tensor


class Hindsight(nn.Module):
    """Each estimate takes a share of the surprise, as in a Kalman smoother.

    It is then mixed with its own sample, its neighbours, and where each track says it was.
    """

    def __init__(self, width: int, tracks: int) -> None:
        super().__init__()
        self.count = MOST_DELAY
        self.mind = Dense(width + 2 * MOST_DELAY, width)
        self.gates = Dense(width, MOST_DELAY * (tracks + 5), 2.0)

    def fresh(self, like: Tensor) -> Past:
        _, size, streams = like.shape
        return Past(like.new_zeros(self.count, size, streams), like.new_zeros(self.count, streams))

    def forward(self, past: Past, news: News, boldness: float = 0.0, learns: bool = False) -> Past:
        line = torch.cat([news.way, torch.zeros_like(news.way), past.estimates]) - news.way
        newer, own, older, raw = line[:-2], line[1:-1], line[2:], news.samples[: self.count]
        ages = 1 + functional.pad(past.ages[:-1] / news.pace, [0, 0, 1, 0]).clamp_max(50)
        vectors = torch.cat([raw - own, newer + older - 2 * own])
        features = squashed(squares(vectors.detach() if learns else vectors, 1), news.unit)
        logits = self.gates(self.mind(torch.cat([news.thoughts, features])).relu())
        logits = logits.view(-1, self.count, 1, logits.shape[1])
        mix = torch.cat([logits[1:2] - 2 * boldness, logits[2:]]).softmax(0)
        own = own.addcmul(logits[0].sigmoid(), news.surprise)
        tracks = news.tracks.unsqueeze(1) - news.velocities.unsqueeze(1) * ages.unsqueeze(1)
        choices = torch.cat([torch.stack([raw, own, newer, older]), tracks])
        return Past((choices * mix).sum(0), ages)
