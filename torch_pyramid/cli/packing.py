"""`torch-pyramid compress` and `torch-pyramid decompress`."""

import argparse
import contextlib
import math
import tempfile
import warnings
from pathlib import Path

import torch

from torch_pyramid import io
from torch_pyramid._atomic import replacing
from torch_pyramid.cli.common import check_output, progress_bar, read_input
from torch_pyramid.cli.differences import changes_between, describe_change
from torch_pyramid.codec import CodecError
from torch_pyramid.codec.sequences import Progress
from torch_pyramid.io.checked import write_checked
from torch_pyramid.io.files import FORMATS
from torch_pyramid.io.recording import listed
from torch_pyramid.pyr import packing


def compress(arguments: argparse.Namespace) -> None:
    """Compress a file, decode it again, and report the error that was measured."""
    bounds = math.radians(arguments.max_angle), arguments.max_distance
    recording, size = _to_pack(arguments)
    with progress_bar("compressing") as progress, replacing(arguments.output) as scratch:
        packing.pack(recording, bounds, scratch, lambda share: progress(share / 2))
        worst = _worst_error(scratch, recording, bounds, lambda share: progress(share / 2))
    packed = arguments.output.stat().st_size
    # What is left out is not compressed.
    ratio = "" if arguments.only_motion else f", {size / packed:.1f} times smaller than {size}"
    print(f"Wrote {arguments.output}: {packed} bytes{ratio}")
    limits = f"{arguments.max_angle:g}°" + (
        f", {arguments.max_distance:g}" if recording.positions is not None else ""
    )
    print(f"Worst error: {worst} (bound: {limits})")


def _to_pack(arguments: argparse.Namespace) -> tuple[io.Recording, int]:
    """The recording, and the size of its files."""
    recording, path = read_input(arguments), arguments.input
    source = recording.source
    with tempfile.TemporaryDirectory() as folder:
        if arguments.only_motion and source is not None and source.format != "bvh":
            format = source.format if source.format in FORMATS else "csv"
            path = Path(folder, "motion" + (source.suffix if format == source.format else ".csv"))
            io.write(path, recording, format=format, only_motion=True)
            if source.reading.left_out:
                print(f"Leaving out {listed(source.reading.left_out)}.")
            with warnings.catch_warnings(action="ignore"):
                unit, order = (
                    "ns" if format == "euroc" else "s",
                    "xyzw" if format == "npy" else None,
                )
                recording = io.read(path, time_unit=unit, time_axis=1, order=order)
        files = path.rglob("*") if path.is_dir() else [path]
        return recording, sum(file.stat().st_size for file in files if file.is_file())


def _worst_error(
    path: Path, recording: io.Recording, bounds: tuple[float, float], progress: Progress
) -> str:
    try:
        with packing.unpacked(path, path, progress) as decoded:
            is_alike = torch.equal(decoded.valid, recording.valid)
    except CodecError as cause:
        raise ValueError(f"nothing was written: read back, it does not decode ({cause})") from None
    changes = changes_between(recording, decoded).values() if is_alike else ()
    errors = zip(changes, (math.degrees(bounds[0]), bounds[1]), strict=False)
    if not is_alike or any((error > most).any() for error, most in errors):
        raise ValueError("nothing was written: read back, the motion is not within the bounds")
    return describe_change(recording, decoded, torch.max)


def decompress(arguments: argparse.Namespace) -> None:
    """Write the recording in a .pyr file."""
    with contextlib.ExitStack() as stack:
        try:
            with progress_bar("decompressing") as progress:
                unpacked = packing.unpacked(arguments.input, arguments.output, progress)
                recording = stack.enter_context(unpacked)
        except CodecError as cause:
            raise CodecError(f"{arguments.input}: {cause}") from None
        print(f"Read {arguments.input}: {recording.describe()}")
        try:
            check_output(recording, arguments)
        except ValueError as cause:
            guesses = recording.source is not None and recording.source.reading.guesses
            way = " on another command, after decompressing to the original's format"
            raise ValueError(f"{cause}{way * bool(guesses)}") from None
        write_checked(arguments.output, recording, arguments.only_motion)
    print(f"Wrote {arguments.output}: {len(recording)} samples")
