"""A recording's clock, rows and segments, and how a function of sequences is applied to those."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from torch_pyramid import io
from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.options import option
from torch_pyramid.io.recording import Recording, pace, require_settled
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.sampling.pace import GAP_FACTOR, roughness_ratio, segments_of

# From `(segments, joints, T, c)`, the segments' lengths, `(segments, joints, T)` validity, and
# increasing stamps `(segments, 1, T)` if those are to be believed.
Edit = Callable[[Tensor, Tensor, Tensor, Tensor | None], Tensor]

_SAMPLES_IN_A_BATCH = 1 << 16
_SUSTAINED = 32


def edit_segments(
    recording: Recording,
    values: Tensor,
    edit: Edit,
    progress: Callable[[float], object] = lambda _: None,
    by_rates: bool = False,
) -> Tensor:
    """Edit `(..., T, c)` values that follow the recording's clock, never across a gap.

    Where the clock skips a few steps, the edit sees missing samples there. A joint with no sample
    at all in a segment stays missing. With `by_rates`, a stretch at another steady rate is a
    segment of its own.
    """
    tracks = values.reshape(-1, *values.shape[-2:])
    result = tracks.clone()
    steps = _each_at_its_rate(pace(recording).steps) if by_rates else pace(recording).steps
    counts = np.where(steps < 1.75, 1, steps.round()).clip(max=5)
    clock = _clock(recording, steps, counts)
    if clock is not None and (np.abs(steps - counts) > 0.25).mean() > 0.2:
        counts = np.ones_like(counts)  # key frames, and not a steady rate with dropped samples
    slots = torch.from_numpy(np.concatenate([[0], counts.cumsum()]).astype(np.int64))
    for batch in _batches(segments_of(steps), len(tracks)):
        places = [slots[segment] - slots[segment.start] for segment in batch]
        lengths = torch.stack([place[-1] + 1 for place in places])
        shape = len(batch), len(tracks), int(lengths.max()), tracks.shape[-1]
        grid = tracks.new_full(shape, torch.nan)
        for row, segment, place in zip(grid, batch, places, strict=True):
            row[:, place] = tracks[:, segment]
        valid = ~grid.isnan().any(-1)
        empty = ~valid.any(-1)
        grid[empty], valid[empty] = torch.eye(tracks.shape[-1], dtype=tracks.dtype)[-1], True
        times = None
        if clock is not None:
            everywhere = np.arange(grid.shape[2])
            rows = [np.interp(everywhere, p, clock[s]) for s, p in zip(batch, places, strict=True)]
            times = torch.from_numpy(np.stack(rows))[:, None]
        edited = edit(grid, lengths, valid, times).masked_fill(empty[..., None, None], torch.nan)
        for row, segment, place in zip(edited, batch, places, strict=True):
            result[:, segment] = row[:, place]
            progress(len(place) / len(recording))
    return result.reshape(values.shape)


def _each_at_its_rate(steps: Array) -> Array:
    """Steps in the usual one of their own stretch, and a gap where the rate changes."""
    octaves = np.log2(ndimage.median_filter(steps.clip(0.1), 2 * _SUSTAINED + 1)).round()
    result, edges = steps.copy(), np.flatnonzero(np.diff(octaves)) + 1
    for start, stop in itertools.pairwise([0, *edges.tolist(), len(steps)]):
        if stop - start >= _SUSTAINED and octaves[start]:
            own = steps[start:stop] / max(usual := np.median(steps[start:stop]), 0.1)
            if usual <= GAP_FACTOR and (np.abs(own - 1) < 0.25).mean() > 0.8:
                result[start:stop] = own
                result[[k for k in (start - 1, stop) if 0 <= k < len(steps)]] = 2 * GAP_FACTOR
    return result


def _clock(recording: Recording, steps: Array, counts: Array) -> Array | None:
    """Increasing stamps in usual steps; None if an even rate explains the motion as well.

    A logger's stamps may jitter and bunch while its samples are evenly spaced.
    """
    if len(recording) < 3 or (np.abs(steps - counts)[(steps >= 0) & (steps <= 5)] < 0.01).all():
        return None
    durations = np.where((steps < 0) | (steps > GAP_FACTOR), -1, steps.clip(0.02))
    geometry = resolve_geometry(recording.manifold)
    if roughness_ratio(geometry, recording.points, durations, counts) >= 1:
        return None
    return np.concatenate([[0], np.abs(durations).cumsum()])


def _batches(segments: list[slice], tracks: int) -> Iterator[list[slice]]:
    """Segments of like length go together, so that a file of many short ones is not slow."""
    waiting = sorted(segments, key=lambda segment: segment.start - segment.stop)
    first = 0
    while first < len(waiting):
        longest = waiting[first].stop - waiting[first].start + 128
        count = max(1, _SAMPLES_IN_A_BATCH // (longest * tracks))
        yield waiting[first : first + count]
        first += count


def require_clock(recording: io.Recording) -> None:
    require_settled(recording, "time_unit")
    if recording.times is None:
        raise ValueError(f"the recording has no clock; give its rate with {option('sample_rate')}")
    if len(recording) > 1 and recording.rate is None:
        raise ValueError(f"its clock stands still; set {option('sample_rate')}")


def unrepeated_rows(recording: io.Recording) -> Tensor:
    """The numbers of all samples but those that repeat the one before, stamp and all."""
    rows = torch.arange(len(recording))
    if recording.times is None:
        return rows
    values = recording.points.movedim(-2, 0).flatten(1)
    repeats = (recording.times.diff() == 0) & (values[1:] == values[:-1]).all(1)
    return rows[torch.cat([torch.tensor([True]), ~repeats])]


def samples_of(recording: io.Recording, rows: Tensor) -> io.Recording:
    if len(rows) == len(recording) or recording.times is None:
        return recording
    bare = dataclasses.replace(recording, times=None, source=None)
    return dataclasses.replace(
        bare.with_points(recording.points[..., rows, :]), times=recording.times[rows]
    )
