"""From files or tensors to clips: stretches of motion without gaps or missing samples."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_pyramid import io
from torch_pyramid._options import is_positive_number
from torch_pyramid._runtime import at_least_float32
from torch_pyramid.denoising.unet import how_they_differ, skeleton_of
from torch_pyramid.io.files import FORMATS
from torch_pyramid.io.recording import Recording
from torch_pyramid.manifolds import quaternions
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.poses import PoseGeometry
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.gate.gate import Gate

_SUFFIXES = {".txt", ".log", ".dat", ".trc", *(f".{name}" for name in FORMATS)}
USUAL_RATE = 100.0


class Clip(NamedTuple):
    """Points `(versions, joints, T, *point)`, the noisy version first, and their rate in Hz."""

    points: Tensor
    rate: float = USUAL_RATE
    skeleton: dict[str, Any] | None = None

    def part(self, start: int, stop: int | None) -> "Clip":
        return self._replace(points=self.points[:, :, start:stop])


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


def load_clips(
    paths: list[Path], manifold: str, skip: int, shortest: int, all_joints: bool = False
) -> list[Clip]:
    """The clips of a recording, or of aligned versions of it, without its first `skip` samples.

    Joints that never move are left out, unless `all_joints` are wanted.
    """
    recordings = [io.read(path) for path in paths]
    for path, recording in zip(paths[1:], recordings[1:], strict=True):
        if recording.valid.shape != recordings[0].valid.shape:
            raise ValueError(
                f"{paths[0]} and {path} must match sample by sample, but have the shapes "
                f"{tuple(recordings[0].valid.shape)} and {tuple(recording.valid.shape)}"
            )
    count = len(recordings[0])
    *_, motion = recordings[-1].parts.values()  # the rotations, if there are any
    motion = motion.reshape(-1, count, motion.shape[-1])[:, skip:].nan_to_num()
    moving = (motion != motion[:, :1]).flatten(1).any(1)
    if not moving.any():
        return []
    moving |= all_joints
    skeleton = skeleton_of(len(moving), recordings[0].names, recordings[0].parents)
    versions = torch.stack(
        [_points(r, manifold, p)[moving] for r, p in zip(recordings, paths, strict=True)]
    )
    present = (~versions.isnan().movedim(2, 0).flatten(1).any(1)).numpy() & (
        np.arange(count) >= skip
    )
    clips, whole = [], Clip(versions, recordings[0].rate or USUAL_RATE, skeleton)
    for segment in recordings[0].segments():
        edges = segment.start + np.flatnonzero(
            np.diff(present[segment], prepend=False, append=False)
        )
        clips += [whole.part(a, b) for a, b in edges.reshape(-1, 2).tolist() if b - a >= shortest]
    return clips


def load_folder(
    path: str, clean_path: str | None, manifold: str, skip: int, all_joints: bool
) -> list[Clip]:
    """With `all_joints`, all files must be of one skeleton. `clean_path` holds their twins."""
    clips: list[Clip] = []
    for file in recording_files(path):
        twins = [] if clean_path is None else [Path(clean_path) / file.relative_to(path)]
        if twins and not twins[0].is_file():
            raise FileNotFoundError(f"{file} has no clean partner: expected {twins[0]}")
        clips += load_clips([file, *twins], manifold, skip, SHORTEST_CLIP, all_joints)
        if all_joints and clips:
            require_one_skeleton([clips[0], clips[-1]], str(file))
    if not clips:
        raise ValueError(
            f"{path} holds no motion of at least {SHORTEST_CLIP} samples without a gap"
        )
    return clips


def require_one_skeleton(clips: list[Clip], what: str) -> None:
    first, *others = (clip.skeleton or skeleton_of(clip.points.shape[1]) for clip in clips)
    for difference in filter(None, (how_they_differ(first, other) for other in others)):
        raise ValueError(f"{what} is of another skeleton than the first clip: {difference}")


def _points(recording: io.Recording, manifold: str, path: Path) -> Tensor:
    """`(joints, T, *point)`. The sphere gets the direction of each rotation's z axis."""
    geometry, count = resolve_geometry(manifold), len(recording)
    if recording.rotations is None:
        if not geometry.is_vector():
            raise ValueError(f"{path} holds points without rotations; train on them as 'euclidean'")
        return recording.points.reshape(-1, count, recording.points.shape[-1])
    rotations = recording.rotations.reshape(-1, count, 4).movedim(-1, 0)
    if geometry.is_rotation and not geometry.has_position:
        return geometry.unpack(rotations)
    if geometry.is_direction:
        return geometry.unpack(quaternions.to_matrix(rotations)[:, 2])
    if geometry.is_covariance or (geometry.has_channels and geometry.has_angles):
        kind = "covariances" if geometry.is_covariance else "plain angles"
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


