"""The records of a bag's files: their sizes, and a copy in which some messages are replaced.

A new pose has as many bytes as the old one. So all else stays as it is, also what rosbags does not
read or write: definitions or their lack, hashes, metadata, attachments and publish times.
The layouts are those of the MCAP specification, and of the ROS bag format 2.0.
"""

import bz2
import contextlib
import shutil
import sqlite3
import struct
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# From a message's time of recording and its bytes to its new bytes.
Replace = Callable[[int, bytes], bytes]

_FOOTER, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX = 2, 4, 5, 6, 8
_ATTACHMENT_INDEX, _METADATA_INDEX, _SUMMARY_OFFSET, _DATA_END = 10, 13, 14, 15
_ATTACHMENT, _METADATA = 9, 12
_MAGIC_SIZE, _MESSAGE_START, _COMPRESSION_PLACE = 8, 22, 28
UNPACKERS: dict[bytes, Any] = {b"zstd": zstd.open, b"lz4": lz4.frame.open, b"bz2": bz2.open}
_CODECS = {
    b"": (bytes, bytes),
    b"zstd": (zstd.decompress, zstd.compress),
    b"lz4": (lz4.frame.decompress, lz4.frame.compress),
}


def _text(record: bytes | bytearray, place: int) -> bytes:
    size = int.from_bytes(record[place : place + 4], "little")
    return bytes(record[place + 4 : place + 4 + size])


def _records(file: BinaryIO) -> Iterator[tuple[int, int, int]]:
    """Of each record of an MCAP: its kind, place and size. The file then stands at its content."""
    place, kind = _MAGIC_SIZE, 0
    while kind != _FOOTER and file.seek(place) and len(head := file.read(9)) == 9:
        kind, size = struct.unpack("<BQ", head)
        yield kind, place, size
        place = min(place + 9 + size, 1 << 62)


def mcap_profile(path: Path) -> str:
    with path.open("rb") as file:
        return _text(file.read(256), _MAGIC_SIZE + 9).decode(errors="replace")


def attachments_in(path: Path) -> Iterator[str]:
    """The names of an MCAP's attachments, and of metadata that its recorder did not add itself."""
    with path.open("rb") as file:
        for record, _, size in _records(file):
            if record in (_ATTACHMENT, _METADATA):
                name = _text(file.read(min(size, 1024)), 16 * (record == _ATTACHMENT))
                yield from [name.decode(errors="replace")] * (name != b"rosbag2")


def chunks_of(path: Path, kind: str) -> Iterator[tuple[bytes, int, BinaryIO]]:
    """Of each chunk or lone message: its compression, its claimed size, and the file there."""
    with path.open("rb") as file:
        if kind == ".db3":
            with contextlib.closing(_database(path, "?immutable=1")) as database:
                largest = database.execute("SELECT max(length(data)) FROM messages").fetchone()
            yield b"", largest[0] or 0, file
        for record, _, size in _records(file) if kind == ".mcap" else ():
            if record == _CHUNK:
                head = file.read(_COMPRESSION_PLACE + 4)
                name = file.read(min(int.from_bytes(head[-4:], "little"), 64))
                file.seek(8, 1)
                yield name, int.from_bytes(head[16:24], "little"), file
            elif record == _MESSAGE:
                yield b"", size, file
        file.readline(16)
        while kind == ".bag" and 0 < (size := int.from_bytes(file.read(4), "little")) < 1 << 20:
            header, fields = file.read(size), {}
            while field := _text(header, 0):
                name, _, value = field.partition(b"=")
                fields[name] = value
                header = header[4 + len(field) :]
            end = int.from_bytes(file.read(4), "little") + file.tell()
            if b"compression" in fields:
                claimed = int.from_bytes(fields.get(b"size", b"")[:4], "little")
                yield fields[b"compression"], claimed, file
            file.seek(end)


def _database(path: Path, mode: str = "") -> sqlite3.Connection:
    return sqlite3.connect(path.resolve().as_uri() + mode, uri=True)


