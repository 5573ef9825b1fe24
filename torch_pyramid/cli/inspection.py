"""`torch-pyramid inspect`."""

import argparse
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_pyramid import io
from torch_pyramid.cli.common import read_input
from torch_pyramid.denoising.inputs import Sequences
from torch_pyramid.denoising.pipeline import Denoiser
from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.settings import Settings
from torch_pyramid.io.recording import listed, pace
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.kernels.switch import kernels_if_worthwhile
from torch_pyramid.transform.layer import PseudoReversePyramid

_MOST_SAMPLES = 200_000


@torch.no_grad()
def run(arguments: argparse.Namespace) -> None:
    """Print what was read. Noise and details are those of the longest segment's moving joints."""
    recording = read_input(arguments)
    report = {"file": str(arguments.input), **_contents(recording)}
    points, valid = _longest_stretch(recording)
    report |= {"noise": None, "details": []}
    if len(points):
        with kernels_if_worthwhile(valid.numel()):
            report |= _motion(points, valid, recording.manifold)
    if arguments.plot is not None:
        if not len(points):
            raise ValueError(f"{arguments.input} has no samples to plot")
        _plot(points[0], recording.manifold, arguments.plot)
    print(json.dumps(report, indent=2, allow_nan=False) if arguments.json else _in_words(report))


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
    points = Denoiser(recording.manifold, Settings(strength=0), time_axis=1)(
        points, [points.shape[1]] * len(points), valid
    )
    moving = ((points - points[:, -1:]).abs() > 1e-12).any(-1).sum(-1) > 1
    return (points[moving], valid[moving]) if moving.any() else (points, valid)


def _motion(points: Tensor, valid: Tensor, manifold: str) -> dict[str, Any]:
    def sizes(angles: Tensor, distances: Tensor, summary: Any) -> dict[str, float | None]:
        return {
            "degrees": math.degrees(summary(angles)),
            "distance": float(summary(distances)) if manifold == "pose" else None,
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
    tracks = Sequences(geometry, None, validate=False, joints=False)(x, None, valid, None)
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
    plotting.plot_frames(points, manifold, figure=curve)
    with kernels_if_worthwhile(len(points)):
        plotting.plot_details(
            PseudoReversePyramid(manifold, validate=False)(points), figure=details
        )
    plotting.save(figure, path)


def _in_words(report: dict[str, Any]) -> str:
    def sizes(entry: dict[str, float | None]) -> str:
        return f"{entry['degrees']:.3g}°" + (
            "" if entry["distance"] is None else f", {entry['distance']:.3g} in position"
        )

    held = "poses" if report["has_positions"] else "rotations"
    lines = [
        f"{report['file']}: {report['format']}, {report['samples']} {held}"
        + (f" of {report['joints']} joints" if report["joints"] > 1 else "")
    ]
    lines.append(
        "Time: none"
        if report["duration"] is None
        else f"Time: {report['duration']:.6g} s"
        + (f" at {report['rate']:.4g} Hz" if report["rate"] else "")
    )
    if report["other_columns"]:
        lines.append(f"Other columns: {listed(report['other_columns'])}")
    gaps = [
        f"before sample {gap['before_sample']}"
        + (f" ({gap['seconds']:.3g} s)" if gap["seconds"] else "")
        for gap in report["gaps"]
    ]
    lines.append(f"Gaps: {len(gaps)}" + (f": {listed(gaps)}" if gaps else ""))
    lines.append(
        f"Missing samples: {report['missing_samples']}; duplicate stamps: "
        f"{report['duplicate_stamps']}; backward stamps: {report['backward_stamps']}"
    )
    if report["noise"] is not None:
        lines += [
            f"White noise on each axis: {sizes(report['noise'])}",
            "Details, from coarsest to finest:",
        ]
        lines += [
            f"  level {row['level']}: mean {sizes(row['mean'])}; largest {sizes(row['largest'])}"
            for row in report["details"]
        ]
    return "\n".join(lines)
