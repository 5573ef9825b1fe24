"""A denoised bag keeps all that it had. The `mcap` library is the independent reader and writer."""

import contextlib
import errno
import sqlite3
from pathlib import Path

import pytest
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from tests.helpers import CASES, cli, errors, noisy_pair
from tests.io.test_ros import TOPICS
from torch_pyramid import io
from torch_pyramid.io.ros import bags

POSE, NOTE = TOPICS["/pose"], TOPICS["/note"]


def serialised(poses, is_ros1=False):
    """The type store, and for each pose its message and a long note."""
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    serialise = store.serialize_ros1 if is_ros1 else store.serialize_cdr
    note, header = (
        bytes(serialise(store.types[NOTE]("a" * 5000), NOTE)),
        store.types["std_msgs/msg/Header"],
    )
    made = []
    for index, pose in enumerate(poses.tolist()):
        stamp = store.types["builtin_interfaces/msg/Time"](
            100 + index // 50, index % 50 * 20_000_000
        )
        parts = (
            store.types["geometry_msgs/msg/Point"](*pose[:3]),
            store.types["geometry_msgs/msg/Quaternion"](*pose[3:]),
        )
        message = store.types[POSE](
            header(*[index] * is_ros1, stamp, "map"), store.types["geometry_msgs/msg/Pose"](*parts)
        )
        made.append((bytes(serialise(message, POSE)), note))
    return store, made


def size_of(path):
    return sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path]))


def denoised(source, noisy, clean):
    target = source.with_stem("out")
    assert cli("denoise", source, "-o", target) == 0
    found = io.read(target).points
    assert errors("pose", found, clean).mean() < errors("pose", noisy, clean).mean() / 2
    assert size_of(target) < 1.2 * size_of(source)
    return target


def write_mcap(path, noisy, **options):
    store, made = serialised(noisy)
    with path.open("wb") as file:
        writer = Writer(file, chunk_size=50_000, enable_data_crcs=True, **options)
        writer.start("ros2")
        channels = []
        for topic, kind in (("/pose", POSE), ("/note", NOTE)):
            definition = store.generate_msgdef(kind, ros_version=2)[0].encode()
            schema = writer.register_schema(kind, "ros2msg", definition)
            channels.append(writer.register_channel(topic, "cdr", schema, {"owner": "lab"}))
        for index, pair in enumerate(made):
            for channel, data in zip(channels, pair, strict=True):
                writer.add_message(channel, 10**12 + index * 10**7, data, 7 + index, index)
        writer.add_metadata("robot", {"name": "one"})
        writer.add_attachment(1, 2, "map.txt", "text/plain", b"a map")
        writer.finish()
    return path


def contents(path):
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        records = [
            (
                schema,
                channel,
                m.log_time,
                m.publish_time,
                m.sequence,
                channel.topic == "/pose" or m.data,
            )
            for schema, channel, m in reader.iter_messages()
        ]
        return records, list(reader.iter_metadata()), list(reader.iter_attachments())


@pytest.mark.parametrize(
    "options", [*({"compression": kind} for kind in CompressionType), {"use_chunking": False}]
)
def test_an_mcap_keeps_its_records(tmp_path, options):
    noisy, clean = noisy_pair("pose", 120, noise=0.02)
    source = write_mcap(tmp_path / "in.mcap", noisy, **options)
    before = contents(source)
    assert [len(part) for part in before] == [240, 1, 1]
    assert contents(denoised(source, noisy, clean)) == before


@pytest.mark.parametrize("packing", ["BZ2", "LZ4", "FILE", "MESSAGE"])
def test_a_compressed_bag_stays_compressed(tmp_path, packing):
    noisy, clean = noisy_pair("pose", 120, noise=0.02)
    if is_ros1 := packing in ("BZ2", "LZ4"):
        writer = rosbag1.Writer(path := tmp_path / "in.bag")
        writer.set_compression(rosbag1.Writer.CompressionFormat[packing])
    else:
        writer = rosbag2.Writer(path := tmp_path / "in", version=9)
        writer.set_compression(rosbag2.CompressionMode[packing], rosbag2.CompressionFormat.ZSTD)
    store, made = serialised(noisy, is_ros1)
    with writer:
        links = [writer.add_connection(t, TOPICS[t], typestore=store) for t in ("/pose", "/note")]
        for index, pair in enumerate(made):
            for link, data in zip(links, pair, strict=True):
                writer.write(link, 10**12 + index * 10**7, data)
    denoised(path, noisy, clean)


@pytest.mark.parametrize("name", ["ros2_foxy_marker", "ros2_old_custom_type"])
def test_an_old_bag_gets_no_definitions_that_it_lacked(tmp_path, capsys, name):
    def but_the_poses(folder):
        with contextlib.closing(
            sqlite3.connect(f"file:{next(folder.glob('*.db3'))}?immutable=1", uri=True)
        ) as database:
            dump = [
                line
                for line in database.iterdump()
                if not line.startswith('INSERT INTO "messages"')
            ]
        with AnyReader([folder], default_typestore=get_typestore(Stores.ROS2_FOXY)) as reader:
            others = [(t, bytes(data)) for x, t, data in reader.messages() if x.topic != "/pose"]
            if "marker" in name:
                assert (
                    reader.deserialize(others[0][1], "visualization_msgs/msg/Marker").text
                    == "hello"
                )
        return dump, others, (folder / "metadata.yaml").read_bytes()

    assert cli("denoise", CASES / name, "-o", tmp_path / "out") == 0
    assert but_the_poses(tmp_path / "out") == but_the_poses(CASES / name)
    assert cli("denoise", CASES / name, "-o", tmp_path / "out.mcap") == 1
    assert "holds no definition" in capsys.readouterr().err


def test_another_storage_refuses_to_lose_attachments(tmp_path, capsys):
    source = write_mcap(tmp_path / "in.mcap", noisy_pair("pose", 60)[0])
    assert cli("denoise", source, "-o", tmp_path / "out.db3") == 1
    assert "would lose the attachment robot, the attachment map.txt" in capsys.readouterr().err
    assert cli("denoise", source, "-o", tmp_path / "folder") == 0
    assert cli("denoise", tmp_path / "folder", "-o", tmp_path / "back.mcap") == 0
    assert b"map.txt" in (tmp_path / "back.mcap").read_bytes()


@pytest.mark.parametrize("name", ["nav_path.bag", "empty_topic.mcap", "ros2_foxy_marker"])
def test_a_chunk_over_the_limit_is_refused(monkeypatch, name):
    monkeypatch.setattr(bags, "MOST_BYTES", 50)
    with pytest.raises(io.FileFormatError, match="over the limit"):
        io.read(CASES / name)


def test_a_failed_write_is_not_blamed_on_the_bag(tmp_path, monkeypatch, capsys):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(rosbag1.Writer, "write", full)
    assert cli("denoise", CASES / "nav_path.bag", "-o", tmp_path / "out.bag") == 1
    said = capsys.readouterr().err
    assert ("No space" in said, "altered" in said, list(tmp_path.iterdir())) == (True, False, [])


def test_a_bag_under_another_name_needs_no_link(tmp_path, monkeypatch):
    def denied(*_):
        raise OSError("a required privilege is not held")

    monkeypatch.setattr(Path, "symlink_to", denied)
    (tmp_path / "a.dat").write_bytes((CASES / "nav_path.bag").read_bytes())
    assert len(io.read(tmp_path / "a.dat")) == 40
