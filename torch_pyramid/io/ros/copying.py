"""Copy a bag, with some messages of one topic replaced."""

import filecmp
import shutil
import tempfile
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from torch_pyramid._atomic import replacing
from torch_pyramid.io.errors import FileFormatError, doubt, listed
from torch_pyramid.io.recording import Check
from torch_pyramid.io.ros import bag_kind, own_files, storage_files
from torch_pyramid.io.ros.bags import attachments_of, opened, packing_of
from torch_pyramid.io.ros.storage import Replace, chunks_of, copy_storage, for_packed_messages

_STORAGES = (".mcap", ".db3")


def copy_bag(source: Path, target: Path, topic: str, replace: Replace, check: Check) -> None:
    """Write the whole bag, or nothing. A target without a bag's suffix is a folder in ROS 2."""
    with tempfile.TemporaryDirectory(dir=target.resolve().parent, prefix=".") as name:
        folder, kind = Path(name), bag_kind(source)
        made = folder / "new" / target.resolve().name
        wanted = target.suffix if target.suffix in _STORAGES else ""
        made.parent.mkdir()
        files = storage_files(source)
        if kind == wanted == "":
            _copy_folder(source, made, topic, replace, {folder, target.resolve()})
        elif kind == wanted:
            copy_storage(source, made, topic, replace)
        else:
            is_same_storage = [*map(bag_kind, files)] == [wanted or kind] and kind != ".bag"
            is_faithful = is_same_storage and packing_of(source) not in ("file", "message")
            others = {file.name for file in source.iterdir()} if source.is_dir() else set()
            others -= {*own_files(source), *(file.name for file in files)}
            if lost := sorted(others) + attachments_of(source) * (not is_faithful):
                raise ValueError(
                    f"another form of bag would lose {listed(lost)}; write it as it is: as "
                    f"{kind or 'a folder'}"
                )
            if not (is_faithful and wanted):  # a new folder needs its metadata
                made = _rewritten(source, made, "" if is_faithful else topic, replace)
            if is_faithful:
                copy_storage(files[0], storage_files(made)[0], topic, replace)
        check(made)
        if made.is_file():
            with replacing(target) as scratch:
                shutil.move(made, scratch)
        else:
            _move_folder(made, target, source.resolve() == target.resolve())


def _copy_folder(source: Path, target: Path, topic: str, replace: Replace, skip: set[Path]) -> None:
    """A bag that replaces itself leaves its other files where they are."""
    replace = for_packed_messages(replace) if packing_of(source) == "message" else replace
    own = own_files(source) or {file.name for file in storage_files(source)}

    def skipped(folder: str, names: list[str]) -> list[str]:
        return [name for name in names if Path(folder).resolve() / name in skip]

    target.mkdir()
    for file in source.iterdir():
        if file.name in own and file.name != "metadata.yaml":
            copy_storage(file, target / file.name, topic, replace)
        elif file.name not in own and skip & {source.resolve(), source.resolve() / file.name}:
            continue
        elif file.is_dir():
            shutil.copytree(file, target / file.name, symlinks=True, ignore=skipped)
        else:
            shutil.copyfile(file, target / file.name)


def _move_folder(made: Path, target: Path, is_source: bool) -> None:
    """Of a folder that exists, only the files of its bag are replaced."""
    if not target.exists():
        made.rename(target)
        return
    if not (old := own_files(target)) and not is_source:
        raise ValueError(f"cannot write {target}: it exists, and is no ROS 2 bag")
    old = old or {file.name for file in storage_files(target)}
    files = {file: target / file.relative_to(made) for file in made.rglob("*") if not file.is_dir()}
    mine = {
        new: file for new, file in files.items() if file.parent != target or file.name not in old
    }
    if taken := [str(b) for a, b in mine.items() if b.exists() and not filecmp.cmp(a, b, False)]:
        raise ValueError(
            f"cannot write {target}: it would replace {listed(taken)}, which is no bag"
        )
    for new, file in files.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        new.replace(file)
    for name in old - {file.name for file in files.values() if file.parent == target}:
        (target / name).unlink(missing_ok=True)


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
    is_mcap = suffix == ".mcap" or (suffix != ".db3" and bag_kind(source) == ".mcap")
    if not is_mcap and ".mcap" in map(bag_kind, storage_files(source)):
        doubt(str(source), "SQLite has no place for an MCAP's publish times, and keeps the others")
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