def copy_storage(source: Path, target: Path, topic: str, replace: Replace) -> None:
    """An MCAP or an SQLite file, which may be compressed as a whole."""
    with source.open("rb") as file:
        start = file.read(4)
    if start == b"\x89MCA":
        _copy_mcap(source, target, topic, replace)
    elif start == b"SQLi":
        shutil.copyfile(source, target)
        with contextlib.closing(_database(target)) as database, database:
            database.create_function("replaced", 2, replace)
            database.execute(
                "UPDATE messages SET data = replaced(timestamp, data) "
                "WHERE topic_id IN (SELECT id FROM topics WHERE name = ?)",
                [topic],
            )
    else:
        plain, changed = target.with_suffix(".plain"), target.with_suffix(".changed")
        with zstd.open(source) as packed, plain.open("wb") as file:
            shutil.copyfileobj(packed, file)
        copy_storage(plain, changed, topic, replace)
        with zstd.open(target, "wb") as packed, changed.open("rb") as file:
            shutil.copyfileobj(file, packed)
        plain.unlink()
        changed.unlink()


def for_packed_messages(replace: Replace) -> Replace:
    """For a bag whose messages are compressed one by one."""
    return lambda time, data: zstd.compress(replace(time, zstd.decompress(data)))


def _copy_mcap(source: Path, target: Path, topic: str, replace: Replace) -> None:
    """A chunk that is packed anew has another size, so the indexes are told where records moved."""
    channels: set[bytes] = set()
    moved, growth = {0: 0}, {}

    def change(kind: int, record: memoryview) -> bool:
        if kind == _CHANNEL and _text(bytes(record), 4).decode() == topic:
            channels.add(bytes(record[:2]))
        if kind != _MESSAGE or bytes(record[:2]) not in channels:
            return False
        time = int.from_bytes(record[6:14], "little")
        record[_MESSAGE_START:] = replace(time, bytes(record[_MESSAGE_START:]))
        return True

    with source.open("rb") as old, target.open("wb") as new:
        new.write(magic := old.read(_MAGIC_SIZE))
        for kind, place, size in _records(old):
            record, moved[place] = bytearray(old.read(size)), new.tell()
            if kind == _CHUNK:
                record = _changed_chunk(record, change)
            change(kind, memoryview(record))
            growth[place] = len(record) - size
            _update_offsets(kind, record, moved, growth)
            new.write(struct.pack("<BQ", kind, len(record)) + record)
        new.write(magic)


def _changed_chunk(chunk: bytearray, change: Callable[[int, memoryview], bool]) -> bytearray:
    name = _text(chunk, _COMPRESSION_PLACE)
    (unpack, pack), start = _CODECS[name], _COMPRESSION_PLACE + 4 + len(name)
    size = int.from_bytes(chunk[start : start + 8], "little")
    records, place, changed = bytearray(unpack(chunk[start + 8 : start + 8 + size])), 0, False
    while place < len(records):
        kind, size = struct.unpack_from("<BQ", records, place)
        changed |= change(kind, memoryview(records)[place + 9 : place + 9 + size])
        place += 9 + size
    if not changed:
        return chunk
    struct.pack_into("<I", chunk, _COMPRESSION_PLACE - 4, zlib.crc32(records))
    packed = pack(records)
    return chunk[:start] + struct.pack("<Q", len(packed)) + packed


def _update_offsets(
    kind: int, record: bytearray, moved: dict[int, int], growth: dict[int, int]
) -> None:
    def number(place: int) -> int:
        return int.from_bytes(record[place : place + 8], "little")

    offsets = {_FOOTER: [0, 8], _ATTACHMENT_INDEX: [0], _METADATA_INDEX: [0], _SUMMARY_OFFSET: [1]}
    places = offsets.get(kind, [])
    if kind == _CHUNK_INDEX:
        end = 36 + len(_text(record, 32))
        places = [16, *range(38, end, 10)]
        for place in (24, end + 12 + len(_text(record, end + 8))):  # the chunk's two lengths
            struct.pack_into("<Q", record, place, number(place) + growth[number(16)])
    for place in places:
        struct.pack_into("<Q", record, place, moved.get(number(place), 0))
    if kind in (_FOOTER, _DATA_END):  # a checksum of 0 is none; each chunk has its own
        record[-4:] = bytes(4)
