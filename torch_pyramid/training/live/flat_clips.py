"""The denoisers' examples as a live filter sees them."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.live.quantities import Quantities
from torch_pyramid.live.stepping import CLOCK_ROWS, ticked
from torch_pyramid.manifolds.geometry import Geometry, smooth_norm


class FlatClips(NamedTuple):
    """Flat streams `(c, M, T)`. And `(1, M, T)`: 1 where a sample is present, 1 where a filter
    can be held to the target, the pace of each step, and 1 for streams in radians."""

    noisy: Tensor
    target: Tensor
    present: Tensor
    inside: Tensor
    paces: Tensor
    angular: Tensor


def lengths(ways: Tensor) -> Tensor:
    """Over the first axis, with a gradient at zero."""
    return smooth_norm(ways.square().sum(0), 1e-18)


def mean_over(sizes: Tensor, weights: Tensor) -> Tensor:
    """Over time. Differences are fewer than the samples, and take the later one's weight."""
    weights = weights[..., weights.shape[-1] - sizes.shape[-1] :]
    return (sizes * weights).sum(-1) / (weights.sum(-1) + 1e-6)


def flat_clips(geometry: Geometry, batch: dict[str, Tensor]) -> FlatClips:
    """A batch of `Examples` as a step would see it: the target's summed steps, plus the noise."""
    noisy, target = (geometry.pack(batch[name].flatten(0, 1)) for name in ("noisy", "target"))
    joints, streams = batch["noisy"].shape[1], Quantities(geometry)
    steps = geometry.log(target[..., :-1], target[..., 1:])
    curve = functional.pad(steps.cumsum(-1), [1, 0])
    inside = torch.arange(curve.shape[-1], device=curve.device) < batch["length"][:, None]
    present, inside, paces = (
        streams.shared(part.repeat_interleave(joints, 0)[None], len(curve)).to(curve)
        for part in (batch["valid"][:, 0] & inside, inside, _paces(batch["times"][:, 0]))
    )
    samples = streams(curve + geometry.log(target, noisy))
    angular = streams.angular(curve[:1], len(curve))
    return FlatClips(samples, streams(curve), present, inside, paces, angular)


def _paces(times: Tensor) -> Tensor:
    stamps = times.cpu().double().T.unsqueeze(1)
    clock, paces = stamps.new_zeros(CLOCK_ROWS, len(times)), []
    for stamp in stamps:
        pace, clock = ticked(clock, stamp)
        paces.append(pace)
    return torch.cat(paces).T
