"""`torch-pyramid resample`."""

import argparse
import dataclasses

import numpy as np
import torch
from torch import Tensor

from torch_pyramid import io
from torch_pyramid.cli.aliasing import filtered
from torch_pyramid.cli.common import check_output, read_input
from torch_pyramid.io.checked import write_checked
from torch_pyramid.io.options import option
from torch_pyramid.io.recording import pace
from torch_pyramid.sampling.resampling import resample

_MOST_SAMPLES = 50_000_000


@torch.no_grad()
def run(arguments: argparse.Namespace) -> None:
    """Write the recording at an even rate. Nothing is made up inside a gap."""
    recording, rate = read_input(arguments), arguments.rate
    times = recording.times
    if times is None:
        raise ValueError(
            f"{arguments.input} has no clock; give its rate with {option('sample_rate')}"
        )
    if len(times) > 1 and recording.rate is None:
        raise ValueError(
            f"the clock of {arguments.input} stands still; set {option('sample_rate')}"
        )
    times = torch.from_numpy(pace(recording).ticks)
    # Where stamps go back, the first pass over each moment counts.
    fresh = torch.cat([torch.tensor([True]), times[1:] > times.cummax(0).values[:-1]])
    kept = dataclasses.replace(
        recording, times=times[fresh], rotations=recording.rotations[..., fresh, :],
        positions=None if recording.positions is None else recording.positions[..., fresh, :],
    )  # fmt: skip
    clock = times[fresh] - times[0]
    spans = _spans(kept, clock)
    if sum(b - a for a, b in spans) * rate * recording.valid.numel() / len(times) > _MOST_SAMPLES:
        raise ValueError(f"--rate {rate:g} would make over {_MOST_SAMPLES} samples")
    ticks = [
        torch.arange(int(np.ceil(a * rate - 1e-4)), int(b * rate + 1e-4) + 1).double()
        for a, b in spans
    ]
    new, lower = torch.cat(ticks) / rate, rate if rate < 0.95 * (kept.rate or 0) else None
    rotations, positions = _resampled(kept.rotations, "quaternion", clock, new, spans, lower), None
    if kept.positions is not None:
        positions = _resampled(kept.positions, "euclidean", clock, new, spans, lower)
    result = dataclasses.replace(
        recording, times=times[0] + new, rotations=rotations, positions=positions
    )
    check_output(result, arguments.output)
    if lower:
        print(
            f"Filtering out motion faster than {rate / 2:g} Hz, which would alias at {rate:g} Hz."
        )
    write_checked(arguments.output, result)
    skipped = int((~fresh).sum())
    print(
        f"Wrote {arguments.output}: {len(result)} samples at {rate:g} Hz"
        + f", around {len(spans) - 1} gaps" * (len(spans) > 1)
        + f"; {skipped} whose stamps repeat or go back were not used" * (skipped > 0)
    )


def _spans(recording: io.Recording, clock: Tensor) -> list[tuple[float, float]]:
    """From and to when there are samples. Among key frames, a long step is no gap."""
    steps = clock.diff()
    uneven = len(steps) and (steps / steps.median()).log().abs().median() > 0.2
    parts = [slice(0, len(clock))] if uneven else recording.segments()
    return [(float(clock[part.start]), float(clock[part.stop - 1])) for part in parts]


def _resampled(
    values: Tensor, manifold: str, clock: Tensor, new: Tensor, spans: list[tuple[float, float]],
    lower_rate: float | None,
) -> Tensor:  # fmt: skip
    """Each joint through the samples that it has; beyond those it stays missing."""
    tracks = values.reshape(-1, *values.shape[-2:])
    result = tracks.new_full((len(tracks), len(new), tracks.shape[-1]), torch.nan)
    present = ~tracks.isnan().any(-1)
    slack = 1.01e-4 * float(new.diff().min()) if len(new) > 1 else 1e-9
    groups = [slice(None)] if present.all() else [slice(k, k + 1) for k in range(len(tracks))]
    for start, stop in spans:
        for joints in groups:
            given = (clock >= start) & (clock <= stop) & present[joints][0]
            if given.any():
                first, last = clock[given][[0, -1]].tolist()
                wanted = (new >= first - slack) & (new <= last + slack)
                x, times = tracks[joints, given], clock[given]
                if lower_rate:
                    x, times = filtered(x, manifold, times, lower_rate)
                result[joints, wanted] = resample(
                    x, manifold, times, new[wanted].clamp(first, last)
                )
    return result.reshape(*values.shape[:-2], len(new), -1)
