"""The members of an archive as bytes, so that those we do not use are kept without being read."""

import bz2
import io
import lzma
import math
import struct
import tokenize
import zipfile
import zlib

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.unpacking import unpacked_size

MOST_BYTES = 1 << 30
DAMAGE = (
    ValueError, TypeError, OSError, EOFError, SyntaxError, OverflowError, RuntimeError,
    tokenize.TokenError, zipfile.BadZipFile, zlib.error, struct.error, lzma.LZMAError,
)  # fmt: skip


def is_array_file(data: bytes) -> bool:
    """Whether the bytes open like a .npy or a .npz file."""
    return data.startswith((b"\x93NUMPY", b"PK\x03\x04"))


def members_of(data: bytes) -> dict[str, bytes]:
    """By file name. Their checksums are verified."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if (size := sum(member.file_size for member in archive.infolist())) <= MOST_BYTES:
                return {one.filename: _unpacked(archive, one, data) for one in archive.infolist()}
    except DAMAGE as cause:
        raise ValueError(f"the archive is cut short or altered ({cause})") from None
    raise ValueError(f"the archive unpacks to {size} bytes, over the limit of {MOST_BYTES}")


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo, data: bytes) -> bytes:
    """zipfile unpacks all that it reads of bzip2 and LZMA, whatever size the member claims."""
    if member.compress_type == zipfile.ZIP_BZIP2:
        start = member.header_offset + 30  # then come its name and its extra field
        start += sum(struct.unpack_from("<HH", data, start - 4))
        packed = io.BytesIO(data[start : start + member.compress_size])
        if unpacked_size(bz2.BZ2File(packed), member.file_size) > member.file_size:
            raise ValueError(f"{member.filename} holds more than it says")
    with archive.open(member) as file:
        return b"".join(iter(lambda: file.read(4096), b""))


def archive_of(members: dict[str, bytes]) -> bytes:
    """The inverse of `members_of`."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member)
    return buffer.getvalue()


def shape_of(member: bytes) -> tuple[int, ...]:
    """From the header alone, which must not claim more than is there; `()` if it is no array."""
    if not member.startswith(b"\x93NUMPY"):
        return ()
    file, formats = io.BytesIO(member), np.lib.format
    readers = formats.read_array_header_1_0, formats.read_array_header_2_0
    shape, _, dtype = readers[formats.read_magic(file)[0] != 1](file)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > len(member) - file.tell():
        raise ValueError(f"the array of the shape {shape} is cut short")
    return shape


def is_pickle(member: bytes) -> bool:
    return b"'|O'" in member[:128]


def load(member: bytes) -> Array:
    """One array."""
    shape_of(member)
    if is_pickle(member):
        raise ValueError("it holds a pickle, which could run code; save its arrays as plain .npz")
    return np.lib.format.read_array(io.BytesIO(member), allow_pickle=False)


def dump(array: object) -> bytes:
    """The inverse of `load`."""
    buffer = io.BytesIO()
    np.lib.format.write_array(buffer, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()
