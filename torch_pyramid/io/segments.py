"""Apply a function of evenly spaced sequences to a recording, one segment at a time."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.io.recording import Recording, relative_steps

# From `(segments, joints, T, c)`, the segments' lengths and `(segments, joints, T)` validity.
Edit = Callable[[Tensor, Tensor, Tensor], Tensor]

_SAMPLES_IN_A_BATCH = 1 << 16


def edit_segments(
    recording: Recording,
    values: Tensor,
    edit: Edit,
    progress: Callable[[float], object] = lambda _: None,
) -> Tensor:
    """Edit `(..., T, c)` values that follow the recording's clock, never across a gap.

    Where the clock skips a few steps, the edit sees missing samples there. A joint with no sample
    at all in a segment stays missing.
    """
    tracks = values.reshape(-1, *values.shape[-2:])
    result = tracks.clone()
    steps = relative_steps(recording)
    steps = np.where(steps < 1.75, 1, steps.round()).clip(max=5)
    slots = torch.from_numpy(np.concatenate([[0], steps.cumsum()]).astype(np.int64))
    for batch in _batches(recording.segments(), len(tracks)):
        places = [slots[segment] - slots[segment.start] for segment in batch]
        lengths = torch.stack([place[-1] + 1 for place in places])
        grid = tracks.new_full(
            (len(batch), len(tracks), int(lengths.max()), tracks.shape[-1]), torch.nan
        )
        for row, segment, place in zip(grid, batch, places, strict=True):
            row[:, place] = tracks[:, segment]
        valid = ~grid.isnan().any(-1)
        empty = ~valid.any(-1)
        grid[empty], valid[empty] = torch.eye(tracks.shape[-1], dtype=tracks.dtype)[-1], True
        edited = edit(grid, lengths, valid).masked_fill(empty[..., None, None], torch.nan)
        for row, segment, place in zip(edited, batch, places, strict=True):
            result[:, segment] = row[:, place]
            progress(len(place) / len(recording))
    return result.reshape(values.shape)


def _batches(segments: list[slice], tracks: int) -> Iterator[list[slice]]:
    """Segments of like length go together, so that a file of many short ones is not slow."""
    waiting = sorted(segments, key=lambda segment: segment.start - segment.stop)
    first = 0
    while first < len(waiting):
        longest = waiting[first].stop - waiting[first].start + 128
        count = max(1, _SAMPLES_IN_A_BATCH // (longest * tracks))
        yield waiting[first : first + count]
        first += count
