"""What a recording holds: gaps, noise and details."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_pyramid import io
from torch_pyramid.denoising.pipeline import Pipeline
from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.settings import Settings
from torch_pyramid.denoising.tracks import TrackPacker
from torch_pyramid.io.recording import pace
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.kernels.switch import kernels_if_worthwhile
from torch_pyramid.transform.layer import PseudoReversePyramid

_MOST_SAMPLES = 200_000


@torch.no_grad()
def report(recording: io.Recording, plot: Path | None) -> dict[str, Any]:
    """Noise and details are those of the longest segment's moving joints. `plot` draws those."""
    points, valid = _longest_stretch(recording)
    found: dict[str, Any] = _contents(recording) | {"noise": None, "details": []}
    if len(points):
        with kernels_if_worthwhile(valid.numel()):
            found |= _motion(points, valid, recording.manifold)
    if plot is not None:
        if not len(points):
            raise ValueError("the recording has no samples to plot")
        _plot(points[0], recording.manifold, plot)
    return found


def _contents(recording: io.Recording) -> dict[str, Any]:
    source, account = recording.source, pace(recording)
    times, steps = None if recording.times is None else account.ticks, account.steps
    seconds = None if times is None else np.diff(times)
    stamped = steps if recording.times is None else recording.times.diff()
    breaks = [
        {
            "before_sample": segment.start,
            "seconds": None if seconds is None else float(seconds[segment.start - 1]),
        }
        for segment in recording.segments()[1:]
    ]
    return {
        "read": recording.describe(),
        "format": source and source.format,
        "samples": len(recording),
        "joints": recording.valid.numel() // len(recording),
        "names": recording.names,
        "has_rotations": recording.rotations is not None,
        "has_positions": recording.positions is not None,
        "other_columns": list(source.reading.left_out) if source else [],
        "duration": None if times is None else float(times.max() - times.min()),
        "rate": recording.rate,
        "missing_samples": int((~recording.valid).sum()),
        "duplicate_stamps": int((stamped == 0).sum()),
        "backward_stamps": int((stamped < 0).sum()),
        "gaps": [gap for gap in breaks if steps[int(gap["before_sample"] or 0) - 1] > 0],
        "segments": len(breaks) + 1,
    }


def _longest_stretch(recording: io.Recording) -> tuple[Tensor, Tensor]:
    segment = max(recording.segments(), key=lambda part: part.stop - part.start)
    points = recording.points.reshape(-1, len(recording), recording.points.shape[-1])[:, segment]
    points = points[:, : max(1024, _MOST_SAMPLES // len(points))]
    valid = ~points.isnan().any(-1)
    points, valid = points[valid.any(-1)], valid[valid.any(-1)]
    points = Pipeline(recording.manifold, Settings(strength=0), time_axis=1)(
        points, [points.shape[1]] * len(points), valid
    )
    moving = ((points - points[:, -1:]).abs() > 1e-12).any(-1).sum(-1) > 1
    return (points[moving], valid[moving]) if moving.any() else (points, valid)


def _motion(points: Tensor, valid: Tensor, manifold: str) -> dict[str, Any]:
    def sizes(angles: Tensor, distances: Tensor, summary: Any) -> dict[str, float | None]:
        return {
            "degrees": None if manifold == "euclidean" else math.degrees(summary(angles)),
            "distance": None if manifold == "quaternion" else float(summary(distances)),
        }

    noise = _white_noise(points, valid, manifold)
    details = PseudoReversePyramid(manifold, validate=False)(points).details
    norms = [(detail[..., -3:].norm(dim=-1), detail[..., :3].norm(dim=-1)) for detail in details]
    return {
        "noise": sizes(noise[-1], noise[0], torch.median),
        "details": [
            {
                "level": level + 1,
                "mean": sizes(*pair, torch.mean),
                "largest": sizes(*pair, torch.max),
            }
            for level, pair in enumerate(norms)
        ],
    }


def _white_noise(x: Tensor, valid: Tensor, manifold: str) -> Tensor:
    """The RMS on one axis, `(G, N)`, by fourth differences. Spikes and jumps are left out."""
    geometry = resolve_geometry(manifold)
    tracks = TrackPacker(geometry, None, validate=False, joints=False)(x, None, valid, None)
    repair = Repair(geometry)
    neighbours = repair.neighbours(tracks.points, tracks.lengths)
    roughness, sound = repair.roughness(neighbours, tracks.usable)
    energy = roughness.square().mean(0).masked_fill(sound == 0, torch.nan)
    usual = energy.nanmedian(-1, keepdim=True).values
    return energy.masked_fill(energy > 7 * usual, torch.nan).nanmean(-1).nan_to_num().sqrt()


def _plot(points: Tensor, manifold: str, path: Path) -> None:
    from matplotlib.figure import Figure

    from torch_pyramid import plotting

    figure = Figure((14, 5.5), layout="constrained")
    curve, details = figure.subfigures(1, 2, squeeze=False, width_ratios=(2, 3))[0]
    if manifold == "euclidean":
        axes = curve.subplots()
        axes.plot(points, linewidth=1, label=list("xyz")[: points.shape[1]])
        axes.set(title="The first point", xlabel="sample")
        axes.legend()
    else:
        plotting.plot_frames(points, manifold, figure=curve)
    with kernels_if_worthwhile(len(points)):
        plotting.plot_details(
            PseudoReversePyramid(manifold, validate=False)(points), figure=details
        )
    plotting.save(figure, path)
