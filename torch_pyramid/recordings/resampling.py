"""Put a recording on an even clock."""

import dataclasses
import math
import warnings
from io import BytesIO
from typing import cast

import numpy as np
import torch
from torch import Tensor

from torch_pyramid import io
from torch_pyramid.io import files
from torch_pyramid.io.errors import listed
from torch_pyramid.io.recording import Source, pace, require_settled
from torch_pyramid.recordings.segments import require_clock, samples_of, unrepeated_rows
from torch_pyramid.sampling.aliasing import filtered
from torch_pyramid.sampling.pace import GAP_FACTOR
from torch_pyramid.sampling.resampling import resample

_MOST_SAMPLES = 50_000_000
_MOST_EMPTY_ROWS = 50


@torch.no_grad()
def resampled(
    recording: io.Recording, rate: float, carries: bool
) -> tuple[io.Recording, list[str], str]:
    """The new recording, notes on what was done, and a summary. Nothing is made up in a gap.

    With `carries`, the file's other columns and arrays are resampled too.
    """
    require_clock(recording)
    require_settled(recording, "time_axis", "body_column")
    rows = unrepeated_rows(recording)
    given = samples_of(recording, rows)
    found = pace(given)
    times = torch.from_numpy(found.ticks)
    if recording.source is not None and recording.source.format == "bvh" and given.rate:
        # Its frame time is rounded, as 0.008333 for 120 Hz.
        stretch = given.rate / max(round(given.rate), 1)
        times = times * stretch if abs(stretch - 1) < 2e-4 else times
    lower = rate if rate < 0.95 * (given.rate or 0) else None
    # A clock that restarts begins a new pass. Within one, the first row of each moment counts.
    restarts = (np.flatnonzero(found.steps < -GAP_FACTOR) + 1).tolist()
    passes = [own[_advancing(times[own])] for own in torch.arange(len(rows)).tensor_split(restarts)]
    duration = sum(float(times[s[-1]] - times[s[0]]) for own in passes for s in _spans(own, times))
    if duration * rate * recording.valid.numel() / len(recording) > _MOST_SAMPLES:
        raise ValueError(f"--rate {rate:g} would make over {_MOST_SAMPLES} samples")

    stamps, points, places = [], [], []
    for own in passes:
        spans, start = _spans(own, times), times[own[0]]
        clocks = [times[span] - start for span in spans]
        for span, clock, ticks in zip(spans, clocks, _ticks(clocks, rate), strict=True):
            new = (ticks / rate).clamp(clock[0], clock[-1])
            parts = [(x[..., span, :], manifold) for manifold, x in given.parts.items()]
            points.append(torch.cat([_resampled(*p, clock, new, rate, lower) for p in parts], -1))
            stamps.append(start + ticks / rate)
            places.append(np.interp(new, clock, rows[span]))
    result = dataclasses.replace(recording, times=None).with_points(torch.cat(points, -2))
    result = bare = dataclasses.replace(result, times=torch.cat(stamps))
    if carries:
        result = _in_its_own_form(result, recording, np.concatenate(places), rate)
    notes = [f"Filtering out motion faster than {rate / 2:g} Hz, which would alias."] * bool(lower)
    if result is not bare and result.source and (others := result.source.reading.left_out):
        notes.insert(0, f"Resampling {listed(others)} too.")
    skipped, gaps = len(recording) - sum(map(len, passes)), len(stamps) - len(passes)
    summary = (
        f"{len(result)} samples at {rate:g} Hz"
        + f", around {gaps} gaps" * (gaps > 0)
        + f", in {len(passes)} passes of a clock that restarts" * (len(passes) > 1)
        + f"; {skipped} whose stamps repeat or go back were not used" * (skipped > 0)
    )
    return result, notes, summary


def _advancing(times: Tensor) -> Tensor:
    return torch.cat([torch.tensor([True]), times[1:] > times.cummax(0).values[:-1]])


def _spans(rows: Tensor, times: Tensor) -> list[Tensor]:
    """The rows between gaps."""
    return _between(rows, times[rows].diff() > _longest_step(times[rows]))


