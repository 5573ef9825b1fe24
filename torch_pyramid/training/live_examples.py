"""The denoisers' examples as a live filter sees them, and what only it must learn."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.live.stepping import ticked
from torch_pyramid.live.streams import Streams
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.training.table import LiveRange, LiveShare


class Unrolled(NamedTuple):
    """Flat streams `(c, M, T)`. And `(1, M, T)`: 1 where a sample is present, 1 where a filter
    can be held to the target, and the pace of each step."""

    noisy: Tensor
    target: Tensor
    present: Tensor
    inside: Tensor
    paces: Tensor


def unrolled(geometry: Geometry, batch: dict[str, Tensor]) -> Unrolled:
    """A batch of `Examples` as a step would see it: the target's summed steps, plus the noise."""
    noisy, target = (geometry.pack(batch[name].flatten(0, 1)) for name in ("noisy", "target"))
    joints, streams = batch["noisy"].shape[1], Streams(geometry)
    steps = geometry.log(target[..., :-1], target[..., 1:])
    curve = functional.pad(steps.cumsum(-1), [1, 0])
    inside = torch.arange(curve.shape[-1], device=curve.device) < batch["length"][:, None]
    present, inside, paces = (
        streams.shared(part.repeat_interleave(joints, 0)[None], len(curve)).to(curve)
        for part in (batch["valid"][:, 0] & inside, inside, _paces(batch["times"][:, 0]))
    )
    samples = streams(curve + geometry.log(target, noisy))
    return Unrolled(samples, streams(curve), present, inside, paces)


def _paces(times: Tensor) -> Tensor:
    stamps = times.cpu().double().T.unsqueeze(1)
    clock, paces = stamps.new_zeros(3, len(times)), []
    for stamp in stamps:
        pace, clock = ticked(clock, stamp)
        paces.append(pace)
    return torch.cat(paces).T


def with_events(clips: Unrolled, random: torch.Generator) -> Unrolled:
    """Jumps, lone outliers, spells of one wrong answer, long losses, and stamps that are off."""
    noisy, target, present, inside, paces = clips
    (size, streams, count), places = noisy.shape, torch.arange(noisy.shape[-1], device=noisy.device)
    usual = (noisy.diff().norm(dim=0) * inside[..., 1:]).sum(-1) / inside.sum(-1) + 1e-6

    def drawn(components: int = 1, samples: int = 1) -> Tensor:
        return torch.rand(components, streams, samples, generator=random, device="cpu").to(noisy)

    def since(share: float) -> Tensor:
        """The samples since an event that this share of the streams has, and else -1."""
        return torch.where(drawn() < share, places - 1 - (count * drawn()).floor(), -1)

    def leap() -> Tensor:
        least, most = LiveRange.leap_per_step
        sizes = usual.unsqueeze(-1) * least * (most / least) ** drawn()
        return functional.normalize(drawn(size) - 0.5, dim=0) * sizes

    # A jump looks like outliers at first, so its first samples are not held against the filter.
    after = since(LiveShare.jump)
    jumps, inside = leap() * (after >= 0), inside * ((after < 0) | (after > 3))
    spell = since(LiveShare.wrong_spell)
    is_wrong = (spell >= 0) & (spell < LiveRange.longest_spell ** drawn())
    is_wrong &= drawn(1, count) < 0.3 + 0.6 * drawn()
    scatter = 1 + 0.2 * drawn() ** 3 * (drawn(size, count) - 0.5)
    wrong = leap() * scatter * is_wrong + leap() * (since(LiveShare.lone_outlier) == 0)
    lost = since(LiveShare.long_loss)
    present = present * ((lost < 0) | (lost > LiveRange.longest_loss * drawn()))
    # Stamps that jitter, and one that is far off, each as the logarithm of a step's duration.
    off = (drawn(1, count) - 0.5) * drawn() * (drawn() < LiveShare.bad_stamps)
    off = off + 1.8 * (since(LiveShare.bad_stamps) == 0)
    paces = (paces * off.diff(prepend=off[..., :1]).exp()).clamp(1 / 6, 6)
    return Unrolled(noisy + jumps + wrong * (places > 8), target + jumps, present, inside, paces)
