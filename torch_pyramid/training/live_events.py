"""What a live filter must get through: jumps, wrong answers, losses, and stamps that are off."""

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.live.stepping import bounded
from torch_pyramid.manifolds.angles import wrapped
from torch_pyramid.training.live_draws import Draws
from torch_pyramid.training.live_examples import Unrolled, lengths, mean_over
from torch_pyramid.training.table import LiveRange, LiveShare

_START = 8  # the samples in which a filter gets to know a stream


def with_events(clips: Unrolled, draws: Draws) -> Unrolled:
    step = _mean_step(clips)
    # In a bad stretch, most answers scatter far off, and many are lost.
    trouble = 0.8 * (3 * draws.uniform() * draws.mood() - 2.5 * draws.uniform()).sigmoid()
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


def with_lone_outliers(clips: Unrolled, draws: Draws) -> Unrolled:
    """Nothing gives away one at the start, so it and the next four samples are not scored."""
    first = (_START * draws.uniform() ** 3).floor()
    after = torch.where(draws.happens(LiveShare.bad_start), draws.places - first, -1)
    is_wrong = (after == 0) | (draws.since(LiveShare.lone_outlier) == 0) & (draws.places > _START)
    clips = _misled(clips, _mean_step(clips) * draws.leap(LiveRange.lone_outlier) * is_wrong)
    return clips._replace(inside=clips.inside * ((after < 0) | (after > 4)))


def _mean_step(clips: Unrolled) -> Tensor:
    return mean_over(lengths(clips.noisy.diff()), clips.inside)[..., None] + 1e-6


def _misled(clips: Unrolled, errors: Tensor) -> Unrolled:
    """A turn is off by the short way round."""
    errors = clips.noisy + errors - clips.target
    angles = lengths(errors).clamp_min(1)
    shortened = torch.where(clips.angular > 0, wrapped(angles) / angles, 1)
    return clips._replace(noisy=clips.target + errors * shortened)


def _with_a_jump(clips: Unrolled, step: Tensor, draws: Draws) -> Unrolled:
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
    patchy = 0.9 * (2 * draws.mood() - draws.uniform()).sigmoid() * draws.happens(LiveShare.patchy)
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
