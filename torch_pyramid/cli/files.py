"""The commands on recordings."""

import argparse
import contextlib
import dataclasses
import functools
import json
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

import torch
from tqdm import tqdm

from torch_pyramid import io
from torch_pyramid.cli.folders import Change, run_on_folder
from torch_pyramid.codec import CodecError
from torch_pyramid.denoising.settings import Settings
from torch_pyramid.io.checked import write_checked
from torch_pyramid.io.errors import listed
from torch_pyramid.io.files import conversion_for, extras_for
from torch_pyramid.io.options import Options
from torch_pyramid.pyr import packing
from torch_pyramid.recordings import cleaning, compressing, differences, inspection, resampling
from torch_pyramid.recordings.folders import is_folder_of_files


def _also_on_folders(run: Callable[[argparse.Namespace], Change]) -> Callable[..., None]:
    def command(arguments: argparse.Namespace) -> None:
        if is_folder_of_files(arguments.input):
            run_on_folder(arguments, run)
        elif arguments.report is not None:
            raise ValueError("--report is for a folder; for one recording, the command prints it")
        else:
            run(arguments)

    return command


def denoise(arguments: argparse.Namespace) -> None:
    max_angle = None if arguments.max_angle is None else math.radians(arguments.max_angle)
    settings = Settings(
        arguments.strength, arguments.model, max_angle, arguments.max_distance, arguments.cutoff
    )
    clean = cleaning.Cleaning(settings, arguments.delay, arguments.network)
    _also_on_folders(functools.partial(_denoise, clean))(arguments)


def _denoise(clean: cleaning.Cleaning, arguments: argparse.Namespace) -> Change:
    recording = _read(arguments)
    with _progress_bar("denoising") as progress:
        edited = clean(recording, progress)
    edited = _write_edited(arguments, recording, edited)
    is_held_back = 0 in (arguments.strength, arguments.max_angle, arguments.max_distance)
    is_free = arguments.cutoff is None and not is_held_back
    if is_free and differences.has_hardly_changed(recording, edited):
        print(
            "On the whole, next to nothing changed: what is rough here looks like motion. If it is "
            "jitter, name the fastest motion to keep, as in --cutoff 6, or raise --strength to 4."
        )
    if arguments.plot is not None:
        differences.plot_change(recording, edited, arguments.plot)
    return differences.largest_changes(recording, edited)


def enhance(arguments: argparse.Namespace) -> None:
    if not 0 <= arguments.fraction <= 1:
        raise ValueError(f"--fraction must lie between 0 and 1, got {arguments.fraction}")
    recording = _read(arguments)
    with _progress_bar("enhancing") as progress:
        edited = cleaning.enhanced(recording, arguments.fraction, arguments.gain, progress)
    _write_edited(arguments, recording, edited)


@_also_on_folders
def resample(arguments: argparse.Namespace) -> Change:
    recording, suffix = _read(arguments), arguments.output.suffix.lower()
    conversion = conversion_for(recording, suffix, None, arguments.only_motion)
    carries = conversion is None or bool(extras_for(recording, conversion, arguments.only_motion))
    result, notes, summary = resampling.resampled(recording, arguments.rate, carries)
    write_checked(arguments.output, result, arguments.only_motion)
    print(*notes, f"Wrote {arguments.output}: {summary}", sep="\n")
    return [None, None]


@_also_on_folders
def compress(arguments: argparse.Namespace) -> Change:
    recording = _read(arguments)
    if arguments.max_angle is None and recording.rotations is not None:
        raise ValueError("rotations need a bound on their error; pass --max-angle, such as 0.1")
    bounds = math.radians(arguments.max_angle or 1), arguments.max_distance
    if arguments.only_motion and recording.source and recording.source.format != "bvh":
        if left_out := recording.source.reading.left_out:
            _tell(arguments, f"Leaving out {listed(left_out)}.")
        recording = compressing.motion_alone(recording)
    files = arguments.input.rglob("*") if arguments.input.is_dir() else [arguments.input]
    size = sum(file.stat().st_size for file in files if file.is_file())
    with _progress_bar("compressing") as progress:
        worst = compressing.compress(recording, bounds, arguments.output, progress)
    packed = arguments.output.stat().st_size
    # What is left out is not compressed.
    ratio = "" if arguments.only_motion else f", {size / packed:.1f} times smaller than {size}"
    print(f"Wrote {arguments.output}: {packed} bytes{ratio}")
    limits = [arguments.max_angle, arguments.max_distance]
    words = [
        (f"{a:.6g}{unit}", f"{b:g}" + unit * (unit == differences.ANGLE))
        for a, b, unit in zip(worst, limits, (differences.ANGLE, differences.DISTANCE), strict=True)
        if a is not None
    ]
    errors, bound = (", ".join(column) for column in zip(*words, strict=True))
    print(f"Worst error: {errors} (bound: {bound})")
    return worst


