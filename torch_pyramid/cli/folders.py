"""Run a command on each recording of a folder."""

import argparse
import contextlib
import io
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

from tqdm import tqdm

from torch_pyramid.io.ros import BAG_SUFFIXES
from torch_pyramid.pyr import packing
from torch_pyramid.recordings.folders import SUFFIXES, Report, recordings_in

# The largest angle and distance by which a command has changed a recording, where it can tell.
Change = list[float | None]


def run_on_folder(
    arguments: argparse.Namespace, run: Callable[[argparse.Namespace], Change]
) -> None:
    """Outputs that exist count as done, since each is written whole or not at all."""
    folder, output = arguments.input, arguments.output
    if output.resolve() == folder.resolve() or output.is_file():
        raise ValueError(f"the output of a folder must be another folder, and {output} is not")
    if getattr(arguments, "plot", None):
        raise ValueError("--plot draws one recording; for a folder, pass --report")
    skipped = [path.resolve() for path in (output, arguments.report) if path is not None]
    suffixes = {".pyr"} if arguments.command == "decompress" else SUFFIXES
    sources = [*recordings_in(folder, suffixes, skipped)]
    if not sources:
        raise ValueError(f"{folder} holds no files that end in {', '.join(sorted(suffixes))}")
    output.mkdir(parents=True, exist_ok=True)
    targets = {path: _target(path, folder, output, arguments.command) for path in sources}
    _require_apart(targets)
    done = [] if arguments.force else [path for path in sources if targets[path].exists()]
    report, failures = Report(arguments.report, arguments.force), 0
    report.start([path.relative_to(folder) for path in done])
    waiting = sorted({*sources} - {*done})
    for path in tqdm(
        waiting, arguments.command, unit="file", mininterval=0.2 if sys.stderr.isatty() else 5
    ):
        own = {"input": path, "output": targets[path], "losses": []}
        change, error, said = _attempt(run, argparse.Namespace(**vars(arguments) | own))
        for text in said:
            tqdm.write(f"warning: {path}: {text.removeprefix(f'{path}: ')}", sys.stderr)
        if error:
            tqdm.write(f"error: {path}: {error}", sys.stderr)
        report.add(path.relative_to(folder), change, error, said)
        failures += bool(error)
    kept = f", and {len(done)} were there already; --force does those again" * bool(done)
    print(f"Wrote {len(waiting) - failures} files to {output}{kept}")
    if failures:
        raise ValueError(f"{failures} of {len(sources)} files failed")


def _attempt(
    run: Callable[[argparse.Namespace], Change], arguments: argparse.Namespace
) -> tuple[Change, str, list[str]]:
    """The change, the error if there was one, and the warnings. It prints nothing."""
    change: Change = [None, None]
    error, silence = "", io.StringIO()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        try:
            arguments.output.parent.mkdir(parents=True, exist_ok=True)
            with contextlib.redirect_stdout(silence), contextlib.redirect_stderr(silence):
                change = run(arguments)
        except Exception as cause:  # whatever is wrong with one file, the others go on
            error = str(cause).removeprefix(f"{arguments.input}: ") or type(cause).__name__
    messages = [str(warning.message) for warning in said]
    return change, error, [*dict.fromkeys(messages + arguments.losses)]


def _target(path: Path, folder: Path, output: Path, command: str) -> Path:
    name = output / path.relative_to(folder)
    if command != "decompress":
        is_bag = command == "resample" and (path.is_dir() or (path.suffix in BAG_SUFFIXES))
        return name.with_name(name.name + (".pyr" if command == "compress" else ".csv" * is_bag))
    suffix = ""
    if Path(name.stem).suffix.lower() not in SUFFIXES:  # as `walk.pyr`, from a single command
        unpacked = packing.unpacked(path, output / path.name, lambda _: None)
        with contextlib.suppress(ValueError, OSError), unpacked as recording:  # faults come later
            suffix = recording.source.suffix if recording.source else ".npz"
    return name.with_name(name.stem + suffix)


def _require_apart(targets: dict[Path, Path]) -> None:
    taken = {path.resolve() for path in targets}
    for source, target in targets.items():
        if target.resolve() in taken:
            raise ValueError(f"the output of {source} would replace {target}; name another folder")
        taken.add(target.resolve())
