"""The denoisers' examples as a live filter sees them."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.live.stepping import ticked
from torch_pyramid.live.streams import Streams
from torch_pyramid.manifolds.geometry import Geometry


class Unrolled(NamedTuple):
    """Flat streams `(c, M, T)`. And `(1, M, T)`: 1 where a sample is present, 1 where a filter
    can be held to the target, the pace of each step, and 1 for streams in radians."""

    noisy: Tensor
    target: Tensor
    present: Tensor
    inside: Tensor
    paces: Tensor
    angular: Tensor

    def mean(self, sizes: Tensor) -> Tensor:
        """`(1, M, 1)`, from `(M, T)`, or from the sizes of steps, which are one fewer."""
        inside = self.inside[..., -sizes.shape[-1] :]
        return (sizes * inside).sum(-1, keepdim=True) / inside.sum(-1, keepdim=True).clamp_min(1)

    def moved(self, motion: Tensor) -> "Unrolled":
        return self._replace(noisy=self.noisy + motion, target=self.target + motion)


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
    angular = streams.angular(curve[:1], len(curve))
    return Unrolled(samples, streams(curve), present, inside, paces, angular)


def _paces(times: Tensor) -> Tensor:
    stamps = times.cpu().double().T.unsqueeze(1)
    clock, paces = stamps.new_zeros(3, len(times)), []
    for stamp in stamps:
        pace, clock = ticked(clock, stamp)
        paces.append(pace)
    return torch.cat(paces).T
