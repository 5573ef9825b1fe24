"""Arrays and bags are stored as their own files, in which nothing moves."""

import shutil
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.io.recording import Recording, Source
from torch_pyramid.pyr.spellings import respell

# A pose that every form spells in its own way, so that the form is still told from the values.
_STILL = torch.tensor([0, 0, 0, 0.2, 0.4, 0.4, 0.8], dtype=torch.float64)


def write_blank(recording: Recording, path: Path) -> list[tuple[str, int]]:
    """The file or folder, and the name and size of each file that it has made."""
    points = recording.points
    still = _STILL[-points.shape[-1] :].expand_as(points)
    source = cast(Source, recording.source)
    source.write(recording.with_points(_where_present(points, still)), path, lambda _: None)
    files = sorted(file for file in path.parent.rglob("*") if file.is_file())
    return [(file.relative_to(path.parent).as_posix(), file.stat().st_size) for file in files]


def _where_present(old: Tensor, new: Tensor) -> Tensor:
    """Rotations and positions are missing apart."""
    parts = (part.tensor_split([-4], -1) for part in (old, new))
    kept = (a.where(a.isnan().any(-1, keepdim=True), b) for a, b in zip(*parts, strict=True))
    return torch.cat([*kept], -1)


def restore_files(stored: IO[bytes], files: list[Any], folder: Path) -> None:
    if (total := sum(abs(size) for _, size in files)) > shutil.disk_usage(folder).free:
        raise OSError(f"it unpacks to {total} bytes, and {folder.parent} has no room for those")
    for name, size in files:
        if not (path := (folder / name).resolve()).is_relative_to(folder.resolve()):
            raise ValueError(f"the name {name!r} leads out of its folder")
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(stored.read(min(1 << 20, size - k)) for k in range(0, size, 1 << 20))


def moving(blank: Recording, points: Tensor, spellings: bytes) -> Recording:
    """The blank with the decoded motion."""
    tracks, points = cast(Source, blank.source).tracks, points.reshape(blank.points.shape)
    if not tracks:
        return blank.with_points(_where_present(blank.points, points))
    before = [track.numbers for track in tracks]
    respell(tracks, points.view(len(tracks), len(blank), -1)[..., -4:].numpy(), spellings)
    lost = blank.turns.isnan().any(-1).reshape(len(tracks), -1, 1).numpy()
    for track, numbers, is_lost in zip(tracks, before, lost, strict=True):
        track.numbers = np.where(is_lost, numbers, track.numbers)
    return blank.with_points(_where_present(blank.points, points))