@_also_on_folders
def decompress(arguments: argparse.Namespace) -> Change:
    with contextlib.ExitStack() as stack:
        try:
            with _progress_bar("decompressing") as progress:
                unpacked = packing.unpacked(arguments.input, arguments.output, progress)
                recording = stack.enter_context(unpacked)
        except CodecError as cause:
            raise CodecError(f"{arguments.input}: {cause}") from None
        print(f"Read {arguments.input}: {recording.describe()}")
        try:
            _check_output(recording, arguments)
        except ValueError as cause:
            guesses = recording.source is not None and recording.source.reading.guesses
            way = " on another command, after decompressing to the original's format"
            raise ValueError(f"{cause}{way * bool(guesses)}") from None
        write_checked(arguments.output, recording, arguments.only_motion)
    print(f"Wrote {arguments.output}: {len(recording)} samples")
    return [None, None]


def inspect(arguments: argparse.Namespace) -> None:
    report = {"file": str(arguments.input), **inspection.report(_read(arguments), arguments.plot)}
    print(json.dumps(report, indent=2, allow_nan=False) if arguments.json else _in_words(report))


def _read(arguments: argparse.Namespace) -> io.Recording:
    """The recording that the arguments name. One line says how it was read."""
    options = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Options)}
    recording = io.read(arguments.input, **options)
    stream = sys.stderr if getattr(arguments, "json", False) else sys.stdout
    print(f"Read {arguments.input}: {recording.describe()}", file=stream)
    if "output" in arguments and arguments.command != "compress":
        _check_output(recording, arguments)
    return recording


def _check_output(recording: io.Recording, arguments: argparse.Namespace) -> None:
    """Before the work: refuse an output that would lose something, or say what it leaves out."""
    suffix, source = arguments.output.suffix.lower(), recording.source
    conversion = conversion_for(recording, suffix, None, arguments.only_motion)
    if conversion is None or source is None:
        return
    extras = extras_for(recording, conversion, arguments.only_motion)
    lost = [] if extras else [*source.reading.left_out]
    lost += ["columns that repeat the rotation"] * bool(getattr(source, "twins", ()))
    lost += ["the time stamps"] * (
        conversion == "npy" and recording.rotations is None and recording.times is not None
    )
    lost += ["the hierarchy"] * (source.format == "bvh" and conversion != "npz")
    lost += ["the time stamps"] * (conversion == "kitti" and recording.times is not None)
    lost += ["the positions"] * (conversion == "sto" and recording.positions is not None)
    note = f", which leaves out {listed(lost)}" if lost else ""
    if conversion != source.format:
        _tell(arguments, f"Converting {source.format} to {conversion}{note}.", bool(lost))
    elif lost or conversion == "csv":
        form = " with quaternions" * (recording.rotations is not None)
        _tell(arguments, f"Writing a new {conversion} file{form}{note}.", bool(lost))


def _tell(arguments: argparse.Namespace, text: str, is_loss: bool = True) -> None:
    """A folder's run hides what each command prints, but not what is left out."""
    print(text)
    if is_loss and "losses" in arguments:
        arguments.losses.append(text)


@contextlib.contextmanager
def _progress_bar(title: str) -> Iterator[Callable[[float], object]]:
    """Yields a function that takes the share of the work just done. Shows after two seconds."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    pace = 0.2 if sys.stderr.isatty() else 5
    with tqdm(
        total=1.0, desc=title, delay=2, bar_format=layout, leave=False, mininterval=pace, miniters=0
    ) as bar:
        yield lambda share: bar.update(min(share, 1 - bar.n))


def _write_edited(
    arguments: argparse.Namespace, original: io.Recording, edited: io.Recording
) -> io.Recording:
    """Says what has changed, and gives the recording as the new file holds it."""
    write_checked(arguments.output, edited, arguments.only_motion)
    suffix, source = arguments.output.suffix.lower(), original.source
    if source is not None and conversion_for(edited, suffix, None, arguments.only_motion) is None:
        edited = source.as_held(edited)
    filled, segments = int((edited.valid & ~original.valid).sum()), len(original.segments())
    print(
        f"Wrote {arguments.output}: {len(original)} samples"
        + (f" in {segments} segments" if segments > 1 else "")
        + (f", {filled} missing ones filled" if filled else "")
    )
    print(f"Mean change: {differences.describe_change(original, edited, torch.mean)}")
    print(f"Largest change: {differences.describe_largest(original, edited)}")
    return edited


def _in_words(report: dict[str, Any]) -> str:
    def sizes(entry: dict[str, float | None]) -> str:
        units = {"degrees": differences.ANGLE, "distance": differences.DISTANCE}
        return ", ".join(
            f"{size:.3g}{units[key]}" for key, size in entry.items() if size is not None
        )

    held = "poses" if report["has_positions"] else "rotations"
    held = held if report["has_rotations"] else "points"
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
