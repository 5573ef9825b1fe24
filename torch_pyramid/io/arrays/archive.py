"""The members of an archive as bytes, so that those we do not use are kept without being read."""

import io
import math
import tokenize
import zipfile
import zlib

import numpy as np

from torch_pyramid.filters.laurent import Array

MOST_BYTES = 1 << 30
DAMAGE = (
    ValueError, TypeError, OSError, EOFError, SyntaxError, OverflowError, RuntimeError,
    tokenize.TokenError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def is_array_file(data: bytes) -> bool:
    """Whether the bytes open like a .npy or a .npz file."""
    return data.startswith((b"\x93NUMPY", b"PK\x03\x04"))


def members_of(data: bytes) -> dict[str, bytes]:
    """By file name. Their checksums are verified."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if (size := sum(member.file_size for member in archive.infolist())) <= MOST_BYTES:
                return {
                    member.filename: archive.open(member).read(member.file_size + 1)
                    for member in archive.infolist()
                }
    except DAMAGE as cause:
        raise ValueError(f"the archive is cut short or altered ({cause})") from None
    raise ValueError(f"the archive unpacks to {size} bytes, over the limit of {MOST_BYTES}")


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
    first = formats.read_magic(file)[0] == 1
    shape, _, dtype = (formats.read_array_header_1_0 if first else formats.read_array_header_2_0)(
        file
    )
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > len(member) - file.tell():
        raise ValueError(f"the array of the shape {shape} is cut short")
    return shape


def load(member: bytes) -> Array:
    """One array."""
    shape_of(member)
    if b"'|O'" in member[:128]:
        raise ValueError("it holds a pickle, which could run code; save its arrays as plain .npz")
    return np.lib.format.read_array(io.BytesIO(member), allow_pickle=False)


def dump(array: object) -> bytes:
    """The inverse of `load`."""
    buffer = io.BytesIO()
    np.lib.format.write_array(buffer, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()
