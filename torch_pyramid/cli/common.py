"""What the commands on recordings share."""

import argparse
import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from tqdm import tqdm

from torch_pyramid import io
from torch_pyramid.io.files import conversion_for


def read_input(arguments: argparse.Namespace) -> io.Recording:
    """The recording that the arguments name."""
    return io.read(
        arguments.input,
        format=arguments.format,
        columns=arguments.columns,
        time_unit=arguments.time_unit,
    )


def check_output(recording: io.Recording, path: Path) -> None:
    """Refuse a suffix that cannot hold the recording, and say what a conversion leaves out."""
    conversion = conversion_for(recording, path.suffix.lower())
    if conversion is not None and recording.source is not None:
        lost = [*recording.source.template().left_out]
        lost += ["the hierarchy"] * (recording.source.format == "bvh")
        lost += ["the time stamps"] * (conversion == "kitti" and recording.times is not None)
        note = f", which leaves out {listed(lost)}" if lost else ""
        print(f"Converting {recording.source.format} to {conversion}{note}.")


def listed(names: list[str]) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], object]]:
    """Yields a function that takes the share of the work just done. Shows after two seconds."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    pace = 0.2 if sys.stderr.isatty() else 5
    with tqdm(
        total=1.0, desc=title, delay=2, bar_format=layout, leave=False, mininterval=pace, miniters=0
    ) as bar:
        yield lambda share: bar.update(min(share, 1 - bar.n))
