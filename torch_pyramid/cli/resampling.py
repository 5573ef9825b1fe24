"""`torch-pyramid resample`."""

import argparse
import dataclasses
import math
import warnings
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torch_pyramid import io
from torch_pyramid.cli.aliasing import filtered
from torch_pyramid.cli.common import (
    check_output,
    read_input,
    require_clock,
    samples_of,
    unrepeated_rows,
)
from torch_pyramid.io import files
from torch_pyramid.io.checked import write_checked
from torch_pyramid.io.pace import GAP_FACTOR
from torch_pyramid.io.recording import listed, pace
from torch_pyramid.sampling.resampling import resample

_MOST_SAMPLES = 50_000_000


@torch.no_grad()
def run(arguments: argparse.Namespace) -> None:
    """Write the recording at an even rate. Nothing is made up inside a gap."""
    recording, rate = read_input(arguments), arguments.rate
    require_clock(recording, arguments.input)
    rows = unrepeated_rows(recording)
    given = samples_of(recording, rows)
    found = pace(given)
    times = torch.from_numpy(found.ticks)
    lower = rate if rate < 0.95 * (given.rate or 0) else None
    # A clock that restarts begins a new pass. Within one, the first row of each moment counts.
    restarts = (np.flatnonzero(found.steps < -GAP_FACTOR) + 1).tolist()
    passes = [own[_advancing(times[own])] for own in torch.arange(len(rows)).tensor_split(restarts)]
    duration = sum(float(times[s[-1]] - times[s[0]]) for own in passes for s in _spans(own, times))
    if duration * rate * recording.valid.numel() / len(recording) > _MOST_SAMPLES:
        raise ValueError(f"--rate {rate:g} would make over {_MOST_SAMPLES} samples")

    motion, stamps, points, places = given.points, [], [], []
    for own in passes:
        spans, start = _spans(own, times), times[own[0]]
        clocks = [times[span] - start for span in spans]
        for span, clock, ticks in zip(spans, clocks, _ticks(clocks, rate), strict=True):
            new, x = (ticks / rate).clamp(clock[0], clock[-1]), motion[..., span, :]
            parts = [(x[..., :3], "euclidean")] * (given.positions is not None)
            parts.append((x[..., -4:], "quaternion"))
            points.append(torch.cat([_resampled(*p, clock, new, rate, lower) for p in parts], -1))
            stamps.append(start + ticks / rate)
            places.append(np.interp(new, clock, rows[span]))
    whole = torch.cat(points, -2)
    positions = None if given.positions is None else whole[..., :3]
    result = dataclasses.replace(
        recording, times=torch.cat(stamps), rotations=whole[..., -4:], positions=positions
    )
    result = _in_its_own_form(result, recording, np.concatenate(places), rate, arguments.output)
    check_output(result, arguments.output)
    if lower:
        print(f"Filtering out motion faster than {rate / 2:g} Hz, which would alias.")
    write_checked(arguments.output, result)
    skipped, gaps = len(recording) - sum(map(len, passes)), len(stamps) - len(passes)
    print(
        f"Wrote {arguments.output}: {len(result)} samples at {rate:g} Hz"
        + f", around {gaps} gaps" * (gaps > 0)
        + f", in {len(passes)} passes of a clock that restarts" * (len(passes) > 1)
        + f"; {skipped} whose stamps repeat or go back were not used" * (skipped > 0)
    )


def _advancing(times: Tensor) -> Tensor:
    return torch.cat([torch.tensor([True]), times[1:] > times.cummax(0).values[:-1]])


def _spans(rows: Tensor, times: Tensor) -> list[Tensor]:
    """The rows between gaps. Among key frames, a long step is no gap."""
    if len(steps := times[rows].diff()) == 0:
        return [rows]
    steps = steps / steps.median()
    gaps = [] if steps.log().abs().median() > 0.2 else (steps > GAP_FACTOR).nonzero()[:, 0].tolist()
    return list(rows.tensor_split([gap + 1 for gap in gaps]))


def _ticks(clocks: list[Tensor], rate: float) -> list[Tensor]:
    """Those within each span. One too short for any gets the nearest, unless another has it."""
    ends = [(clock[[0, -1]] * rate).tolist() for clock in clocks]
    ticks = [range(math.ceil(first - 1e-4), int(last + 1e-4) + 1) for first, last in ends]
    taken = {tick for own in ticks if own for tick in (own[0], own[-1])}
    for place, (first, last) in enumerate(ends):
        if not ticks[place] and (nearest := round((first + last) / 2)) not in taken:
            ticks[place] = range(nearest, nearest + 1)
            taken.add(nearest)
    return [own.start + torch.arange(len(own)).double() for own in ticks]


def _resampled(
    values: Tensor, manifold: str, clock: Tensor, new: Tensor, rate: float, lower: float | None
) -> Tensor:
    """Each joint through the samples that it has; beyond those it stays missing."""
    tracks = values.reshape(-1, *values.shape[-2:])
    result = tracks.new_full((len(tracks), len(new), tracks.shape[-1]), torch.nan)
    present, slack = ~tracks.isnan().any(-1), 1.01e-4 / rate
    groups = [slice(None)] if present.all() else [slice(k, k + 1) for k in range(len(tracks))]
    for joints in (joints for joints in groups if present[joints].any()):
        x, times = tracks[joints, present[joints][0]], clock[present[joints][0]]
        first, last = times[[0, -1]].tolist()
        wanted = (new >= first - slack) & (new <= last + slack)
        x, times = filtered(x, manifold, times, lower) if lower else (x, times)
        result[joints, wanted] = resample(x, manifold, times, new[wanted].clamp(first, last))
    return result.reshape(*values.shape[:-2], *result.shape[1:])


def _in_its_own_form(
    new: io.Recording, old: io.Recording, places: np.ndarray, rate: float, path: Path
) -> io.Recording:
    """The new motion in the old file's columns or arrays, unless those cannot tell its times."""
    if old.source is None or files.conversion_for(old, path.suffix.lower()) is not None:
        return new
    if (data := old.source.resampled(new, places, rate)) is None:
        return new
    options = old.source.options_for(new)
    options = dataclasses.replace(options, sample_rate=options.sample_rate and rate)
    with warnings.catch_warnings(action="ignore"):  # they were given for the input
        blank = files.parse(data, str(path), options)
    times = blank.times
    if times is None or new.times is None or blank.points.shape != new.points.shape:
        return new
    if not torch.allclose(times.diff(), new.times.diff(), 1e-3, 1e-6):
        return new
    if others := old.source.reading.left_out:
        print(f"Taking {listed(others)} from the nearest old sample.")
    blank.source.suffix = old.source.suffix  # type: ignore[union-attr]
    return dataclasses.replace(blank, rotations=new.rotations, positions=new.positions)
