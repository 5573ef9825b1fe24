"""Bags that the rosbags library writes, and reads back."""

import contextlib

import numpy as np
import pytest
import torch
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from tests.helpers import angles, cli, errors, noisy_pair
from torch_pyramid import io

TOPICS = {
    "/pose": "geometry_msgs/msg/PoseStamped",
    "/odom": "nav_msgs/msg/Odometry",
    "/imu": "sensor_msgs/msg/Imu",
    "/tf": "tf2_msgs/msg/TFMessage",
    "/note": "std_msgs/msg/String",
}


def messages(store, index, pose, is_ros1):
    def new(name, *values):
        (kind,) = (
            key
            for key in store.types
            if key.endswith(f"/{name}")
            and key != "std_msgs/msg/Time"
            and key.startswith(("geom", "std_m", "nav", "sens", "tf2", "built"))
        )
        return store.types[kind](*values)

    header = new(
        "Header", *[index] * is_ros1, new("Time", 100 + index // 50, index % 50 * 20_000_000), "map"
    )
    q, still, zeros = new("Quaternion", *pose[3:]), new("Vector3", 0.0, 0.0, 0.0), np.zeros(36)
    place, twist = (
        new("Pose", new("Point", *pose[:3]), q),
        new("TwistWithCovariance", new("Twist", still, still), zeros),
    )
    moves = [
        new("Transform", still, new("Quaternion", 0.0, 0.0, 0.0, 1.0)),
        new("Transform", new("Vector3", *pose[:3]), q),
    ]
    return [
        new("PoseStamped", header, place),
        new("Odometry", header, "base", new("PoseWithCovariance", place, zeros), twist),
        new("Imu", header, q, zeros[:9], still, zeros[:9], still, zeros[:9]),
        new(
            "TFMessage",
            [
                new("TransformStamped", header, child, move)
                for child, move in zip(("odom", "base"), moves, strict=True)
            ],
        ),
        new("String", f"note {index}"),
    ]


@pytest.fixture(params=["in.bag", "in", "in.mcap"])
def bag(request, tmp_path):
    """A bag's path, its noisy poses and the clean ones."""
    path, is_ros1, (noisy, clean) = (
        tmp_path / request.param,
        request.param == "in.bag",
        noisy_pair("pose", 120, noise=0.02),
    )
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    with contextlib.suppress(Exception):  # ROS 2 has it already
        store.register(
            get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TOPICS["/tf"])
        )
    storage = rosbag2.StoragePlugin.MCAP if path.suffix else rosbag2.StoragePlugin.SQLITE3
    with (
        rosbag1.Writer(path)
        if is_ros1
        else rosbag2.Writer(tmp_path / "in", version=9, storage_plugin=storage) as writer
    ):
        links = [writer.add_connection(*pair, typestore=store) for pair in TOPICS.items()]
        for index, pose in enumerate(noisy.tolist()):
            for link, message in zip(links, messages(store, index, pose, is_ros1), strict=True):
                serialise = store.serialize_ros1 if is_ros1 else store.serialize_cdr
                writer.write(link, 10**12 + index * 10**7, serialise(message, link.msgtype))
    return (tmp_path / "in" / "in.mcap" if path.suffix == ".mcap" else path), noisy, clean


def raw(path, but):
    with AnyReader([path]) as reader:
        return sorted(
            (link.topic, time, bytes(data))
            for link, time, data in reader.messages()
            if link.topic != but
        )


def test_each_kind_of_message_reads_and_several_are_listed(bag):
    path, noisy, _ = bag
    with pytest.raises(io.FileFormatError, match=r"--topic.*/imu.*/odom.*/pose.*/tf:map:base"):
        io.read(path)
    for topic in ("/pose", "odom", "/imu", "/tf:base"):
        recording = io.read(path, topic=topic)
        assert angles(recording.rotations, noisy[:, 3:]).max() < 1e-12
        assert recording.rate == pytest.approx(50)
        assert (
            recording.positions is None
            if topic == "/imu"
            else torch.equal(recording.positions, noisy[:, :3])
        )


def test_denoise_writes_a_bag_in_which_all_else_is_unchanged_or_a_table(bag, tmp_path):
    path, noisy, clean = bag
    out = tmp_path / f"out{path.suffix}"
    for target in (out, out, tmp_path / "out.txt"):
        assert cli("denoise", path, "--topic", "/tf:map:base", "-o", target, "--force") == 0
    cleaned = io.read(out, topic="/tf:base").points
    assert errors("pose", cleaned, clean).mean() < errors("pose", noisy, clean).mean() / 2
    torch.testing.assert_close(io.read(tmp_path / "out.txt").points, cleaned)
    assert raw(out, "/tf") == raw(path, "/tf")
    assert not io.read(out, topic="/tf:odom").positions.any()
    assert (
        cli("compress", path, "--topic", "/imu", "-o", tmp_path / "a.pyr", "--max-angle", 0.1) == 0
    )
    assert cli("decompress", tmp_path / "a.pyr", "-o", tmp_path / "imu.csv") == 0
    assert angles(io.read(tmp_path / "imu.csv").rotations, noisy[:, 3:]).rad2deg().max() <= 0.1


def test_a_cut_bag_is_refused_and_nothing_is_written(bag, tmp_path, capsys):
    path = bag[0]
    file = path / "in.db3" if path.is_dir() else path
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    before = sorted(tmp_path.iterdir())
    assert cli("denoise", path, "--topic", "/pose", "-o", tmp_path / "out.txt") == 1
    assert "cut short or altered" in capsys.readouterr().err
    assert sorted(tmp_path.iterdir()) == before
