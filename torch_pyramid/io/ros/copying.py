"""Copy a bag, with some messages of one topic replaced."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from torch_pyramid._atomic import replacing
from torch_pyramid.io.recording import Check, FileFormatError, doubt
from torch_pyramid.io.ros import bag_kind, storage_files
from torch_pyramid.io.ros.bags import opened, packing_of
from torch_pyramid.io.ros.storage import Replace, chunks_of, copy_storage, for_packed_messages

_STORAGES = (".mcap", ".db3")


def copy_bag(source: Path, target: Path, topic: str, replace: Replace, check: Check) -> None:
    """Write the whole bag, or nothing. A target without a bag's suffix is a folder in ROS 2."""
    with tempfile.TemporaryDirectory(dir=target.resolve().parent, prefix=".") as name:
        folder, kind = Path(name), bag_kind(source)
        made, wanted = folder / target.name, target.suffix if target.suffix in _STORAGES else ""
        if kind == wanted == "":
            _copy_folder(source, made, topic, replace)
        elif kind == wanted:
            copy_storage(source, made, topic, replace)
        else:
            made = _rewritten(source, made, topic, replace)
        check(made)
        if made.is_file():
            with replacing(target) as scratch:
                shutil.move(made, scratch)
            return
        if target.exists():
            if not (target / "metadata.yaml").is_file():
                raise ValueError(f"cannot write {target}: it exists, and is no ROS 2 bag")
            target.rename(folder / f"{made.name}.replaced")
        made.rename(target)


def _copy_folder(source: Path, target: Path, topic: str, replace: Replace) -> None:
    replace = for_packed_messages(replace) if packing_of(source) == "message" else replace
    files = [file for file in source.iterdir() if file.is_file()]
    target.mkdir()
    for file in files:
        if file.name.removesuffix(".zstd").endswith(_STORAGES):
            copy_storage(file, target / file.name, topic, replace)
        else:
            shutil.copyfile(file, target / file.name)


def _rewritten(source: Path, made: Path, topic: str, replace: Replace) -> Path:
    """Through rosbags, message by message: a ROS 1 bag, or a ROS 2 bag in another storage."""
    is_file = made.suffix in _STORAGES and bag_kind(source) != ".bag"
    place = made.with_suffix("") if is_file else made
    with opened(source) as reader, _writer(reader, source, made.suffix, place) as writer:
        links = _connections(reader, writer, source)
        for link, time, data in reader.messages():
            new = replace(time, bytes(data)) if link.topic == topic else data
            writer.write(links[id(link.owner), link.id], time, new)
    return storage_files(place)[0] if is_file else made


def _writer(reader: Any, source: Path, suffix: str, place: Path) -> Any:
    if not reader.is2:
        writer = rosbag1.Writer(place)
        for name in {name for name, *_ in chunks_of(source, ".bag")} & {b"bz2", b"lz4"}:
            writer.set_compression(rosbag1.Writer.CompressionFormat[name.decode().upper()])
        return writer
    doubt(
        str(source),
        "a copy in another form of bag is not compressed, and has no attachments, metadata "
        "records or publish times; one in the same form keeps them",
    )
    is_mcap = suffix == ".mcap" or (suffix != ".db3" and bag_kind(source) == ".mcap")
    storage = rosbag2.StoragePlugin.MCAP if is_mcap else rosbag2.StoragePlugin.SQLITE3
    return rosbag2.Writer(place, version=8, storage_plugin=storage)


def _connections(reader: Any, writer: Any, source: Path) -> dict[tuple[int, int], Any]:
    """The writer's connection for each of the reader's. It refuses the same one twice."""
    made: dict[str, Any] = {}
    links = {}
    for link in reader.connections:
        key = repr((link.topic, link.msgtype, link.ext))
        if key not in made:
            facts = _definition(reader, link, source) | link.ext._asdict()
            made[key] = writer.add_connection(link.topic, link.msgtype, **facts)
        links[id(link.owner), link.id] = made[key]
    return links


def _definition(reader: Any, link: Any, source: Path) -> dict[str, Any]:
    if not reader.is2:
        return {"msgdef": link.msgdef.data, "md5sum": link.digest}
    if link.msgdef.data:
        digest = link.digest or reader.typestore.hash_rihs01(link.msgtype)
        return {"msgdef": link.msgdef.data, "rihs01": digest}
    # The writer insists on a definition, and that of another distribution would be a lie.
    if link.msgtype not in reader.typestore.fielddefs or not _fits_definition(reader, link):
        raise FileFormatError(
            f"{source} holds no definition of {link.msgtype}, which another form of bag would "
            f"need; write it as it is: as {bag_kind(source) or 'a folder'}"
        )
    return {"typestore": reader.typestore}


def _fits_definition(reader: Any, link: Any) -> bool:
    """Whether the first message, if any, comes back from the definition that we have."""
    for _, _, data in reader.messages([link]):
        try:
            message = reader.deserialize(data, link.msgtype)
            again = reader.typestore.serialize_cdr(message, link.msgtype)
        except Exception:  # a wrong definition fails in many ways
            return False
        return 0 <= len(data) - len(again) < 4
    return True
