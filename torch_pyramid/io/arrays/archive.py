"""An .npy or .npz file whose arrays are unpacked only when they are asked for."""

import bz2
import contextlib
import io
import lzma
import math
import shutil
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import IO, Any, BinaryIO

import numpy as np

from torch_pyramid.filters.laurent import Array

MOST_BYTES = 1 << 30
DAMAGE = (
    ValueError, TypeError, OSError, EOFError, SyntaxError, OverflowError, RuntimeError,
    tokenize.TokenError, zipfile.BadZipFile, zlib.error, struct.error, lzma.LZMAError,
)  # fmt: skip
_NPY = b"\x93NUMPY"
SIGNATURES = (_NPY, b"PK\x03\x04")


class Archive:
    """`shapes` has the arrays by their keys. That of an .npy file is `"rotations"`."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.is_single = file, file.read(len(_NPY)) == _NPY
        self.members = {"rotations.npy": zipfile.ZipInfo()} if self.is_single else self._verified()
        self.shapes, self.dtypes = dict[str, tuple[int, ...]](), dict[str, np.dtype[Any]]()
        for key in (name[:-4] for name in self.members if name.endswith(".npy")):
            with self._opened(f"{key}.npy") as member:
                if member.read(len(_NPY)) == _NPY and not member.seek(0):
                    self.shapes[key], _, self.dtypes[key] = _header(member)

    def _verified(self) -> dict[str, zipfile.ZipInfo]:
        try:
            with zipfile.ZipFile(self.file) as archive:
                if (size := sum(member.file_size for member in archive.infolist())) <= MOST_BYTES:
                    return {one.filename: self._whole(archive, one) for one in archive.infolist()}
        except DAMAGE as cause:
            raise ValueError(f"the archive is cut short or altered ({cause})") from None
        raise ValueError(f"the archive unpacks to {size} bytes, over the limit of {MOST_BYTES}")

    def _whole(self, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> zipfile.ZipInfo:
        """zipfile unpacks all that it reads of bzip2 and LZMA, whatever size the member claims."""
        if member.compress_type == zipfile.ZIP_BZIP2:
            self.file.seek(member.header_offset + 26)  # the sizes of its name and its extra field
            self.file.seek(sum(struct.unpack("<HH", self.file.read(4))), io.SEEK_CUR)
            packed = io.BytesIO(self.file.read(member.compress_size))
            if unpacked_size(bz2.BZ2File(packed), member.file_size) > member.file_size:
                raise ValueError(f"{member.filename} holds more than it says")
        with archive.open(member) as file:
            while file.read(4096):
                pass
        return member

    @contextlib.contextmanager
    def _opened(self, name: str) -> Iterator[IO[bytes]]:
        self.file.seek(0)
        if self.is_single:
            yield self.file
            return
        with zipfile.ZipFile(self.file) as archive, archive.open(name) as member:
            yield member

    def load(self, key: str, most: int = MOST_BYTES) -> Array:
        """One array, or as many of its first rows as fit into `most` bytes."""
        if (dtype := self.dtypes[key]).hasobject:
            raise ValueError(
                "it holds a pickle, which could run code; save its arrays as plain .npz"
            )
        with self._opened(f"{key}.npy") as member:
            shape, is_fortran, _ = _header(member)
            if shape and not is_fortran and most < MOST_BYTES:
                row = max(math.prod(shape[1:]) * dtype.itemsize, 1)
                shape = (min(shape[0], max(most // row, 1)), *shape[1:])
            size, start = math.prod(shape) * dtype.itemsize, member.tell()
            held = (
                member.seek(0, io.SEEK_END)
                if self.is_single
                else self.members[f"{key}.npy"].file_size
            )
            if size > held - member.seek(start):
                raise ValueError(f"the array of the shape {shape} is cut short")
            array = np.frombuffer(member.read(size), dtype)
        return array.reshape(shape, order="F" if is_fortran else "C")

    def save(self, file: BinaryIO, new: Mapping[str, Callable[[], Array]]) -> None:
        """With some arrays replaced. All other members keep their bytes."""
        if self.is_single:
            np.lib.format.write_array(file, new["rotations"](), allow_pickle=False)
            return
        with zipfile.ZipFile(file, "w") as archive:
            for name, old in self.members.items():
                info = zipfile.ZipInfo(name, old.date_time)
                info.compress_type, info.external_attr = old.compress_type, old.external_attr
                with archive.open(info, "w", force_zip64=True) as member:
                    if name.endswith(".npy") and name[:-4] in new:
                        np.lib.format.write_array(member, new[name[:-4]](), allow_pickle=False)
                    else:
                        with self._opened(name) as source:
                            shutil.copyfileobj(source, member)


def _header(member: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    formats = np.lib.format
    readers = formats.read_array_header_1_0, formats.read_array_header_2_0
    return readers[formats.read_magic(member)[0] != 1](member)


def save_arrays(file: BinaryIO, arrays: Iterable[tuple[str, Any]]) -> None:
    """A new archive, one array at a time. A name that is taken gets a mark."""
    with zipfile.ZipFile(file, "w") as archive:
        for key, array in arrays:
            while f"{key}.npy" in archive.NameToInfo:
                key += "_"
            with archive.open(zipfile.ZipInfo(f"{key}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def unpacked_size(stream: Any, most: int) -> int:
    """Counted in small pieces, until it passes `most`. Damage is left for the reader to name."""
    size = 0
    with contextlib.suppress(Exception), stream:
        while size <= most and (piece := stream.read(1 << 20)):
            size += len(piece)
    return size
