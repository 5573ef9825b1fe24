"""Open a bag."""

import contextlib
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from torch_pyramid.io.recording import FileFormatError, listed
from torch_pyramid.io.ros import bag_kind, storage_files
from torch_pyramid.io.ros.storage import largest_part, mcap_profile

MOST_BYTES = 1 << 28


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A reader. Whatever goes wrong inside the library is a `FileFormatError`."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            for file in storage_files(path):
                _require_readable(file)
            names = _names_for_the_library(path, Path(folder))
            with AnyReader(names, default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
                yield reader
        except Exception as cause:  # damage surfaces as errors of many libraries
            is_the_system = isinstance(cause, MemoryError) or getattr(cause, "errno", None)
            if is_the_system or isinstance(cause, FileFormatError):
                raise
            raise FileFormatError(
                f"{path}: the bag does not read ({cause}); is it cut short or altered?"
            ) from None


def _require_readable(file: Path) -> None:
    kind = bag_kind(file)
    if kind == ".mcap" and (profile := mcap_profile(file)) not in ("ros2", ""):
        raise FileFormatError(
            f"{file}: this MCAP has the profile {profile[:20]!r}, and only 'ros2' is read; "
            + ("use the ROS 1 .bag that it was made from, or " if profile == "ros1" else "")
            + "export its poses as CSV"
        )
    if kind and (size := largest_part(file, kind)[0]) > MOST_BYTES:
        raise FileFormatError(
            f"{file}: a chunk or message says that it takes {size >> 20} MiB, over the limit of "
            f"{MOST_BYTES >> 20} MiB; copy the topic of poses into a bag of its own"
        )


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
