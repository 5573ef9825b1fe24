"""`torch-pyramid compress` and `torch-pyramid decompress`."""

import argparse
import math
from pathlib import Path

import torch

from torch_pyramid import io
from torch_pyramid._atomic import replacing
from torch_pyramid.cli.common import check_output, progress_bar, read_input
from torch_pyramid.cli.differences import changes_between, describe_change
from torch_pyramid.codec import CodecError
from torch_pyramid.codec.sequences import Progress
from torch_pyramid.io.checked import write_checked
from torch_pyramid.io.pyr import packing
from torch_pyramid.io.recording import listed


def compress(arguments: argparse.Namespace) -> None:
    """Compress a file, decode it again, and report the error that was measured."""
    recording, path = read_input(arguments), arguments.input
    original_size = sum(
        file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path])
    )
    with progress_bar("compressing") as progress:
        bounds = math.radians(arguments.max_angle), arguments.max_distance
        data, left_out = packing.pack(recording, *bounds, lambda share: progress(share / 2))
        with replacing(arguments.output) as scratch:
            scratch.write_bytes(data)
            decoded = _read_back(scratch, recording, bounds, lambda share: progress(share / 2))
    if decoded.source is not None:
        decoded = decoded.source.as_held(decoded)
    print(
        f"Wrote {arguments.output}: {len(data)} bytes, {original_size / len(data):.1f} times "
        f"smaller than {original_size}"
    )
    limits = f"{arguments.max_angle:g}°" + (
        f", {arguments.max_distance:g}" if recording.positions is not None else ""
    )
    print(f"Worst error: {describe_change(recording, decoded, torch.max)} (bound: {limits})")
    if left_out:
        print(f"Left out {len(left_out)} other columns: {listed(left_out)}")


def _read_back(
    path: Path, recording: io.Recording, bounds: tuple[float, float], progress: Progress
) -> io.Recording:
    try:
        decoded = packing.unpack(path.read_bytes(), progress)
    except CodecError as cause:
        raise ValueError(f"nothing was written: read back, it does not decode ({cause})") from None
    errors = zip(
        changes_between(recording, decoded).values(),
        (math.degrees(bounds[0]), bounds[1]),
        strict=False,
    )
    if not torch.equal(decoded.valid, recording.valid) or any(
        (e > most).any() for e, most in errors
    ):
        raise ValueError("nothing was written: read back, the motion is not within the bounds")
    return decoded


def decompress(arguments: argparse.Namespace) -> None:
    """Write the recording in a .pyr file."""
    try:
        with progress_bar("decompressing") as progress:
            recording = packing.unpack(arguments.input.read_bytes(), progress)
    except CodecError as cause:
        raise CodecError(f"{arguments.input}: {cause}") from None
    print(f"Read {arguments.input}: {recording.describe()}")
    check_output(recording, arguments.output)
    write_checked(arguments.output, recording)
    print(f"Wrote {arguments.output}: {len(recording)} samples")