SHORTEST_CLIP = 32


def with_clip_axes(points: Tensor, geometry: Geometry) -> Tensor:
    """`(T, *point)` or `(joints, T, *point)` as `(versions, joints, T, *point)`."""
    time = Gate(geometry).time_of(points)
    if time > 2:
        raise ValueError(f"a clip must be (T, *point) or (joints, T, *point), got {points.shape}")
    return points[(None,) * (2 - time)]


def clips_from_tensors(
    given: Any,
    clean: Any,
    geometry: Geometry,
    time_axis: int | None,
    rate: float | Sequence[float],
    skip: int,
) -> list[Clip]:
    """Checked clips; see `MotionData.from_tensors`."""
    clips = _checked(given, geometry, time_axis, skip)
    if clean is not None:
        twins = _checked(clean, geometry, time_axis, skip)
        if [clip.shape for clip in clips] != [twin.shape for twin in twins]:
            raise ValueError("clean must match the clips in number and in the shape of each")
        clips = [torch.cat(pair) for pair in zip(clips, twins, strict=True)]
    rates = list(rate) if isinstance(rate, Sequence) else [rate] * len(clips)
    if len(rates) != len(clips) or not all(map(is_positive_number, rates)):
        raise ValueError(f"rate must be a positive number, or {len(clips)} of them; got {rate}")
    return [Clip(*pair) for pair in zip(clips, rates, strict=True)]


def _checked(given: Any, geometry: Geometry, time_axis: int | None, skip: int) -> list[Tensor]:
    gate, rank, clips = Gate(geometry, time_axis), geometry.point_rank, []
    whole = isinstance(given, Tensor | np.ndarray)
    for place, entry in enumerate([given] if whole else given):
        try:
            x, time, _, _ = gate(entry, "it")
            x = at_least_float32(x.detach().cpu()).movedim(time, -1 - rank)
            rows = list(x) if whole and x.dim() > rank + 1 else [x]
            if rows and rows[0].dim() > rank + 2:
                raise ValueError(
                    f"expected at most a joints axis beside time, got {tuple(x.shape)}"
                )
            if (count := x.shape[-1 - rank] - skip) < SHORTEST_CLIP:
                raise ValueError(
                    f"got {count} samples, and expected at least {SHORTEST_CLIP}; if another axis "
                    "is time, pass time_axis"
                )
        except (TypeError, ValueError) as fault:
            raise type(fault)(f"{'the clips' if whole else f'clip {place}'}: {fault}") from None
        clips += [with_clip_axes(row, geometry)[:, :, skip:] for row in rows]
    if not clips:
        raise ValueError("got no clips; expected at least one")
    return clips


_THIGH_METRES = 0.42


def joint_points(skeleton: Recording) -> Tensor:
    """`(joints, T, 3)` in the world. Files come in any unit, so the longest bone is a thigh."""
    if (points := skeleton.world().positions) is None or skeleton.positions is None:
        raise ValueError("only a BVH file says how long its bones are")
    return points * _THIGH_METRES / skeleton.positions[1:, 0].norm(dim=-1).max()
