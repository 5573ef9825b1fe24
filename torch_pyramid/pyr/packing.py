"""Pack a recording, and unpack one."""

import contextlib
import dataclasses
import json
import lzma
import math
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.codec import container
from torch_pyramid.codec.container import CodecError
from torch_pyramid.codec.sequences import Progress, decode_motion, encode_motion
from torch_pyramid.io import files
from torch_pyramid.io.arrays.archive import DAMAGE
from torch_pyramid.io.options import Options
from torch_pyramid.io.recording import Recording, Source
from torch_pyramid.io.ros import bag_kind
from torch_pyramid.io.tables.by_rows import RowsSource
from torch_pyramid.pyr import blanks, holes, older
from torch_pyramid.pyr.spellings import spellings_of
from torch_pyramid.sampling.gaps import nearest_valid

_LZMA: dict[str, Any] = {
    "format": lzma.FORMAT_RAW,
    "filters": [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 1 << 23}],
}


def pack(recording: Recording, bounds: tuple[float, float], path: Path, progress: Progress) -> None:
    """`bounds` are the largest angle, in radians, and the largest distance."""
    source = cast(Source, recording.source)
    motion, decoded = _coded(recording, bounds, progress)
    told = vars(source.options_for(recording))
    options = {name: value for name, value in told.items() if value is not None}
    facts: dict[str, Any] = {
        "suffix": source.suffix,
        "options": options,
        "guesses": source.reading.guesses,
    }
    slots, points = source.slots(), recording.points
    if isinstance(source, RowsSource):
        rows = source.joints, source.samples
        facts["rows"] = [np.diff(index, prepend=0).tolist() for index in rows]
        source, points, decoded = source.table, points[rows], decoded[rows]
    shape = -1, points.shape[-2], points.shape[-1]
    turns = decoded.reshape(shape)[..., -4:].numpy()
    spellings = spellings_of(source.tracks, turns) if source.tracks else b""
    with _folder_beside(path) as folder, tempfile.TemporaryFile(dir=path.parent) as rest:
        if slots is None:
            kind = bag_kind(source.path) if source.format == "bag" else ""  # type: ignore[attr-defined]
            facts["name"] = name = f"blank{kind}"
            facts["files"] = blanks.write_blank(recording, folder / name)
        else:
            facts["text"] = holes.facts_of(slots, source.tracks, bounds)
        with lzma.open(rest, "wb", **_LZMA) as stream:
            head = json.dumps(facts | {"spellings": len(spellings)}, separators=(",", ":"))
            stream.write(head.encode() + b"\n" + spellings)
            if slots is not None:
                holes.write_with_holes(slots, points.reshape(shape).numpy(), stream)
            for name, _ in facts.get("files", ()):
                with (folder / name).open("rb") as file:
                    shutil.copyfileobj(file, stream)
        container.write_sealed(path, motion, rest)


def _coded(
    recording: Recording, bounds: tuple[float, float], progress: Progress
) -> tuple[bytes, Tensor]:
    """Within bounds that leave room for the file's own rounding."""
    filled, precision = (
        torch.cat([*map(_held, recording.parts.values())], -1),
        cast(Source, recording.source).precision,
    )
    sizes = (4 * math.pi, 2 * float(filled[..., :3].abs().max())) if precision > 1e-8 else (0, 0)
    # Rounding to a dtype that holds the original at most doubles an error.
    angle, distance = (
        max((1 - holes.ROUNDING) * bound - precision * size, 0.49 * bound)
        for bound, size in zip(bounds, sizes, strict=True)
    )
    max_angle = None if recording.rotations is None else angle
    max_distance = None if recording.positions is None else distance
    return encode_motion(filled, recording.manifold, max_angle, max_distance, progress)


def _held(part: Tensor) -> Tensor:
    """Missing samples repeat a neighbour, which costs next to nothing to code."""
    held = part.gather(-2, nearest_valid(~part.isnan().any(-1))[0].unsqueeze(-1).expand_as(part))
    return torch.eye(part.shape[-1]).to(part)[-1].where(held.isnan().any(-1, keepdim=True), held)


@contextlib.contextmanager
def _folder_beside(path: Path) -> Iterator[Path]:
    """What is unpacked may be too large for the system's own temporary folder."""
    with tempfile.TemporaryDirectory(dir=path.resolve().parent, prefix=".") as name:
        yield Path(name)


@contextlib.contextmanager
def unpacked(path: Path, beside: Path, progress: Progress) -> Iterator[Recording]:
    """The recording in a .pyr file. It can be written for as long as the block lasts."""
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        is_newest = file.read(len(container.MAGIC) + 1) == container.MAGIC + bytes(
            [container.VERSION]
        )
        if (motion := container.open_sealed(file) if is_newest else None) is None:
            yield older.unpack(path.read_bytes(), progress)
            return
        points = decode_motion(motion, progress)[1]
        folder = stack.enter_context(_folder_beside(beside))
        try:
            with warnings.catch_warnings(action="ignore"), lzma.open(file, **_LZMA) as stored:
                recording = _restored(stored, points, folder, stack)
        except (*DAMAGE, LookupError, AttributeError) as cause:
            if isinstance(cause, OSError):
                raise
            raise CodecError(older.misfit(cause)) from None
        yield recording


def _restored(
    stored: IO[bytes], points: Tensor, folder: Path, stack: contextlib.ExitStack
) -> Recording:
    facts = json.loads(stored.readline(holes.MOST_IN_A_BLOCK))
    spellings = stored.read(min(abs(facts["spellings"]), 16 * points.numel()))
    options, path = Options(**facts["options"]), folder / "restored"

    def read(path: Path) -> Recording:
        if bag_kind(path) is not None:
            return files.read(path, **vars(options))
        return files.parse(stack.enter_context(path.open("rb")), "the stored file", options)

    if "text" in facts:
        rows = tuple(np.cumsum(steps) for steps in facts.get("rows", ()))
        numbers = points.numpy()[rows].reshape(len(facts["text"]["bodies"]), -1, points.shape[-1])
        with path.open("wb") as file:
            holes.fill(stored, facts["text"], numbers, spellings, file)
        recording = read(path)
    else:
        blanks.restore_files(stored, facts["files"], folder)
        blank = read(folder / Path(facts["name"]).name)
        recording = blanks.moving(blank, points, spellings)
        if (source := cast(Source, blank.source)).format != "bag":  # its dtypes round
            source.write(recording, path, lambda _: None)
            recording = read(path)
    source = cast(Source, recording.source)
    source.suffix = str(facts["suffix"])
    source.reading = dataclasses.replace(source.reading, guesses=dict(facts["guesses"]))
    return recording
