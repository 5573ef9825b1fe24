"""Read one stream of poses from a bag, and write it back among all the other messages."""

import dataclasses
import warnings
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torch_pyramid.io import text
from torch_pyramid.io.clocks import advancing_share, check_clock
from torch_pyramid.io.forms import BadRotationError, Form, Track, differs
from torch_pyramid.io.options import Options, option
from torch_pyramid.io.recording import FileFormatError, Reading, Recording, Source, Template, listed
from torch_pyramid.io.ros.bags import copy_bag, opened
from torch_pyramid.io.ros.messages import FIELDS, samples_in
from torch_pyramid.io.tables.new_files import write_table
from torch_pyramid.io.tables.reader import read_table


def read_bag(path: Path, options: Options) -> Recording:
    """The stream that `options.topic` names, or the only one there is."""
    streams: dict[str, list[list[float]]] = defaultdict(list)
    wanted = (options.topic or "").partition(":")[0].lstrip("/")
    with opened(path) as reader:
        links = [link for link in reader.connections if link.msgtype in FIELDS]
        kinds, is2 = {link.topic: link.msgtype for link in links}, reader.is2
        topics = sorted({link.topic for link in reader.connections})
        links = [link for link in links if link.topic.lstrip("/") == wanted] or links
        for link, time, data in reader.messages(links) if links else ():
            for stream, stamp, q, p in samples_in(
                reader.deserialize(data, link.msgtype), link.topic, link.msgtype
            ):
                position = [] if p is None else [p.x, p.y, p.z]
                streams[stream].append(
                    [time / 1e9, (stamp or 0) / 1e9, q.x, q.y, q.z, q.w, *position]
                )
    stream = _chosen(
        {name: len(rows) for name, rows in streams.items()}, options.topic, path, topics
    )
    table, topic = np.array(streams[stream]), stream.partition(":")[0]
    try:
        rotations = Form().decode(table[:, 2:6])
        by_header = table[:, 1].any() and advancing_share(table[:, 1]) >= min(
            0.6, advancing_share(table[:, 0])
        )
        times, clock = (
            (table[:, 1], "header stamps") if by_header else (table[:, 0], "the times of recording")
        )
        if options.sample_rate:
            times, clock = np.arange(len(table)) / options.sample_rate, "the stated rate"
        positions = torch.from_numpy(table[:, 6:].copy()) if table.shape[1] > 6 else None
        motion = Recording(
            times=torch.from_numpy(times.copy()),
            rotations=torch.from_numpy(rotations),
            positions=positions,
        )
    except ValueError as cause:
        where = f", message {cause.index + 1}" if isinstance(cause, BadRotationError) else ""
        raise FileFormatError(f"{path}, {stream}{where}: {cause}") from None
    if not motion.valid.any():
        raise FileFormatError(f"{path}, {stream}: every quaternion is zero")
    check_clock(times, str(path))
    source = BagSource(path.resolve(), stream, is2)
    source.tracks = [Track(Form(), table[:, 2:6])]
    source.reading = Reading(
        f"ROS {1 + is2} bag",
        f"quaternions of {stream} ({kinds[topic].rpartition('/')[2]})",
        clock,
        left_out=tuple(other for other in topics if other != topic),
    )
    return source.holding(motion)


def _chosen(counts: dict[str, int], topic: str | None, path: Path, topics: list[str]) -> str:
    """A transform goes by `topic:parent:child`, or by `topic:child`."""
    if not counts:
        raise FileFormatError(
            f"{path} has no pose, odometry, IMU orientation or transform; its topics are "
            f"{listed(topics, 12) or 'none'}"
        )

    def matches(name: str) -> bool:
        parts = [part.lstrip("/") for part in name.split(":")]
        asked = [part.lstrip("/") for part in (topic or "").split(":")]
        return topic is None or asked in (parts, parts[:1], parts[::2])

    fitting = [name for name in counts if matches(name)]
    fitting = [name for name in fitting if counts[name] > 1] or fitting  # not the static ones
    if len(fitting) == 1:
        return fitting[0]
    fault = "several streams of poses" if fitting else f"no poses under {topic!r}"
    choices = ", ".join(f"{name} ({counts[name]} samples)" for name in sorted(fitting or counts))
    raise FileFormatError(f"{path} has {fault}; choose with {option('topic')}: {choices}")


@dataclass
class BagSource(Source):
    """A bag stays on disk, and is read again when it is written."""

    path: Path
    stream: str
    is_ros2: bool
    format = "bag"

    def fits(self, recording: Recording) -> bool:
        return super().fits(recording) and np.array_equal(recording.times, self.original.times)  # type: ignore[arg-type]

    def render(self, recording: Recording) -> bytes:
        raise ValueError("a bag is written to a path, and not as bytes")

    def write(self, recording: Recording, path: Path) -> None:
        if (path.suffix == ".bag") == self.is_ros2 and path.suffix in (".bag", ".mcap", ".db3"):
            kinds = "a folder, .mcap or .db3" if self.is_ros2 else ".bag"
            raise ValueError(
                f"a ROS {1 + self.is_ros2} bag is written as {kinds}; rosbags-convert changes that"
            )
        new = recording.points.numpy()
        changed = differs(new, self.original.points.numpy()) & ~np.isnan(new).any(-1)
        pending = zip(new.tolist(), changed.tolist(), strict=True)

        def change(message: Any, topic: str, kind: str) -> bool:
            touched = False
            for stream, _, q, p in samples_in(message, topic, kind) if kind in FIELDS else ():
                values, differing = next(pending) if stream == self.stream else ([], False)
                if differing:
                    touched, (q.x, q.y, q.z, q.w) = True, values[-4:]
                if differing and p is not None:
                    p.x, p.y, p.z = values[:3]
            return touched

        copy_bag(self.path, path, self.stream.partition(":")[0], change)

    def template(self) -> Template:
        """That of a table, which is what a compressed stream comes back as."""
        data = write_table(self.original, "csv" if self.original.positions is None else "tum")
        with warnings.catch_warnings(action="ignore"):
            table = read_table(text.decode(data, str(self.path)), Options(time_unit="s")).source
        left_out = [f"topic {topic}" for topic in self.reading.left_out]
        return dataclasses.replace(
            Template("") if table is None else table.template(), left_out=left_out
        )
