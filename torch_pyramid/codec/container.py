"""The .pyr container: a version, byte sections and a checksum. docs/formats.md specifies it."""

import zlib
from collections.abc import Iterable

MAGIC = b"\x89PYR"
VERSION = 3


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


def seal(sections: Iterable[bytes], version: int = 2) -> bytes:
    """A whole file. It has the oldest version that holds it, so that older releases open it."""
    body = MAGIC + bytes([version]) + join(sections)
    return body + zlib.crc32(body).to_bytes(4, "little")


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
        raise CodecError("the checksum does not match: the data is cut short or altered")
    return Reader(data[len(MAGIC) + 1 : -4]).sections()
