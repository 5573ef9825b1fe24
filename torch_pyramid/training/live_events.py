"""What a live filter must get through: jumps, wrong answers, losses, and stamps that are off."""

import math

import torch
from torch import Tensor

from torch_pyramid.training.live_draws import Draws
from torch_pyramid.training.live_examples import Unrolled
from torch_pyramid.training.table import LiveRange, LiveShare


def with_events(clips: Unrolled, draws: Draws) -> Unrolled:
    step = clips.mean(clips.noisy.diff().norm(dim=0)) + 1e-6
    # In a bad stretch, most answers scatter far off, and many are lost.
    trouble = 0.8 * (3 * draws.uniform() * draws.mood() - 2.5 * draws.uniform()).sigmoid()
    trouble = trouble * draws.happens(LiveShare.swarm)
    wrong = _wrong_answers(draws) + _swarm(draws) * draws.strikes(trouble)
    noisy = clips.noisy + step * wrong * (draws.places > 8)
    clips = clips._replace(
        noisy=torch.where(clips.angular > 0, clips.target + _wrapped(noisy - clips.target), noisy),
        present=clips.present * ~_losses(trouble, draws),
        paces=_with_bad_stamps(clips.paces, draws),
    )
    return _with_a_jump(clips, step, draws)


def _with_a_jump(clips: Unrolled, step: Tensor, draws: Draws) -> Unrolled:
    """A large one looks like outliers at first, so up to four of its samples are not scored."""
    jump, after = draws.leap(LiveRange.jump), draws.since(LiveShare.jump)
    size = jump.norm(dim=0, keepdim=True)
    grace = (1.5 * (size / LiveRange.wrong_answer[0]).log2()).clamp_max(3)
    step = torch.where(clips.angular > 0, step.minimum(3 / size), step)  # under half a turn
    inside = clips.inside * ((after < 0) | (after > grace))
    return clips.moved(step * jump * (after >= 0))._replace(inside=inside)


def _wrong_answers(draws: Draws) -> Tensor:
    """A lone outlier, and a spell in which one wrong answer comes again and again."""
    spell = draws.since(LiveShare.wrong_spell)
    is_wrong = (spell >= 0) & (spell < draws.between(LiveRange.spell_samples))
    is_wrong &= draws.strikes(0.3 + 0.6 * draws.uniform())
    scatter = 1 + 0.2 * draws.uniform() ** 3 * (draws.uniform(draws.size, draws.count) - 0.5)
    lone = draws.leap(LiveRange.lone_outlier) * (draws.since(LiveShare.lone_outlier) == 0)
    return draws.leap(LiveRange.wrong_answer) * scatter * is_wrong + lone


def _swarm(draws: Draws) -> Tensor:
    """Outliers of very unequal size, which lean to one side."""
    ways = draws.normal(draws.size, draws.count) + 1.5 * draws.uniform() * draws.normal(draws.size)
    sizes = (draws.uniform() * draws.normal(1, draws.count)).exp()
    return draws.skewed(ways) * sizes * draws.between(LiveRange.swarm)


def _wrapped(turns: Tensor) -> Tensor:
    """The same turns, the short way round."""
    angles = turns.norm(dim=0, keepdim=True)
    return turns * (1 - math.tau * (angles / math.tau).round() / angles.clamp_min(1))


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
    return (paces * off.diff(prepend=off[..., :1]).exp()).clamp(1 / 6, 6)