def _between(rows: Tensor, gaps: Tensor) -> list[Tensor]:
    return list(rows.tensor_split((gaps.nonzero()[:, 0] + 1).tolist()))


def _longest_step(times: Tensor) -> float:
    """Any longer is a gap. Among key frames, it is long even beside their long steps."""
    if len(steps := times.diff()) == 0:
        return math.inf
    is_uneven = (steps / steps.median()).log().abs().median() > 0.2
    return GAP_FACTOR * float(np.quantile(steps, 0.9 if is_uneven else 0.5, method="lower"))


def _slack(clock: Tensor) -> float:
    """A stamp that is rounded must not cost the last sample."""
    return 0.05 * float(clock.diff().median()) if len(clock) > 1 else 0.0


def _ticks(clocks: list[Tensor], rate: float) -> list[Tensor]:
    """Those within each span. One too short for any gets the nearest, unless another has it."""
    ends = [(clock[[0, -1]] * rate).tolist() for clock in clocks]
    slacks = [_slack(clock) * rate + 1e-4 for clock in clocks]
    ticks = [
        range(math.ceil(a - s), int(b + s) + 1) for (a, b), s in zip(ends, slacks, strict=True)
    ]
    taken = {tick for own in ticks if own for tick in (own[0], own[-1])}
    for place, (first, last) in enumerate(ends):
        if not ticks[place] and (nearest := round((first + last) / 2)) not in taken:
            ticks[place] = range(nearest, nearest + 1)
            taken.add(nearest)
    return [own.start + torch.arange(len(own)).double() for own in ticks]


def _resampled(
    values: Tensor, manifold: str, clock: Tensor, new: Tensor, rate: float, lower: float | None
) -> Tensor:
    """Each joint through the samples that it has; beyond those and in long losses it is missing."""
    tracks = values.reshape(-1, *values.shape[-2:])
    result = tracks.new_full((len(tracks), len(new), tracks.shape[-1]), torch.nan)
    present, slack = ~tracks.isnan().any(-1), 1.01e-4 / rate
    groups = [slice(None)] if present.all() else [slice(k, k + 1) for k in range(len(tracks))]
    for joints in (joints for joints in groups if present[joints].any()):
        rows = present[joints][0].nonzero()[:, 0]
        # A sensor that is slower than its log leaves a steady number of rows empty.
        longest = (
            min(GAP_FACTOR * float(rows.diff().median()), _MOST_EMPTY_ROWS) if len(rows) > 1 else 0
        )
        for own in _between(rows, rows.diff() > longest):
            x, times = tracks[joints, own], clock[own]
            first, last = times[[0, -1]].tolist()
            wanted = (new >= first - slack) & (new <= last + slack)
            if wanted.any():
                x, times = filtered(x, manifold, times, lower) if lower else (x, times)
                result[joints, wanted] = resample(
                    x, manifold, times, new[wanted].clamp(first, last)
                )
    return result.reshape(*values.shape[:-2], *result.shape[1:])


def _in_its_own_form(
    new: io.Recording, old: io.Recording, places: np.ndarray, rate: float
) -> io.Recording:
    """The new motion in the old file's columns or arrays, unless those cannot tell its times."""
    if old.source is None:
        return new
    old.source.resample(new, places, rate, file := BytesIO())
    file.seek(0)
    options = old.source.options_for(new)
    options = dataclasses.replace(options, sample_rate=options.sample_rate and rate)
    with warnings.catch_warnings(action="ignore"):  # they were given for the input
        blank = files.parse(file, "the new file", options)
    times = blank.times
    if times is None or new.times is None or blank.points.shape != new.points.shape:
        return new
    if not torch.allclose(times.diff(), new.times.diff(), 1e-3, 1e-6):
        return new
    source = cast(Source, blank.source)
    source.suffix, source.reading = old.source.suffix, old.source.reading
    return dataclasses.replace(blank, rotations=new.rotations, positions=new.positions)
