"""The filter that users hold."""

import math
import os
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid._options import is_positive_number, require_integer
from torch_pyramid._runtime import at_least_float32, without_autocast
from torch_pyramid.live.hindsight import MOST_DELAY
from torch_pyramid.live.network import load_network
from torch_pyramid.live.part_filter import LARGEST
from torch_pyramid.live.stepping import Stepper, ticked
from torch_pyramid.manifolds.layouts import resolve_layout
from torch_pyramid.sampling.axes import as_tensor, require_time_where_taken
from torch_pyramid.sampling.stamps import along_time, as_stamps
from torch_pyramid.storage.weights import LIVE
from torch_pyramid.transform.inputs import InputChecks, as_given, require_plain_tensor

Points = TypeVar("Points", Tensor, np.ndarray[Any, Any])


class _Running(NamedTuple):
    """What the samples so far have been, and what they have left."""

    shape: torch.Size
    dtype: torch.dtype
    states: list[list[Tensor]]
    clock: Tensor


class LiveFilter(nn.Module):
    """Removes jitter and outliers from a track as it comes, with nothing to tune.

    Args:
        manifold: Any name or layout of `PseudoReversePyramid` but `"spd"`.
        delay: Answer with the estimate of this many samples ago, from 0 to 8, which is better.
        strength: Above 1 is stiller and lags more. Below 1 follows more closely.
        model: A checkpoint of `torch-pyramid fit`, or weights exported from one.

    >>> live = LiveFilter("euclidean")
    >>> [round(float(live.step(np.array([x]))[0]), 2) for x in (1.0, np.nan, 1.0)]
    [1.0, 1.0, 1.0]
    """

    _version = LIVE.version

    def __init__(
        self,
        manifold: str,
        delay: int = 0,
        strength: float = 1.0,
        model: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(manifold, str) or resolve_layout(manifold).is_covariance:
            raise ValueError(
                f"LiveFilter takes any manifold's name or a layout, but not {manifold!r}"
            )
        require_integer("delay", delay, 0)
        if delay > MOST_DELAY:
            raise ValueError(f"delay must be from 0 to {MOST_DELAY} samples, got {delay}")
        if strength != 0 and not is_positive_number(strength):
            raise ValueError(f"strength must be a finite number, 0 or above; got {strength!r}")
        self.manifold, self.delay, self.strength = manifold, int(delay), float(strength)
        network = load_network("live" if model is None else model)
        self.stepper = Stepper(resolve_layout(manifold), network, self.delay)
        self._running: _Running | None = None

    def extra_repr(self) -> str:
        return f"{self.manifold!r}, delay={self.delay}, strength={self.strength}"

    @property
    def boldness(self) -> float:
        return math.log(max(self.strength, 1e-9))

    def step(self, x: Points, time: Any = None, valid: Any = None) -> Points:
        """Take one sample of each stream, and give the estimate of `delay` samples ago.

        Args:
            x: `(..., *point)`, with NaN where a sample is missing. An array gives an array.
            time: Its seconds, if the steps are uneven: one number, or one for each stream.
            valid: False where a sample is missing, likewise.
        """
        given, rank = as_tensor(x), self.stepper.geometry.point_rank
        with torch.inference_mode():
            running = self._continued(given)
            points, batch = self._streams(given), given.shape[:-rank]
            if time is None:
                pace, clock = points.new_ones(1, len(points)), torch.zeros_like(running.clock)
            else:
                stamps = _for_each(as_stamps(time, "time"), "time", batch)
                pace, clock = ticked(running.clock, stamps)
            if valid is None:
                counts = points.new_ones(1, len(points), dtype=torch.bool)
            else:
                counts = _for_each(_as_mask(valid), "valid", batch).to(points.device)
            with without_autocast(points):
                result, states = self.stepper(points, counts, pace, running.states, self.boldness)
        self._running = running._replace(states=states, clock=clock)
        result = result.reshape(given.shape).to(
            given.dtype, memory_format=torch.contiguous_format, copy=True
        )
        return result.numpy() if isinstance(x, np.ndarray) else result

    def reset(self, which: Any = None) -> None:
        """Forget all streams, or those that `x[which]` would pick from a sample's batch axes."""
        if which is None or self._running is None:
            self._running = None
            return
        shape, _, states, clock = self._running
        chosen = torch.zeros(
            shape[: -self.stepper.geometry.point_rank], dtype=torch.bool, device="cpu"
        )
        try:
            chosen[which.cpu() if isinstance(which, Tensor) else which] = True
        except (IndexError, TypeError) as cause:
            raise ValueError(
                f"which does not pick from streams of the shape {[*chosen.shape]}: {cause}"
            ) from None

        def cleared(rows: Tensor) -> Tensor:
            mask = chosen.flatten().to(rows.device)
            return rows.reshape(-1, len(mask)).masked_fill(mask, 0).reshape(rows.shape)

        with torch.inference_mode():
            states = [[*map(cleared, state)] for state in states]
            self._running = self._running._replace(states=states, clock=cleared(clock))

    def forward(
        self, x: Points, valid: Any = None, times: Any = None, *, time_axis: int | None = None
    ) -> Points:
        """What the steps of a new filter would give for a clip `(..., T, *point)`, with gradients.

        `valid` and `times` are as for `denoise`. The streams of `step` are left as they are.
        """
        given, rank = as_tensor(x), self.stepper.geometry.point_rank
        checks = InputChecks(self.stepper.geometry, time_axis)
        time = checks.time_of(given)
        require_time_where_taken(checks, given, None, valid)
        clip = at_least_float32(given).movedim(time, 0)
        batch = list(clip.shape[1:-rank])

        def each_step(values: Tensor, name: str) -> Tensor:
            values = along_time(values, name, list(given.shape[:-rank]), time)
            return values.expand(*batch, len(clip)).reshape(-1, len(clip)).T.unsqueeze(1)

        counts = each_step(_as_mask([True] * len(clip) if valid is None else valid), "valid")
        stamps = each_step(as_stamps([0] * len(clip) if times is None else times, "times"), "times")
        samples = clip.reshape(len(clip), math.prod(batch), *clip.shape[-rank:])
        # A missing sample must not pass NaN to the gradients of the others.
        samples = torch.where(samples.abs() < LARGEST, samples, samples.detach())
        states, clock = self.stepper.fresh(samples[0]), stamps.new_zeros(3, samples.shape[1])
        results = []
        with without_autocast(clip), torch.set_grad_enabled(torch.is_grad_enabled() and x is given):
            for sample, count, stamp in zip(samples, counts.to(clip.device), stamps, strict=True):
                pace, clock = ticked(clock, stamp)
                result, states = self.stepper(sample, count, pace, states, self.boldness)
                results.append(result)
        result = torch.stack(results).reshape(clip.shape).movedim(0, time)
        result = result.to(given.dtype).contiguous()
        return result.numpy() if isinstance(x, np.ndarray) else result

    def _streams(self, x: Tensor) -> Tensor:
        return at_least_float32(x).reshape(-1, *x.shape[-self.stepper.geometry.point_rank :])

    def _continued(self, x: Tensor) -> _Running:
        require_plain_tensor(x)
        geometry, running = self.stepper.geometry, self._running
        if running is None:
            if not x.is_floating_point():
                raise TypeError(f"expected a floating-point sample, got dtype {x.dtype}")
            if not geometry.fits_point(list(x.shape)) or x.numel() == 0:
                expected = geometry.layout.replace("T, ", "")
                raise ValueError(
                    f"a sample of '{geometry.name}' has the shape {expected}, got {list(x.shape)}"
                )
            points = self._streams(x)
            clock = torch.zeros(3, len(points), dtype=torch.float64, device="cpu")
            return _Running(x.shape, x.dtype, self.stepper.fresh(points), clock)
        if (x.shape, x.dtype) != running[:2]:
            raise ValueError(
                f"this sample is {list(x.shape)} in {x.dtype}, and those before were "
                f"{list(running.shape)} in {running.dtype}; call reset() to start anew"
            )
        return running


def _as_mask(valid: Any) -> Tensor:
    if (mask := as_given(valid)).dtype != torch.bool:
        raise TypeError(f"valid must be boolean, got dtype {mask.dtype}")
    return mask


def _for_each(values: Tensor, name: str, batch: torch.Size) -> Tensor:
    """`(1, N)`, from values for the first batch axes."""
    if values.dim() == 0:
        return values.expand(1, batch.numel())
    shape = (*values.shape, *[1] * (len(batch) - values.dim()))
    if len(shape) > len(batch) or any(
        size not in (1, full) for size, full in zip(shape, batch, strict=True)
    ):
        raise ValueError(
            f"{name} must be one value, or fit the first axes of the streams {list(batch)}; got "
            f"the shape {list(values.shape)}"
        )
    return values.reshape(shape).expand(batch).reshape(1, -1)
