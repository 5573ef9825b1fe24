"""Open a bag, and copy one with some messages changed."""

import contextlib
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from torch_pyramid._atomic import replacing
from torch_pyramid.io.recording import FileFormatError
from torch_pyramid.io.ros import bag_kind

# Changes a message in place, given its topic and type, and says whether it did.
Change = Callable[[Any, str, str], bool]


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A reader. Whatever goes wrong inside the library is a `FileFormatError`."""
    kind = bag_kind(path)
    with tempfile.TemporaryDirectory() as folder:
        named = path
        if kind is not None and path.suffix != kind and (kind or path.suffix == ".bag"):
            named = Path(folder) / f"bag{kind}"  # the library goes by the suffix
            named.symlink_to(path.resolve())
        try:
            with AnyReader([named], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
                yield reader
        except (FileFormatError, PermissionError):
            raise
        except Exception as cause:  # damage surfaces as errors of many libraries
            raise FileFormatError(f"{path}: the bag is cut short or altered ({cause})") from None


def copy_bag(source: Path, target: Path, topic: str, change: Change) -> None:
    """Write the whole bag anew, or nothing. Other messages keep their bytes and their times."""
    with tempfile.TemporaryDirectory(dir=target.resolve().parent, prefix=".") as folder:
        made = Path(folder) / (target.stem if target.suffix in (".mcap", ".db3") else target.name)
        with opened(source) as reader, _writer(reader, source, target, made) as writer:
            links = _connections(reader, writer)
            serialise = (
                reader.typestore.serialize_cdr if reader.is2 else reader.typestore.serialize_ros1
            )
            for link, time, data in reader.messages():
                if link.topic == topic:
                    message = reader.deserialize(data, link.msgtype)
                    data = (
                        serialise(message, link.msgtype)
                        if change(message, topic, link.msgtype)
                        else data
                    )
                writer.write(links[link.id], time, data)
        if made.is_dir() and target.suffix in (".mcap", ".db3"):
            made = next(made.glob(f"*{target.suffix}"))
        if made.is_file():
            with replacing(target) as scratch:
                shutil.move(made, scratch)
            return
        if target.exists():
            if bag_kind(target) != "":
                raise ValueError(f"cannot write {target}: it exists, and is no ROS 2 bag")
            target.rename(Path(folder) / f"{made.name}.replaced")
        made.rename(target)


def _writer(reader: Any, source: Path, target: Path, made: Path) -> Any:
    if not reader.is2:
        return rosbag1.Writer(made)
    is_mcap = bag_kind(source) == ".mcap" or (source.is_dir() and any(source.glob("*.mcap*")))
    is_mcap = target.suffix == ".mcap" or (is_mcap and target.suffix != ".db3")
    storage = rosbag2.StoragePlugin.MCAP if is_mcap else rosbag2.StoragePlugin.SQLITE3
    return rosbag2.Writer(made, version=8, storage_plugin=storage)


def _connections(reader: Any, writer: Any) -> dict[int, Any]:
    """The writer's connection for each of the reader's. It refuses the same one twice."""
    made: dict[str, Any] = {}
    links = {}
    for link in reader.connections:
        key = repr((link.topic, link.msgtype, link.ext))
        if key not in made:
            made[key] = writer.add_connection(link.topic, link.msgtype, **_facts(reader, link))
        links[link.id] = made[key]
    return links


def _facts(reader: Any, link: Any) -> dict[str, Any]:
    definition, extra = link.msgdef.data, link.ext._asdict()
    if not reader.is2:
        return {"msgdef": definition, "md5sum": link.digest, **extra}
    if link.msgtype in reader.typestore.fielddefs and not (definition and link.digest):
        return {"typestore": reader.typestore, **extra}
    # Old bags carry no definition of their own types; the messages are copied all the same.
    return {"msgdef": definition, "rihs01": link.digest or "RIHS01_" + "0" * 64, **extra}
