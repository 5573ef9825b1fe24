"""Read one stream of poses from a bag, and write it back among all the other messages."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.clocks import advancing_share, check_clock
from torch_pyramid.io.errors import FileFormatError, listed
from torch_pyramid.io.extras import Extras
from torch_pyramid.io.forms import Form, Track, differs
from torch_pyramid.io.options import Options, option
from torch_pyramid.io.recording import Check, Reading, Recording, Source, decoded
from torch_pyramid.io.ros.bags import attachments_of, opened
from torch_pyramid.io.ros.copying import copy_bag
from torch_pyramid.io.ros.messages import FIELDS, is_path, samples_in


def read_bag(path: Path, options: Options) -> Recording:
    """The stream that `options.topic` names, or the only one there is."""
    streams: dict[str, list[list[float]]] = defaultdict(list)
    wanted = (options.topic or "").partition(":")[0].lstrip("/")
    with opened(path) as reader:
        links = [link for link in reader.connections if link.msgtype in FIELDS]
        kinds, is2 = {link.topic: link.msgtype for link in links}, reader.is2
        topics = sorted({link.topic for link in reader.connections})
        named = [link for link in links if link.topic.lstrip("/") == wanted and link.msgcount]
        for link, time, _, message in _messages(reader, named or links):
            for stream, stamp, q, p in samples_in(message, link.topic, link.msgtype):
                position = [] if p is None else [p.x, p.y, p.z]
                seconds = time / 1e9, (stamp or 0) / 1e9
                streams[stream].append([*seconds, q.x, q.y, q.z, q.w, *position])
    counts = {name: len(rows) for name, rows in streams.items()}
    if options.topic is None:  # a path is mostly a plan, or repeats another topic
        poses = {name: n for name, n in counts.items() if not is_path(kinds[name.split(":")[0]])}
        counts = poses or counts
    stream = _chosen(counts, options.topic, path, topics)
    table, topic = np.array(streams[stream]), stream.partition(":")[0]
    table[np.isinf(table)] = np.nan
    rotations = decoded(Form(), table[:, 2:6], lambda k: f"{path}, {stream}, message {k + 1}")
    try:
        times, clock = table[:, 0], "the times of recording"
        if table[:, 1].any() and advancing_share(table[:, 1]) >= min(0.6, advancing_share(times)):
            times, clock = table[:, 1], "header stamps"
        if options.sample_rate:
            times, clock = np.arange(len(table)) / options.sample_rate, "the stated rate"
        timed = not is_path(kinds[topic]) or np.ptp(times) > 0
        positions = torch.from_numpy(table[:, 6:].copy()) if table.shape[1] > 6 else None
        motion = Recording(
            times=torch.from_numpy(times.copy()) if timed else None,
            rotations=torch.from_numpy(rotations),
            positions=positions,
        )
    except ValueError as cause:
        raise FileFormatError(f"{path}, {stream}: {cause}") from None
    if not motion.valid.any():
        raise FileFormatError(f"{path}, {stream}: every quaternion is zero")
    if timed:
        check_clock(times, str(path))
    source = BagSource(path.resolve(), stream, is2, options)
    source.tracks = [Track(Form(), table[:, 2:6])]
    source.reading = Reading(
        f"ROS {1 + is2} bag",
        f"quaternions of {stream} ({kinds[topic].rpartition('/')[2]})",
        clock if timed else "none",
        left_out=(*(other for other in topics if other != topic), *attachments_of(path)),
    )
    return source.holding(motion)


def _messages(reader: Any, links: list[Any]) -> Iterator[tuple[Any, int, bytes, Any]]:
    """Each with its connection, its time and its bytes. Of a path, only the last."""
    last_paths = {}
    for link, time, data in reader.messages(links) if links else ():
        if is_path(link.msgtype):
            last_paths[link.topic] = link, time, bytes(data)
        else:
            yield link, time, bytes(data), reader.deserialize(data, link.msgtype)
    for link, time, data in last_paths.values():
        yield link, time, data, reader.deserialize(data, link.msgtype)


def _chosen(counts: dict[str, int], topic: str | None, path: Path, topics: list[str]) -> str:
    """A transform goes by `topic:parent:child`, or by `topic:child`."""
    if not counts:
        raise FileFormatError(
            f"{path} has no message of a pose, path, odometry, IMU orientation or transform; its "
            f"topics are {listed(topics, 12) or 'none'}"
        )

    def matches(name: str) -> bool:
        parts = [part.lstrip("/") for part in name.split(":")]
        asked = [part.lstrip("/") for part in (topic or "").split(":")]
        return topic is None or asked in (parts, parts[:1], parts[::2])

    fitting = [name for name in counts if matches(name)]
    fitting = [name for name in fitting if counts[name] > 1] or fitting  # not the static ones
    if len(fitting) == 1:
        return fitting[0]
    fault = "several streams of poses" if fitting else f"no messages with poses under {topic!r}"
    choices = ", ".join(f"{name} ({counts[name]} samples)" for name in sorted(fitting or counts))
    raise FileFormatError(f"{path} has {fault}; choose with {option('topic')}: {choices}")


@dataclass
class BagSource(Source):
    """A bag stays on disk, and is read again when it is written."""

    path: Path
    stream: str
    is_ros2: bool
    options: Options
    format = "bag"

    def fits(self, recording: Recording) -> bool:
        return super().fits(recording) and np.array_equal(recording.times, self.original.times)  # type: ignore[arg-type]

    def options_for(self, recording: Recording) -> Options:
        return dataclasses.replace(self.options, topic=self.stream)

    def as_held(self, recording: Recording) -> Recording:
        """A message cannot be missing, so such a sample stays as it was."""
        points = torch.where(recording.valid[:, None], recording.points, self.original.points)
        return recording.with_points(points)

    def extras(self) -> Extras:
        """Whoever names a topic asks for that alone."""
        return Extras() if self.options.topic else super().extras()

    def write(self, recording: Recording, path: Path, check: Check) -> None:
        if (path.suffix == ".bag") == self.is_ros2 and path.suffix in (".bag", ".mcap", ".db3"):
            kinds = "a folder, .mcap or .db3" if self.is_ros2 else ".bag"
            raise ValueError(
                f"a ROS {1 + self.is_ros2} bag is written as {kinds}; rosbags-convert changes that"
            )
        topic = self.stream.partition(":")[0]
        pending = self._new_messages(self.as_held(recording).points.numpy(), topic)

        def replace(time: int, data: bytes) -> bytes:
            waiting = pending.get((time, data))
            return waiting.pop(0) if waiting else data

        copy_bag(self.path, path, topic, replace, check)

    def _new_messages(self, new: Array, topic: str) -> dict[tuple[int, bytes], list[bytes]]:
        """By the time and the bytes of the old ones, since a file need not be in order of time."""
        changed = differs(new, self.original.points.numpy())
        samples, made = zip(new.tolist(), changed.tolist(), strict=True), defaultdict(list)
        with opened(self.path) as reader:
            links = [x for x in reader.connections if x.topic == topic and x.msgtype in FIELDS]
            for link, time, data, message in _messages(reader, links):
                for stream, _, q, p in samples_in(message, topic, link.msgtype):
                    values, differing = next(samples) if stream == self.stream else ([], False)
                    if differing:
                        q.x, q.y, q.z, q.w = values[-4:]
                    if differing and p is not None:
                        p.x, p.y, p.z = values[:3]
                if self.is_ros2:
                    again = reader.typestore.serialize_cdr(
                        message, link.msgtype, little_endian=bool(data[1])
                    )
                else:
                    again = reader.typestore.serialize_ros1(message, link.msgtype)
                made[time, data].append(bytes(again) + data[len(again) :])  # with its padding
        return made
