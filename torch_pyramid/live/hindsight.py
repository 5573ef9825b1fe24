"""Better estimates of the last few samples, from what has come since. Shapes are the network's."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from torch_pyramid.live.layers import Dense, squares, squashed

MOST_DELAY = 8
_FIT_WIDTHS = (1.3, 2.5, 5.0)


class Past(NamedTuple):
    """For each delay from 1 on: the estimate, and its age in units of the last step."""

    estimates: Tensor
    ages: Tensor


class News(NamedTuple):
    """Of one step: the way to the new estimate, and the part of it that was not expected.

    The samples and the tracks are as the network's memory has them, and start at that estimate.
    """

    way: Tensor
    surprise: Tensor
    pace: Tensor
    unit: Tensor
    thoughts: Tensor
    raws: Tensor
    samples: Tensor
    tracks: Tensor
    velocities: Tensor


class Hindsight(nn.Module):
    """Each estimate takes a share of the surprise, as in a Kalman smoother.

    It is then mixed with its own sample, its neighbours, where each track says it was, and
    parabolas through the samples around it, which keep a bend that the others would cut.
    """

    masks: Tensor

    def __init__(self, width: int, tracks: int, samples: int) -> None:
        super().__init__()
        self.count = MOST_DELAY
        self.mind = Dense(width + MOST_DELAY * (3 + len(_FIT_WIDTHS)), width)
        self.gates = Dense(width, MOST_DELAY * (5 + tracks + len(_FIT_WIDTHS)), 2.0)
        self.register_buffer("masks", _parabola_masks(samples), persistent=False)

    def fresh(self, like: Tensor) -> Past:
        _, size, streams = like.shape
        return Past(like.new_zeros(self.count, size, streams), like.new_zeros(self.count, streams))

    def forward(self, past: Past, news: News, boldness: float = 0.0, learns: bool = False) -> Past:
        line = torch.cat([news.way, torch.zeros_like(news.way), past.estimates]) - news.way
        newer, own, older, raw = line[:-2], line[1:-1], line[2:], news.raws[1:]
        ages = 1 + functional.pad(past.ages[:-1] / news.pace, [0, 0, 1, 0]).clamp_max(50)
        fits = self.masks @ news.samples.flatten(1)
        fits = fits.view(-1, self.count, own.shape[1], own.shape[2])
        misses = (fits - raw).flatten(0, 1)
        vectors = torch.cat([raw - own, newer + older - 2 * own, fits[0] - own, misses])
        features = squashed(squares(vectors.detach() if learns else vectors, 1), news.unit)
        logits = self.gates(self.mind(torch.cat([news.thoughts, features])).relu())
        logits = logits.view(-1, self.count, 1, logits.shape[1])
        mix = torch.cat([logits[1:2] - 2 * boldness, logits[2:]]).softmax(0)
        own = own.addcmul(logits[0].sigmoid(), news.surprise)
        tracks = news.tracks.unsqueeze(1) - news.velocities.unsqueeze(1) * ages.unsqueeze(1)
        choices = torch.cat([torch.stack([raw, own, newer, older]), tracks, fits])
        return Past((choices * mix).sum(0), ages)


def _parabola_masks(samples: int) -> Tensor:
    """For each width and delay: the weights of the samples in a least-squares fit, read there."""
    offsets = torch.arange(samples).double() - torch.arange(1, MOST_DELAY + 1)[:, None]
    offsets = torch.cat([offsets / width for width in _FIT_WIDTHS])
    roots, powers = (-offsets.square() / 4).exp(), offsets[..., None] ** torch.arange(3)
    masks = torch.linalg.pinv(roots[..., None] * powers)[:, 0] * roots
    return masks.where(masks.abs() > 1e-9, 0).float()  # tiny products would be slow
