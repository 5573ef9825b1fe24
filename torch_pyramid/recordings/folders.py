"""The recordings in a folder, and a report on what became of each."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from torch_pyramid._atomic import replacing
from torch_pyramid.io.files import FORMATS
from torch_pyramid.io.ros import BAG_SUFFIXES, bag_kind, own_files, storage_files

SUFFIXES = {".txt", ".log", ".dat", ".trc", *BAG_SUFFIXES, *(f".{name}" for name in FORMATS)}
COLUMNS = ("file", "status", "largest_degrees", "largest_distance", "error", "warnings")
_ENCODING = {"encoding": "utf-8-sig", "errors": "surrogateescape", "newline": ""}  # as Excel needs


def is_folder_of_files(path: Path) -> bool:
    """A ROS 2 bag is a folder too, but one recording."""
    if not path.is_dir():
        return False
    if bag_kind(path) is None:
        return True
    # Without its metadata, a bag is known by holding nothing but its parts, numbered from 0.
    stems = {own.stem for own in path.iterdir() if own.is_dir() or own.suffix.lower() in SUFFIXES}
    parts = {file.stem for file in storage_files(path)}
    name = min(parts, default="").rpartition("_")[0]
    is_split = stems | parts == {f"{name}_{number}" for number in range(len(parts))}
    return not (own_files(path) or is_split)


def recordings_in(folder: Path, suffixes: set[str], skipped: list[Path]) -> Iterator[Path]:
    """In order of their names, without hidden files, notes on the data, and what is `skipped`."""
    for path in sorted(folder.iterdir()):
        if path.name.lower().startswith((".", "readme", "licen")) or path.resolve() in skipped:
            continue
        try:
            if is_folder_of_files(path):  # a link may lead back to where it starts
                yield from recordings_in(path, suffixes, [*skipped, folder.resolve()])
            elif path.suffix.lower() in suffixes or (path.is_dir() and ".bag" in suffixes):
                yield from [] if _is_report(path) else [path]
        except OSError:  # reading it fails again, and is then reported like any bad file
            yield path


def _is_report(path: Path) -> bool:
    if path.suffix.lower() != ".csv" or path.is_dir():
        return False
    with path.open(**_ENCODING) as file:  # type: ignore[call-overload]
        return file.readline(200).strip() == ",".join(COLUMNS)


class Report:
    """A CSV file with a row for each recording. It is whole after every row, and can be resumed."""

    def __init__(self, path: Path | None, may_replace: bool) -> None:
        self.path, self.earlier = path, {}
        if path is not None and path.exists():
            with path.open(**_ENCODING) as file:  # type: ignore[call-overload]
                header, *rows = [*csv.reader(file)] or [[]]
            if tuple(header) != COLUMNS and not may_replace:
                raise ValueError(f"{path} exists, and is no report; pass --force to replace it")
            self.earlier = {row[0]: row for row in rows if row[1:2] == ["done"]}

    def start(self, kept: list[Path]) -> None:
        """With a row for each of the files that an earlier run has done."""
        if self.path is not None:
            with replacing(self.path) as scratch, scratch.open("w", **_ENCODING) as file:  # type: ignore[call-overload]
                rows = (self.earlier.get(n, [n, "done before"]) for n in map(_as_name, kept))
                csv.writer(file).writerows(
                    [COLUMNS, *(row + [""] * (6 - len(row)) for row in rows)]
                )

    def add(self, name: Path, change: list[float | None], error: str, warnings: list[str]) -> None:
        if self.path is not None:
            sizes = ["" if size is None else f"{size:.6g}" for size in change]
            words = [re.sub(r"^(?=[=+@\s-])", "'", text) for text in (error, "; ".join(warnings))]
            with self.path.open("a", **_ENCODING) as file:  # type: ignore[call-overload]
                csv.writer(file).writerow(
                    [_as_name(name), "failed" if error else "done", *sizes, *words]
                )


def _as_name(path: Path) -> str:
    """A spreadsheet would run `=1+1.txt`, and take `2024-01-05` for a date. `./` keeps text."""
    name = path.as_posix()
    return name if name[0].isalpha() and path.suffix else f"./{name}"
