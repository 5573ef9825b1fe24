"""What training a live filter lowers: its error and its jitter, each against the input's."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_pyramid.denoising.repair import nearest_valid
from torch_pyramid.live.fits import MOST_DELAY
from torch_pyramid.live.network import LiveNetwork
from torch_pyramid.live.streams import Streams
from torch_pyramid.manifolds.geometry import Geometry, smooth_norm
from torch_pyramid.training.muon import Muon
from torch_pyramid.training.table import LiveRange, LiveShare
from torch_pyramid.transform.boundary import take

# Without delay and with it: who waits for an answer wants it smooth.
_JITTER_WEIGHTS = (0.33, 0.42)


class Unrolled(NamedTuple):
    """Flat streams `(M, c, T)`, and `(M, T)`: 1 where a sample is present, 1 where a
    filter can be held to the target, and the seconds since the sample before."""

    noisy: Tensor
    target: Tensor
    present: Tensor
    inside: Tensor
    spans: Tensor


def unrolled(geometry: Geometry, batch: dict[str, Tensor]) -> Unrolled:
    """A batch of `Examples` as a step would see it: the target's summed steps, plus the noise."""
    noisy, target = (geometry.pack(batch[name].flatten(0, 1)) for name in ("noisy", "target"))
    joints, streams = batch["noisy"].shape[1], Streams(geometry)
    steps = geometry.log(target[..., :-1], target[..., 1:])
    curve = torch.nn.functional.pad(steps.cumsum(-1), [1, 0])
    inside = torch.arange(curve.shape[-1], device=curve.device) < batch["length"][:, None]
    times = batch["times"][:, 0]
    present, inside, spans = (
        streams.shared(part.repeat_interleave(joints, 0), len(curve)).to(curve.dtype)
        for part in (batch["valid"][:, 0] & inside, inside, times.diff(prepend=times[:, :1]))
    )
    samples = streams(curve + geometry.log(target, noisy))
    return Unrolled(samples, streams(curve), present, inside, spans)


def _with_events(clips: Unrolled, random: torch.Generator) -> Unrolled:
    """Add what only a live filter must learn apart: jumps, lone outliers, and long losses.

    A jump looks like an outlier at first, so its first samples are not held against the filter.
    """
    noisy, target, present, inside, spans = clips
    (streams, size, count), places = noisy.shape, torch.arange(noisy.shape[-1], device=noisy.device)

    def drawn(*shape: int) -> Tensor:
        return torch.rand(streams, *shape, generator=random, device="cpu").to(noisy)

    def since(share: float) -> Tensor:
        """The samples since an event that this share of the streams has, and else -1."""
        return torch.where(drawn(1) < share, places - (count * drawn(1)).floor(), -1)

    def leap() -> Tensor:
        usual = (noisy.diff().norm(dim=1) * inside[:, 1:]).sum(-1) / inside.sum(-1)
        least, most = LiveRange.leap_per_step
        sizes = (usual[:, None, None] + 1e-6) * least * (most / least) ** drawn(1, 1)
        return torch.nn.functional.normalize(drawn(size, 1) - 0.5, dim=1) * sizes

    jumps = torch.zeros_like(noisy)
    for _ in range(2):
        after, spike = since(LiveShare.jump), since(LiveShare.lone_outlier) == 0
        jumps, inside = (
            jumps + leap() * (after >= 0)[:, None],
            inside * ((after < 0) | (after > 2) | (places == 0)),
        )
        noisy = noisy + leap() * (spike & (places > 8))[:, None]
    lost = since(LiveShare.long_loss)
    present = present * ((lost < 1) | (lost > LiveRange.longest_loss * drawn(1)))
    return Unrolled(noisy + jumps, target + jumps, present, inside, spans)


def live_loss(network: LiveNetwork, clips: Unrolled, step: int) -> Tensor:
    """Logarithms make light and heavy noise count alike. The step settles delay and events."""
    clips, delay = _with_events(clips, torch.Generator().manual_seed(step)), 1 + step % MOST_DELAY
    delays = torch.tensor([0, delay], device=clips.noisy.device)
    held = take(clips.noisy, nearest_valid(clips.present > 0)[0].unsqueeze(1))
    estimates = network.over_clips(held, clips.present, clips.spans, delay)
    places = (
        torch.arange(clips.noisy.shape[-1], device=delays.device) - delays[:, None]
    ).clamp_min(0)
    noisy, target = (x[..., places].movedim(1, 0) for x in (clips.noisy, clips.target))
    present, inside = clips.present[:, places], clips.inside.unsqueeze(1)
    left, added = estimates.permute(3, 0, 2, 1) - target, noisy - target

    def mean(way: Tensor, weights: Tensor) -> Tensor:
        sizes = smooth_norm(way.square().sum(0), 1e-18) * weights[..., -way.shape[-1] :]
        return sizes.sum(-1) / (weights.sum(-1) + 1e-6)

    # Deep in a loss, nothing says where the target is.
    near = clips.present.unsqueeze(1)
    near = torch.nn.functional.max_pool1d(torch.nn.functional.pad(near, [8, 0]), 9, 1)[:, 0, places]
    counted, scored = (0.1 * near + 0.9 * present) * inside, present * inside
    steady = scored * scored.roll(1, -1) * scored.roll(2, -1)
    # The floor is what the motion itself leaves open.
    floor = 0.05 * mean(target.diff(n=2), steady) + 0.01 * mean(target.diff(), steady) + 1e-6
    raw, raw_jitter = mean(added, scored) + floor, mean(added.diff(n=2), steady) + 2 * floor
    error = ((mean(left, counted) + floor) / raw).log()
    harm = ((mean(left, scored) + floor) / raw).log().relu()
    jitter = ((mean(left.diff(n=2), steady) + 2 * floor) / raw_jitter).log()
    # Safety comes before gain, so a result that is worse than its input counts twice.
    return (error + harm + jitter * jitter.new_tensor(_JITTER_WEIGHTS)).mean()


def live_optimizer(network: LiveNetwork, learning_rate: float) -> Muon:
    """The probes start from sound values, and move slowly."""
    probes = {network.sample_probes, network.fit_probes}
    groups = [
        {"params": [weight for weight in network.parameters() if weight not in probes]},
        {
            "params": [network.sample_probes, network.fit_probes],
            "lr": learning_rate / 5,
            "weight_decay": 0.0,
        },
    ]
    return Muon(groups, learning_rate)
