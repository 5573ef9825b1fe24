"""The live filter on a whole recording, with its output moved back into place."""

from typing import Any

import torch
from torch import Tensor

from torch_pyramid.denoising.pipeline import Progress
from torch_pyramid.denoising.rules.bounds import Bounds
from torch_pyramid.denoising.settings import Settings
from torch_pyramid.denoising.tracks import TrackPacker
from torch_pyramid.live.filter import LiveFilter
from torch_pyramid.transform.boundary import take


class Preview:
    """It is called as a `Pipeline` is, with time as the last axis before the point."""

    def __init__(self, manifold: str, settings: Settings, delay: int, progress: Progress) -> None:
        model: Any = settings.model
        self.live, self.progress = (
            LiveFilter(
                manifold,
                delay,
                1.0 if settings.strength is None else settings.strength,
                model,
                validate=False,
            ),
            progress,
        )
        geometry = self.live.stepper.geometry
        self.sequences = TrackPacker(geometry, None, validate=True, joints=False)
        self.bounds = Bounds(geometry, settings.max_angle, settings.max_distance)

    def __call__(self, x: Tensor, lengths: Tensor, valid: Tensor, times: Tensor | None) -> Tensor:
        tracks, live = self.sequences(x, lengths, valid, times), self.live
        geometry, (streams, count) = self.sequences.geometry, tracks.usable.shape
        samples, results = geometry.unpack(tracks.points), []
        live.reset()
        for step in range(count + live.delay):  # the last samples wait for some that never come
            t = min(step, count - 1)
            time = None if times is None or step > t else tracks.clock[:, t]
            results.append(live.step(samples[:, t], time, tracks.usable[:, t] & (step == t)))
            self.progress(streams * (step == t))
        # Before its first sample, a stream gets the estimate of that one.
        places = torch.arange(count).maximum(tracks.usable.int().argmax(1, keepdim=True))
        points = take(geometry.pack(torch.stack(results, 1)), places + live.delay)
        return self.sequences.restored(self.bounds(tracks, points, x.dtype), tracks, x)
