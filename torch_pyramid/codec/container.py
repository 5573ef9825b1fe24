"""The .pyr container: a version, byte sections and a checksum. docs/formats.md specifies it."""

import io
import itertools
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import IO

MAGIC = b"\x89PYR"
VERSION = 4
_ALTERED = "the checksum does not match: the data is cut short or altered"


class CodecError(ValueError):
    """Data that is not a whole, unaltered .pyr file that this release can read."""


def varints(numbers: Iterable[int]) -> bytes:
    """Unsigned integers, seven bits to a byte and the lowest first."""
    out = bytearray()
    for number in numbers:
        while number > 127:
            out.append(number & 127 | 128)
            number >>= 7
        out.append(number)
    return bytes(out)


class Reader:
    """Reads bytes and varints, and refuses to run past the end."""

    def __init__(self, data: bytes) -> None:
        self.data, self.place = data, 0

    def take(self, count: int) -> bytes:
        if self.place + count > len(self.data):
            raise CodecError("the data is damaged: a part runs past the end")
        self.place += count
        return self.data[self.place - count : self.place]

    def varint(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            byte = self.take(1)[0]
            number |= (byte & 127) << shift
            if byte < 128:
                return number
        raise CodecError("the data is damaged: a number does not end")

    def sections(self) -> list[bytes]:
        """The rest, as parts that each follow their length."""
        parts = []
        while self.place < len(self.data):
            parts.append(self.take(self.varint()))
        return parts


def join(sections: Iterable[bytes]) -> bytes:
    """Each part after its length."""
    return b"".join(varints([len(section)]) + section for section in sections)


def seal(sections: Iterable[bytes]) -> bytes:
    """A whole file."""
    body = MAGIC + bytes([VERSION]) + join(sections)
    return body + zlib.crc32(body).to_bytes(4, "little")


def write_sealed(path: Path, first: bytes, second: IO[bytes]) -> None:
    """`seal`, for a second section that need not fit into memory."""
    head = MAGIC + bytes([VERSION]) + join([first]) + varints([second.seek(0, io.SEEK_END)])
    checksum = second.seek(0)
    with path.open("wb") as file:
        for piece in itertools.chain([head], iter(lambda: second.read(1 << 20), b"")):
            checksum = zlib.crc32(piece, checksum)
            file.write(piece)
        file.write(checksum.to_bytes(4, "little"))


def open_sealed(file: IO[bytes]) -> bytes | None:
    """The first section, unless it is the only one. The file then stands at the second."""
    size, checksum = file.seek(0, io.SEEK_END) - 4, file.seek(0)
    for place in range(0, size, 1 << 20):
        checksum = zlib.crc32(file.read(min(1 << 20, size - place)), checksum)
    if checksum != int.from_bytes(file.read(), "little"):
        raise CodecError(_ALTERED)

    def length() -> int:
        start, reader = file.tell(), Reader(file.read(10))
        number = reader.varint()
        file.seek(start + reader.place)
        return min(number, size)

    file.seek(len(MAGIC) + 1)
    first = file.read(length())
    return first if file.tell() < size and length() else None


def unseal(data: bytes) -> list[bytes]:
    """The sections of a file whose version and checksum are right."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"expected bytes, got {type(data).__name__}")
    data = bytes(data)
    if not data.startswith(MAGIC[: max(len(data), 1)]):
        raise CodecError("not a .pyr file: it does not start with the format's signature")
    if len(data) < len(MAGIC) + 5:
        raise CodecError("the data is cut short")
    if (version := data[len(MAGIC)]) not in range(1, VERSION + 1):
        raise CodecError(
            f"the data has the format version {version}, and this release reads versions "
            f"1 to {VERSION}; if it is newer, upgrade torch_pyramid"
        )
    if zlib.crc32(data[:-4]) != int.from_bytes(data[-4:], "little"):
        raise CodecError(_ALTERED)
    return Reader(data[len(MAGIC) + 1 : -4]).sections()
