"""Compress a recording, and measure the error on the file that was written."""

import math
import tempfile
import warnings
from pathlib import Path
from typing import cast

import torch

from torch_pyramid import io
from torch_pyramid._atomic import replacing
from torch_pyramid.codec import CodecError
from torch_pyramid.codec.sequences import Progress
from torch_pyramid.io.files import FORMATS
from torch_pyramid.io.recording import Source
from torch_pyramid.pyr import packing
from torch_pyramid.recordings.differences import ANGLE, DISTANCE, changes_between, largest_changes


def compress(
    recording: io.Recording, bounds: tuple[float, float], path: Path, progress: Progress
) -> list[float | None]:
    """Write a .pyr file within an angle and a distance. Gives the measured worst errors."""
    with replacing(path) as scratch:
        packing.pack(recording, bounds, scratch, lambda share: progress(share / 2))
        return _worst_error(scratch, recording, bounds, lambda share: progress(share / 2))


def motion_alone(recording: io.Recording) -> io.Recording:
    """As if its file had held nothing else."""
    source = cast(Source, recording.source)
    format = source.format if source.format in FORMATS else "csv"
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "motion" + (source.suffix if format == source.format else ".csv"))
        io.write(path, recording, format=format, only_motion=True)
        unit, order = "ns" if format == "euroc" else "s", "xyzw" if format == "npy" else None
        if recording.rotations is None:
            return io.read(path, time_unit=unit, time_axis=0, positions=True)
        return io.read(path, time_unit=unit, time_axis=1, order=order)


def _worst_error(
    path: Path, recording: io.Recording, bounds: tuple[float, float], progress: Progress
) -> list[float | None]:
    try:
        with packing.unpacked(path, path, progress) as decoded:
            is_alike = torch.equal(decoded.valid, recording.valid)
    except CodecError as cause:
        raise ValueError(f"nothing was written: read back, it does not decode ({cause})") from None
    changes = changes_between(recording, decoded) if is_alike else {}
    most = {ANGLE: math.degrees(bounds[0]), DISTANCE: bounds[1]}
    if not is_alike or any((errors > most[unit]).any() for unit, errors in changes.items()):
        raise ValueError("nothing was written: read back, the motion is not within the bounds")
    return largest_changes(recording, decoded)
