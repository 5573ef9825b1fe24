"""From files to clips: stretches of motion without gaps or missing samples."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_pyramid import io
from torch_pyramid.io.files import FORMATS
from torch_pyramid.manifolds import quaternions
from torch_pyramid.manifolds.poses import PoseGeometry
from torch_pyramid.manifolds.registry import resolve_geometry

_SUFFIXES = {".txt", ".log", ".dat", *(f".{name}" for name in FORMATS)}
USUAL_RATE = 100.0


class Clip(NamedTuple):
    """Points `(versions, joints, T, *point)`, the noisy version first, and their rate in Hz."""

    points: Tensor
    rate: float = USUAL_RATE

    def part(self, start: int, stop: int | None) -> "Clip":
        return Clip(self.points[:, :, start:stop], self.rate)


def recording_files(path: str | Path) -> list[Path]:
    """A file itself, or the recordings in a folder and below it."""
    root = Path(path)
    if not root.exists():
        raise FileNotFoundError(f"no file or folder {path}")
    if root.is_file():
        return [root]
    files = [f for f in sorted(root.rglob("*")) if f.is_file() and f.suffix.lower() in _SUFFIXES]
    files = [f for f in files if not f.name.lower().startswith((".", "readme", "license"))]
    if not files:
        raise ValueError(
            f"{path} holds no recordings; expected files ending in {sorted(_SUFFIXES)}"
        )
    return files


def load_clips(paths: list[Path], manifold: str, skip: int, shortest: int) -> list[Clip]:
    """The clips of a recording, or of aligned versions of it.

    Joints that never move are left out, and so are the first `skip` samples.
    """
    recordings = [io.read(path) for path in paths]
    for path, recording in zip(paths[1:], recordings[1:], strict=True):
        if recording.rotations.shape != recordings[0].rotations.shape:
            raise ValueError(
                f"{paths[0]} and {path} must match sample by sample, but hold rotations of the "
                "shapes "
                f"{tuple(recordings[0].rotations.shape)} and {tuple(recording.rotations.shape)}"
            )
    count = len(recordings[0])
    rotations = recordings[-1].rotations.reshape(-1, count, 4)[:, skip:].nan_to_num()
    moving = (rotations != rotations[:, :1]).flatten(1).any(1)
    if not moving.any():
        return []
    versions = torch.stack(
        [_points(r, manifold, p)[moving] for r, p in zip(recordings, paths, strict=True)]
    )
    present = (~versions.isnan().movedim(2, 0).flatten(1).any(1)).numpy() & (
        np.arange(count) >= skip
    )
    clips, whole = [], Clip(versions, recordings[0].rate or USUAL_RATE)
    for segment in recordings[0].segments():
        edges = segment.start + np.flatnonzero(
            np.diff(present[segment], prepend=False, append=False)
        )
        clips += [whole.part(a, b) for a, b in edges.reshape(-1, 2).tolist() if b - a >= shortest]
    return clips


def _points(recording: io.Recording, manifold: str, path: Path) -> Tensor:
    """`(joints, T, *point)`. The sphere gets the direction of each rotation's z axis."""
    geometry, count = resolve_geometry(manifold), len(recording)
    rotations = recording.rotations.reshape(-1, count, 4).movedim(-1, 0)
    if geometry.is_rotation and not geometry.has_position:
        return geometry.unpack(rotations)
    if manifold == "sphere":
        return geometry.unpack(quaternions.to_matrix(rotations)[:, 2])
    if manifold in ("spd", "angle"):
        kind = "covariances" if manifold == "spd" else "plain angles"
        raise ValueError(
            f"recordings hold no {kind}: train {manifold!r} on generated motion, or on tensors"
        )
    if recording.positions is None:
        raise ValueError(f"{path} has no positions, which the manifold {manifold!r} needs")
    poses = recording.points.reshape(-1, count, 7).clone()
    # Training runs in float32, which map coordinates would exhaust.
    poses[..., :3] -= _first_position(poses)
    return geometry.unpack(PoseGeometry().pack(poses)) if geometry.has_position else poses[..., :3]


def _first_position(poses: Tensor) -> Tensor:
    """Rounded to whole kilometres, so that aligned versions of a recording move alike."""
    return poses[..., :3].nanmedian(1, keepdim=True).values.nan_to_num().round(decimals=-3)
