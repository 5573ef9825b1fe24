"""Noise that is like motion, and motion that is like noise, as real trackers give them.

Where the two can be told apart, a network learns to pass a stream untouched or to iron it flat.
On real tracks either is a gamble. With these examples it learns to smooth a little when in doubt.
"""

import math

from torch import Tensor
from torch.nn import functional

from torch_pyramid.training.live_draws import Draws
from torch_pyramid.training.live_examples import Unrolled
from torch_pyramid.training.table import LiveRange, LiveShare


def with_doubt(clips: Unrolled, draws: Draws) -> Unrolled:
    step = clips.mean(clips.target.diff().norm(dim=0))
    axes_in_use = clips.noisy.diff().ne(0).any(-1, keepdim=True)

    def sized(curve: Tensor, its_step: Tensor) -> Tensor:
        return curve * axes_in_use * its_step / (clips.mean(curve.diff().norm(dim=0)) + 1e-9)

    wanders = draws.between(LiveRange.error_per_motion) * draws.happens(LiveShare.wandering_error)
    rings = clips.angular * draws.happens(LiveShare.vibration_of_angles)
    rings = rings * step * draws.between(LiveRange.vibration_per_motion)
    rings = rings.clamp_max(LiveRange.most_vibration)
    error = sized(_wandering_error(draws), step * wanders) + sized(_vibration(draws), rings)
    clips = clips._replace(noisy=clips.noisy + error)

    # The mean of roots, which outliers move little.
    noise = clips.mean((clips.noisy - clips.target).diff().norm(dim=0).sqrt()) ** 2
    shakes = draws.between(LiveRange.shake_per_noise) * draws.happens(LiveShare.shake)
    clips = clips.moved(sized(_shake(draws), noise * shakes) + _skipped(clips.target, draws))
    return _with_quick_moves(clips, noise * axes_in_use, draws)


def _with_quick_moves(clips: Unrolled, noise: Tensor, draws: Draws) -> Unrolled:
    """A tracker is least sure of what moves, so they bring noise of their own."""
    moves = draws.between(LiveRange.move_per_noise) * draws.happens(LiveShare.quick_moves)
    motion = _quick_moves(draws) * noise * moves
    speed = functional.pad(motion.diff(), [1, 0]).norm(dim=0)
    blur = draws.skewed(draws.normal(draws.size, draws.count)) * speed * 0.7 * draws.uniform()
    return clips._replace(noisy=clips.noisy + blur * (noise > 0)).moved(motion)


def _wandering_error(draws: Draws) -> Tensor:
    """It has a part at every scale, and its size both wanders and flickers."""
    slope = 0.3 + 0.7 * draws.uniform()
    spectrum = (draws.frequencies + draws.between(LiveRange.error_frequency)) ** -slope
    flicker = 0.5 * draws.uniform() * draws.normal(1, draws.count)
    return _uneven(spectrum, 0.7, draws) * flicker.exp()


def _vibration(draws: Draws) -> Tensor:
    """A mount that rings, or white noise that a sensor has smoothed."""
    ratio = draws.frequencies / draws.between(LiveRange.vibration_frequency)
    damping = draws.between(LiveRange.vibration_damping)
    return _uneven(((ratio**2 - 1) ** 2 + (damping * ratio) ** 2).rsqrt(), 1.0, draws)


def _shake(draws: Draws) -> Tensor:
    """Real motion, from as rough as a random walk to about as smooth as its sum."""
    slope = 1 + 1.2 * draws.uniform()
    spectrum = (draws.frequencies + draws.between(LiveRange.shake_frequency)) ** -slope
    return _uneven(spectrum, 0.7, draws)


def _quick_moves(draws: Draws) -> Tensor:
    """A finger that bends and stretches, each time within a few samples."""
    chance = (0.7 * draws.uniform() * draws.mood()).exp() / draws.between(LiveRange.stay_samples)
    visit = draws.strikes(chance).cumsum(-1).clamp_max(draws.count - 1)
    scatter = draws.skewed(draws.normal(draws.size, draws.count)) * draws.uniform()
    places = (visit % 2) * draws.leap((1, 1)) + scatter.take_along_dim(visit, -1)
    width = draws.between(LiveRange.move_samples)
    return draws.filtered(places, (-2 * (math.pi * width * draws.frequencies) ** 2).exp())


def _uneven(spectrum: Tensor, moodiness: float, draws: Draws) -> Tensor:
    sizes = (moodiness * draws.uniform() * draws.mood()).exp()
    return draws.skewed(draws.coloured(spectrum, draws.size)) * sizes


def _skipped(target: Tensor, draws: Draws) -> Tensor:
    """The further way where a camera drops up to five frames, and no stamp says so."""
    chance = draws.between(LiveRange.skips_per_sample) * draws.happens(LiveShare.skipped_frames)
    frames = draws.strikes(chance) * (1 + 5 * draws.uniform(1, draws.count) ** 2)
    return (functional.pad(target.diff(), [1, 0]) * frames).cumsum(-1)
