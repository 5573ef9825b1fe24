"""Open a bag."""

import contextlib
import io
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from torch_pyramid.io.arrays.archive import unpacked_size
from torch_pyramid.io.errors import FileFormatError, listed
from torch_pyramid.io.ros import bag_kind, storage_files
from torch_pyramid.io.ros.storage import UNPACKERS, attachments_in, chunks_of, mcap_profile

# Of one chunk or message; and for each byte of a bag, beyond four of those.
MOST_BYTES, _MOST_GROWTH = 1 << 28, 10_000


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A reader. Whatever goes wrong inside the library is a `FileFormatError`."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            names = _names_for_the_library(path, Path(folder))
            _require_within_limits(path, Path(folder))
            with AnyReader(names, default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
                yield reader
        except Exception as cause:  # damage surfaces as errors of many libraries
            is_the_system = isinstance(cause, MemoryError) or getattr(cause, "errno", None)
            if is_the_system or isinstance(cause, FileFormatError):
                raise
            raise FileFormatError(
                f"{path}: the bag does not read ({cause}); is it cut short or altered?"
            ) from None


def packing_of(path: Path) -> str:
    """`"file"` or `"message"`, if a ROS 2 folder compresses those."""
    if not (metadata := path / "metadata.yaml").is_file():
        return ""
    facts = yaml.safe_load(metadata.read_bytes())["rosbag2_bagfile_information"]
    return str(facts.get("compression_mode")).lower()


def attachments_of(path: Path) -> list[str]:
    files = (file for file in storage_files(path) if bag_kind(file) == ".mcap")
    return [f"the attachment {name}" for file in files for name in attachments_in(file)]


def _require_within_limits(path: Path, scratch: Path) -> None:
    """rosbags unpacks without a limit, so all is unpacked here first, in pieces."""
    files = [*path.iterdir()] if path.is_dir() else [path]
    room = 4 * MOST_BYTES + _MOST_GROWTH * sum(file.stat().st_size for file in files)
    for size, is_whole_file in _sizes(path, scratch, room):
        room -= size
        if room < 0 or (size > MOST_BYTES and not is_whole_file):
            raise FileFormatError(
                f"{path}: unpacked, it is over the limit of {MOST_BYTES >> 20} MiB for a chunk or "
                f"of {_MOST_GROWTH} times its size in all; copy the poses into a bag of their own"
            )


def _sizes(path: Path, scratch: Path, room: int) -> Iterator[tuple[int, bool]]:
    files, packing = storage_files(path), packing_of(path)
    for packed in path.glob("*.zstd") if packing == "file" else ():
        yield unpacked_size(UNPACKERS[b"zstd"](packed), room), True
        files.append(scratch / packed.stem)
        with UNPACKERS[b"zstd"](packed) as stream, files[-1].open("wb") as plain:
            shutil.copyfileobj(stream, plain)
    for file in files:
        kind = bag_kind(file) or ""
        if kind == ".mcap" and (profile := mcap_profile(file)) not in ("ros2", ""):
            raise FileFormatError(
                f"{file}: this MCAP has the profile {profile[:20]!r}, and only 'ros2' is read; "
                + ("use the ROS 1 .bag that it was made from, or " if profile == "ros1" else "")
                + "export its poses as CSV"
            )
        for name, claimed, start in chunks_of(file, kind):
            found = unpacked_size(UNPACKERS[name](start), MOST_BYTES) if name in UNPACKERS else 0
            yield max(claimed, found), False
    if packing == "message":
        with AnyReader(files, default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as raw:
            for *_, data in raw.messages():
                yield unpacked_size(UNPACKERS[b"zstd"](io.BytesIO(data)), MOST_BYTES), False


def _names_for_the_library(path: Path, scratch: Path) -> list[Path]:
    """It goes by suffixes, and needs a folder's metadata."""
    kind = bag_kind(path)
    if kind == "" and not (path / "metadata.yaml").is_file():
        files = storage_files(path)
        if len({re.sub(r"_\d+$", "", file.stem) for file in files}) > 1:
            names = listed([file.name for file in files])
            raise FileFormatError(f"{path} has no metadata.yaml; name one of its files: {names}")
        return files
    if kind is None or path.suffix == kind or (kind == "" and path.suffix != ".bag"):
        return [path]
    alias = scratch / f"bag{kind}"
    try:
        alias.symlink_to(path.resolve())
    except OSError:  # on Windows a link needs a privilege
        (shutil.copyfile if kind else shutil.copytree)(path, alias)
    return [alias]
