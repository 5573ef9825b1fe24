"""What the commands on recordings share."""

import argparse
import contextlib
import dataclasses
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import torch
from torch import Tensor
from tqdm import tqdm

from torch_pyramid import io
from torch_pyramid.io.files import conversion_for, extras_for
from torch_pyramid.io.options import Options, option
from torch_pyramid.io.recording import listed, require_settled


def read_input(arguments: argparse.Namespace) -> io.Recording:
    """The recording that the arguments name. One line says how it was read."""
    options = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Options)}
    recording = io.read(arguments.input, **options)
    stream = sys.stderr if getattr(arguments, "json", False) else sys.stdout
    print(f"Read {arguments.input}: {recording.describe()}", file=stream)
    return recording


def require_clock(recording: io.Recording, path: Path) -> None:
    require_settled(recording, "time_unit")
    if recording.times is None:
        raise ValueError(f"{path} has no clock; give its rate with {option('sample_rate')}")
    if len(recording) > 1 and recording.rate is None:
        raise ValueError(f"the clock of {path} stands still; set {option('sample_rate')}")


def unrepeated_rows(recording: io.Recording) -> Tensor:
    """The numbers of all samples but those that repeat the one before, stamp and all."""
    rows = torch.arange(len(recording))
    if recording.times is None:
        return rows
    values = recording.points.movedim(-2, 0).flatten(1)
    repeats = (recording.times.diff() == 0) & (values[1:] == values[:-1]).all(1)
    return rows[torch.cat([torch.tensor([True]), ~repeats])]


def samples_of(recording: io.Recording, rows: Tensor) -> io.Recording:
    if len(rows) == len(recording) or recording.times is None:
        return recording
    positions = None if recording.positions is None else recording.positions[..., rows, :]
    rotations = recording.rotations[..., rows, :]
    times, parents = recording.times[rows], recording.parents
    return io.Recording(times=times, rotations=rotations, positions=positions, parents=parents)


def check_output(recording: io.Recording, arguments: argparse.Namespace) -> None:
    """Before the work: refuse an output that would lose something, or say what it leaves out."""
    suffix, source = arguments.output.suffix.lower(), recording.source
    conversion = conversion_for(recording, suffix, None, arguments.only_motion)
    if conversion is None or source is None:
        return
    extras = extras_for(recording, conversion, arguments.only_motion)
    lost = [] if extras else [*source.reading.left_out]
    lost += ["columns that repeat the rotation"] * bool(getattr(source, "twins", ()))
    lost += ["the hierarchy"] * (source.format == "bvh" and conversion != "npz")
    lost += ["the time stamps"] * (conversion == "kitti" and recording.times is not None)
    lost += ["the positions"] * (conversion == "sto" and recording.positions is not None)
    note = f", which leaves out {listed(lost)}" if lost else ""
    if conversion != source.format:
        print(f"Converting {source.format} to {conversion}{note}.")
    elif lost or conversion == "csv":
        print(f"Writing a new {conversion} file with quaternions{note}.")


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], object]]:
    """Yields a function that takes the share of the work just done. Shows after two seconds."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    pace = 0.2 if sys.stderr.isatty() else 5
    with tqdm(
        total=1.0, desc=title, delay=2, bar_format=layout, leave=False, mininterval=pace, miniters=0
    ) as bar:
        yield lambda share: bar.update(min(share, 1 - bar.n))
