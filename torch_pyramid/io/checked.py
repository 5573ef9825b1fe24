"""Write a recording, and read it back before it takes the place of any file."""

import dataclasses
import warnings
from pathlib import Path

import torch
from torch import Tensor

from torch_pyramid.io import files
from torch_pyramid.io.errors import FileFormatError
from torch_pyramid.io.options import FIXED_FORMATS, Options
from torch_pyramid.io.recording import Recording
from torch_pyramid.io.ros import bag_kind

# Stamps near today's date hold no more than this, in seconds.
_TIME_PRECISION = 1e-6


def write_checked(path: Path, recording: Recording, only_motion: bool = False) -> None:
    """As `io.write`. If the file would not give the recording back, nothing is written."""
    source = recording.source
    conversion = files.conversion_for(recording, path.suffix.lower(), None, only_motion)
    if conversion is None and source is not None:
        meant, options = source.as_held(recording), source.options_for(recording)
        precision = source.precision
    else:
        lost = {"kitti": {"times": None}, "sto": {"positions": None}}.get(str(conversion), {})
        if conversion == "npy" and recording.rotations is None:
            lost = {"times": None}
        meant, precision = dataclasses.replace(recording, **lost), 1e-9
        options = Options(
            format=conversion if conversion in FIXED_FORMATS else None,
            time_unit="ns" if conversion == "euroc" else "s",
            time_axis=int(recording.rotations is not None),
            positions=recording.rotations is None or None,
        )

    def check(written: Path) -> None:
        try:
            with warnings.catch_warnings(action="ignore"):  # they were given for the input
                fault = _difference(meant, _read_back(written, options), precision)
        except FileFormatError as cause:
            fault = f"it does not open ({str(cause).replace(str(written), path.name)})"
        if fault:
            raise ValueError(
                f"{path} was not written: read back, {fault}. Another format, such as .npz, may "
                "hold this recording"
            )

    files.write_with(path, recording, None, only_motion, check)


def _read_back(path: Path, options: Options) -> Recording:
    """From the disk, so that what is only carried along is not in memory twice."""
    if bag_kind(path) is not None:
        return files.read(path, **vars(options))
    with path.open("rb") as file:
        return files.parse(file, str(path), options)


def _difference(meant: Recording, found: Recording, precision: float) -> str | None:
    if (len(found), found.valid.numel()) != (len(meant), meant.valid.numel()):
        return f"it has {len(found)} samples of {found.valid.numel() // len(found)} bodies"
    turns = found.rotations
    if turns is not None and meant.rotations is not None:
        turns = turns.reshape(meant.rotations.shape)
        turns = torch.where((turns * meant.rotations).sum(-1, keepdim=True) < 0, -turns, turns)
    # Euler angles lose half of their digits at gimbal lock.
    parts: dict[str, tuple[Tensor | None, Tensor | None, float, float]] = {
        "rotations": (meant.rotations, turns, 0, max(10 * precision, 1e-6)),
        "positions": (meant.positions, found.positions, precision, max(precision, 1e-9)),
        "times": (meant.times, found.times, precision if precision > 1e-9 else 0, _TIME_PRECISION),
    }
    for name, (ours, theirs, rtol, atol) in parts.items():
        if ours is not None:
            if theirs is None:
                return f"it has no {name}"
            if not (same := theirs.reshape(ours.shape).isclose(ours, rtol, atol, True)).all():
                sample = int((~same).nonzero()[0, -1 if name == "times" else -2])
                return f"its {name} differ from those meant, first at sample {sample}"
    return None
