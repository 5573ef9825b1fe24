"""The filter that users hold."""

import math
import os
from collections.abc import Callable, Hashable, Set
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor, nn

from torch_pyramid._options import is_positive_number, require_integer
from torch_pyramid._runtime import at_least_float32, has_values, is_exporting, without_autocast
from torch_pyramid.live.hindsight import MOST_DELAY
from torch_pyramid.live.network import load_network
from torch_pyramid.live.running import Running, checked_ids
from torch_pyramid.live.stepping import CLOCK_ROWS, Stepper, ticked
from torch_pyramid.manifolds.layouts import resolve_layout
from torch_pyramid.storage.weights import LIVE
from torch_pyramid.transform.gate.gate import Gate, as_tensor, as_users
from torch_pyramid.transform.gate.marks import along_time, as_mask, as_stamps
from torch_pyramid.transform.gate.time_order import require_time_where_taken
from torch_pyramid.transform.gate.values import require_points

Points = TypeVar("Points", Tensor, np.ndarray[Any, Any])


class LiveFilter(nn.Module):
    """Removes jitter and outliers from a track as it comes, with nothing to tune.

    Args:
        manifold: Any name or layout of `PseudoReversePyramid`, except covariances.
        delay: Answer with the estimate of this many samples ago, from 0 to 8, which is better.
            Setting it later starts all streams anew.
        strength: Above 1 is stiller and lags more. Below 1 follows more closely.
        model: A checkpoint of `torch-pyramid fit`, or weights exported from one.
        forget_after: With `ids`, the steps for which an id may stay away before it is forgotten.
        validate: Refuse values that are no points, such as a transposed matrix.

    Raises:
        ValueError: For covariances, an option out of range, or a model of another kind.

    Example:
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
        *,
        forget_after: int = 60,
        validate: bool = True,
    ) -> None:
        super().__init__()
        if not isinstance(manifold, str) or resolve_layout(manifold).is_covariance:
            raise ValueError(
                f"LiveFilter takes any manifold's name or a layout, but not {manifold!r}"
            )
        require_integer("forget_after", forget_after, 0)
        network = load_network("live" if model is None else model)
        self.stepper = Stepper(resolve_layout(manifold), network, 0)
        self._manifold = manifold
        self._running: Running | None = None
        self.delay, self.strength = delay, strength
        self.forget_after, self.validate = forget_after, validate
        self.eval()

    def extra_repr(self) -> str:
        return f"{self.manifold!r}, delay={self.delay}, strength={self.strength}"

    def __prepare_scriptable__(self) -> None:
        raise ValueError("a LiveFilter keeps a state, so export it alone, which writes one step")

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Any:
        """What `.to` and `.half` call. The weights stay in float32: in half, squares overflow."""

        def at_full_precision(weight: Tensor) -> Tensor:
            new = fn(weight)
            return weight.to(new.device) if new.element_size() < weight.element_size() <= 4 else new

        return super()._apply(at_full_precision, recurse)

    @property
    def manifold(self) -> str:
        """Its name, or its layout."""
        return self._manifold

    @property
    def delay(self) -> int:
        """The samples for which an answer waits."""
        return self.stepper.trackers[0].delay

    @delay.setter
    def delay(self, delay: int) -> None:
        require_integer("delay", delay, 0)
        if delay > MOST_DELAY:
            raise ValueError(f"delay must be from 0 to {MOST_DELAY} samples, got {delay}")
        self._running = self._running if delay == self.delay else None
        for part in self.stepper.trackers:
            part.delay = int(delay)

    @property
    def strength(self) -> float:
        """It may change at any step."""
        return self._strength

    @strength.setter
    def strength(self, strength: float) -> None:
        if strength != 0 and not is_positive_number(strength):
            raise ValueError(f"strength must be a finite number, 0 or above; got {strength!r}")
        self._strength, self.boldness = float(strength), math.log(max(strength, 1e-9))

    def step(self, x: Points, time: Any = None, valid: Any = None, ids: Any = None) -> Points:
        """Take one sample of each stream.

        Args:
            x: `(..., *point)`, with NaN or a mask where a sample is missing.
            time: Its seconds, if the steps are uneven: one number, or one for each stream.
            valid: False where a sample is missing, likewise.
            ids: One number or name for each row of `x`, for people who come and go. A new id
                starts a stream. For an id that stays away, the step is a missing sample.

        Returns:
            The estimate of `delay` samples ago, like `x`. An array gives an array.

        Raises:
            ValueError: If `x` holds no points, or has another shape or dtype than the one before.
        """
        given, rank = self._sample(x, ids is not None), self.stepper.geometry.point_rank
        batch, owners = given.shape[:-rank], None if ids is None else checked_ids(ids, len(given))
        with torch.inference_mode(), without_autocast(given):
            points = at_least_float32(given).reshape(batch.numel(), *given.shape[-rank:])
            present = _for_each(as_mask(True if valid is None else valid), "valid", batch)  # type: ignore[arg-type]
            stamps = _for_each(as_stamps(0 if time is None else time, "time"), "time", batch)
            present = present.to(points.device)
            self._require_points(given, present.view(batch))
            if owners is None:
                running = self._continued(given, given.shape, points)
                result = self._stepped(running, points, present, None if time is None else stamps)
            else:
                result = self._stepped_by_id(given, owners, (points, present, stamps), time)
        result = result.reshape(given.shape)
        return as_users(result.to(given.dtype, memory_format=torch.contiguous_format, copy=True), x)

    def reset(self, which: Any = None) -> None:
        """Forget streams, so that they start anew.

        Args:
            which: Those that `x[which]` would pick from a sample's batch axes. If the steps have
                `ids`, a list of those. By default all.
        """
        running = self._running
        if which is None or running is None:
            self._running = None
        elif running.absences:
            which = list(which) if isinstance(which, Set) else which
            gone = checked_ids(which, len(which)) if np.ndim(which) else [which]
            kept = {own: steps for own, steps in running.absences.items() if own not in gone}
            self._running = running.for_ids(kept) if kept else None
        else:
            batch = cast(torch.Size, running.kind[0])[: -self.stepper.geometry.point_rank]
            chosen = torch.zeros(batch, dtype=torch.bool, device="cpu")
            try:
                chosen[which.cpu() if isinstance(which, Tensor) else which] = True
            except (IndexError, TypeError) as cause:
                raise ValueError(
                    f"which does not pick from streams of the shape {[*batch]}: {cause}"
                ) from None
            mask = chosen.flatten()
            self._running = running.mapped(lambda rows: rows.masked_fill(mask.to(rows.device), 0))

    def forward(
        self, x: Points, valid: Any = None, times: Any = None, *, time_axis: int | None = None
    ) -> Points:
        """Filter a whole clip, as the steps of a new filter would. The streams of `step` stay.

        Gradients reach an input that requires them. After `train()` they reach the weights too.

        Args:
            x: `(..., T, *point)`.
            valid: `(..., T)`, False where a sample is missing.
            times: `(..., T)` seconds, if the steps are uneven.
            time_axis: As for the layer.

        Returns:
            Points like `x`.
        """
        if is_exporting():
            self.__prepare_scriptable__()
        gate, rank = Gate(self.stepper.geometry, time_axis), self.stepper.geometry.point_rank
        given, time, _, present = gate(x, "x", None, valid, "unchecked")
        require_time_where_taken(gate, given, None, valid)
        clip = at_least_float32(given).movedim(time, 0)
        batch, count = list(clip.shape[1:-rank]), len(clip)
        if present is None:
            present = clip.new_ones(*batch, count, dtype=torch.bool)
        self._require_points(given, present.movedim(-1, time))
        stamps = as_stamps([0] * count if times is None else times, "times")
        stamps = along_time(stamps, "times", list(given.shape[:-rank]), time).expand(present.shape)
        marks = (own.reshape(-1, count).T.unsqueeze(1) for own in (present, stamps))
        samples = clip.reshape(count, math.prod(batch), *clip.shape[-rank:])
        if samples.numel() == 0:
            return as_users(given.clone(), x)
        states, clock = (
            self.stepper.fresh(samples[0]),
            stamps.new_zeros(CLOCK_ROWS, samples.shape[1]),
        )
        results, learns = [], given.requires_grad or (self.training and x is given)
        with without_autocast(clip), torch.set_grad_enabled(torch.is_grad_enabled() and learns):
            for sample, counts, stamp in zip(samples, *marks, strict=True):
                pace, clock = ticked(clock, stamp)
                result, states = self.stepper(sample, counts, pace, states, self.boldness)
                results.append(result)
        result = torch.stack(results).reshape(clip.shape).movedim(0, time)
        return as_users(result.to(given.dtype).contiguous(), x)

    def _sample(self, x: Any, has_ids: bool) -> Tensor:
        geometry = self.stepper.geometry
        given = as_tensor(np.empty(0) if has_ids and isinstance(x, list) and not x else x)
        if has_ids and given.shape == (0,):  # nobody, of no shape
            return given.reshape(0, *(abs(size) + 2 * (size < 0) for size in geometry.point_shape))
        if not given.is_floating_point():
            raise TypeError(
                f"x must be floating-point, got dtype {given.dtype}; cast it to float32"
            )
        if not geometry.fits_point(list(given.shape[has_ids:])):
            expected = geometry.layout.replace("T, ", "").replace(
                "(", "(ids, " if has_ids else "(", 1
            )
            raise ValueError(
                f"x: a sample of '{geometry.name}' has the shape {expected}, got {[*given.shape]}"
            )
        return given

    def _require_points(self, x: Tensor, present: Tensor) -> None:
        """Any number is a point of some manifolds, and what is missing is exempt."""
        if self.validate and has_values(x):
            pieces = self.stepper.geometry.split_points(at_least_float32(x.detach()))
            for part, piece in zip(self.stepper.trackers, pieces, strict=True):
                if not part.geometry.has_channels and part.geometry.looks_off(piece):
                    hidden = part.missing(piece)
                    hidden |= ~present.reshape(
                        (*present.shape, *[1] * (hidden.dim() - present.dim()))
                    )
                    require_points(part.geometry, part.geometry.with_origin(piece, hidden), 0, "x")

    def _continued(self, x: Tensor, shape: tuple[object, ...], points: Tensor) -> Running:
        weights, running = self.stepper.trackers[0].network.probes, self._running
        kind = shape, x.dtype, weights.dtype
        if running is None:
            clock = torch.zeros(CLOCK_ROWS, len(points), dtype=torch.float64, device="cpu")
            return Running(kind, self.stepper.fresh(points), clock, {})
        if kind != running.kind:
            now, before = (f"{list(cast(Any, k[0]))} in {k[1]}" for k in (kind, running.kind))
            change = f"x is {now}, and the samples before were {before}"
            raise ValueError(
                f"{change if now != before else 'the weights have a new dtype'}; call reset() to "
                "start anew"
            )
        if running.states[0][0].device != x.device:
            return running._replace(
                states=[[t.to(x.device) for t in own] for own in running.states]
            )
        return running

    def _stepped(
        self, running: Running, points: Tensor, present: Tensor, stamps: Tensor | None
    ) -> Tensor:
        if len(points) == 0:
            return points
        pace, clock = points.new_ones(present.shape), torch.zeros_like(running.clock)
        if stamps is not None:
            pace, clock = ticked(running.clock, stamps)
        result, states = self.stepper(points, present, pace, running.states, self.boldness)
        self._running = running._replace(states=states, clock=clock)
        return result

    def _stepped_by_id(
        self, x: Tensor, ids: list[Hashable], rows: tuple[Tensor, Tensor, Tensor], time: Any
    ) -> Tensor:
        """All who were seen lately take the step, and those who are away get a missing sample."""
        (points, present, stamps), running = rows, self._running
        known = {} if running is None else running.absences
        absences = {own: steps + 1 for own, steps in known.items() if steps < self.forget_after}
        absences |= dict.fromkeys(ids, 0)
        if ids:
            running = self._continued(x, ("ids", *x.shape[1:]), points[: len(points) // len(ids)])
        if running is None or not absences:
            self._running = running if running is not None and not known else None
            return points
        # A fresh state is that of one nameless row.
        running = running._replace(absences=known or {object(): 0}).for_ids(absences)
        shape, dtype = cast(Any, running.kind[0])[1:], running.states[0][0].dtype
        each, order = (
            running.clock.shape[1] // len(absences),
            {own: k for k, own in enumerate(absences)},
        )
        columns = [order[own] * each + stream for own in ids for stream in range(each)]
        point = shape[-self.stepper.geometry.point_rank :]
        everyone = running.states[0][0].new_zeros(len(absences) * each, *point)
        counts = torch.zeros(1, len(everyone), dtype=torch.bool, device=everyone.device)
        moments = running.clock[:1].clone()  # without a stamp of its own, a step is like the last
        moments += running.clock[2:3]
        if ids:
            everyone[columns], counts[:, columns] = points.to(dtype), present
        if time is not None and np.ndim(time) == 0:
            moments[:] = float(time)
        moments[:, columns] = stamps
        return self._stepped(running, everyone, counts, None if time is None else moments)[
            columns
        ].reshape(points.shape)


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
