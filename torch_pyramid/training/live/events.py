"""What a live filter must get through: jumps, wrong answers, losses, and stamps that are off."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.filters.laurent import Array
from torch_pyramid.live.stepping import bounded
from torch_pyramid.manifolds.angles import wrapped
from torch_pyramid.training.examples import noise
from torch_pyramid.training.examples.table import LiveRange, LiveShare, between, many_between
from torch_pyramid.training.live.flat_clips import FlatClips, lengths, mean_over


class Draws:
    """For streams `like` these. They are drawn on the CPU, so every device gets the same."""

    def __init__(self, like: Tensor, seed: int) -> None:
        self.like, self.random = like, np.random.default_rng(seed)
        self.size, self.streams, self.count = like.shape
        self.places = torch.arange(self.count, device=like.device)

    def uniform(self, components: int = 1, samples: int = 1) -> Tensor:
        return self._tensor(self.random.random((components, self.streams, samples)))

    def normal(self, components: int = 1, samples: int = 1) -> Tensor:
        return self._tensor(self.random.standard_normal((components, self.streams, samples)))

    def skewed(self) -> Tensor:
        """White noise that is unequal by direction, as an error in depth is."""
        white = self.random.standard_normal((self.size, self.streams, 1, self.count))
        return self._tensor(noise.on_random_axes(self.random, white)[:, :, 0])

    def slow_noise(self) -> Tensor:
        """A number that wanders slowly about 0, by about 1."""
        memory = 1 - between(self.random, LiveRange.slow_forgetting)
        return self._tensor(noise.autoregressive(self.random, (self.streams, self.count), memory))

    def between(self, ends: tuple[float, float]) -> Tensor:
        return self._tensor(many_between(self.random, ends, (1, self.streams, 1)))

    def happens(self, share: float) -> Tensor:
        """To whole streams."""
        return self.uniform() < share

    def strikes(self, chance: Tensor) -> Tensor:
        """Single samples."""
        return self.uniform(1, self.count) < chance

    def since(self, share: float) -> Tensor:
        """The samples since an event that this share of the streams has. Else it is negative."""
        start = 1 + (self.count * self.uniform()).floor()
        return torch.where(self.happens(share), self.places - start, -1)

    def leap(self, lengths: tuple[float, float]) -> Tensor:
        return functional.normalize(self.normal(self.size), dim=0) * self.between(lengths)

    def _tensor(self, values: Array) -> Tensor:
        return torch.from_numpy(values).to(self.like)


_START = 8  # the samples in which a filter gets to know a stream


def with_events(clips: FlatClips, draws: Draws) -> FlatClips:
    step = _mean_step(clips)
    # In a bad stretch, most answers scatter far off, and many are lost.
    trouble = 0.8 * (3 * draws.uniform() * draws.slow_noise() - 2.5 * draws.uniform()).sigmoid()
    trouble = trouble * draws.happens(LiveShare.swarm)
    present = clips.present * ~_losses(trouble, draws)
    # A tracker is least sure just before it loses its target, and just after it finds it.
    unsure = functional.max_pool1d(1 - present, 5, 1, 2) * draws.happens(LiveShare.bad_edges)
    scatters = draws.strikes(trouble + 0.7 * unsure * draws.uniform())
    wrong = _wrong_answers(draws) + _swarm(draws) * scatters
    clips = _misled(clips, step * wrong * (draws.places > _START))._replace(
        present=present, paces=_with_bad_stamps(clips.paces, draws)
    )
    return _with_a_jump(clips, step, draws)


def with_lone_outliers(clips: FlatClips, draws: Draws) -> FlatClips:
    """Nothing gives away one at the start, so it and the next four samples are not scored."""
    first = (_START * draws.uniform() ** 3).floor()
    after = torch.where(draws.happens(LiveShare.bad_start), draws.places - first, -1)
    is_wrong = (after == 0) | (draws.since(LiveShare.lone_outlier) == 0) & (draws.places > _START)
    clips = _misled(clips, _mean_step(clips) * draws.leap(LiveRange.lone_outlier) * is_wrong)
    return clips._replace(inside=clips.inside * ((after < 0) | (after > 4)))


def _mean_step(clips: FlatClips) -> Tensor:
    return mean_over(lengths(clips.noisy.diff()), clips.inside)[..., None] + 1e-6


def _misled(clips: FlatClips, errors: Tensor) -> FlatClips:
    """A turn is off by the short way round."""
    errors = clips.noisy + errors - clips.target
    angles = lengths(errors).clamp_min(1)
    shortened = torch.where(clips.angular > 0, wrapped(angles) / angles, 1)
    return clips._replace(noisy=clips.target + errors * shortened)


def _with_a_jump(clips: FlatClips, step: Tensor, draws: Draws) -> FlatClips:
    """A large one looks like outliers at first, so up to four of its samples are not scored."""
    jump, after = draws.leap(LiveRange.jump), draws.since(LiveShare.jump)
    size = lengths(jump)
    grace = (1.5 * (size / LiveRange.wrong_answer[0]).log2()).clamp_max(3)
    step = torch.where(clips.angular > 0, step.minimum(3 / size), step)  # under half a turn
    inside = clips.inside * ((after < 0) | (after > grace))
    moved = step * jump * (after >= 0)
    return clips._replace(noisy=clips.noisy + moved, target=clips.target + moved, inside=inside)


def _wrong_answers(draws: Draws) -> Tensor:
    """A spell in which one wrong answer comes again and again."""
    spell = draws.since(LiveShare.wrong_spell)
    is_wrong = (spell >= 0) & (spell < draws.between(LiveRange.spell_samples))
    is_wrong &= draws.strikes(0.3 + 0.6 * draws.uniform())
    scatter = 1 + 0.2 * draws.uniform() ** 3 * (draws.uniform(draws.size, draws.count) - 0.5)
    return draws.leap(LiveRange.wrong_answer) * scatter * is_wrong


def _swarm(draws: Draws) -> Tensor:
    """Outliers of very unequal size, which lean to one side."""
    ways = draws.skewed() + 1.5 * draws.uniform() * draws.normal(draws.size)
    sizes = (draws.uniform() * draws.normal(1, draws.count)).exp()
    return ways * sizes * draws.between(LiveRange.swarm)


def _losses(trouble: Tensor, draws: Draws) -> Tensor:
    patchy = (
        0.9 * (2 * draws.slow_noise() - draws.uniform()).sigmoid() * draws.happens(LiveShare.patchy)
    )
    lost = draws.strikes(patchy + 1.2 * trouble * draws.happens(LiveShare.swarm_with_losses))
    since = draws.since(LiveShare.long_loss)
    lost |= (since >= 0) & (since <= LiveRange.longest_loss * draws.uniform())
    return lost & (draws.places > 0)


def _with_bad_stamps(paces: Tensor, draws: Draws) -> Tensor:
    """Stamps that jitter, and one that is far off, each as the logarithm of a step's duration."""
    jitter = draws.uniform() * draws.happens(LiveShare.bad_stamps)
    off = (draws.uniform(1, draws.count) - 0.5) * jitter
    off = off + 1.8 * (draws.since(LiveShare.bad_stamps) == 0)
    return bounded(paces * off.diff(prepend=off[..., :1]).exp())
