"""Where ROS messages keep a pose."""

from collections.abc import Iterator
from typing import Any, NamedTuple

# The fields that lead from a message to its orientation, and to its position.
_POSE, _DEEP = (
    ("pose.orientation", "pose.position"),
    ("pose.pose.orientation", "pose.pose.position"),
)
_TRANSFORM = ("transform.rotation", "transform.translation")
FIELDS = {
    "geometry_msgs/msg/Pose": ("orientation", "position"),
    "geometry_msgs/msg/PoseStamped": _POSE,
    "geometry_msgs/msg/PoseWithCovariance": _POSE,
    "geometry_msgs/msg/PoseWithCovarianceStamped": _DEEP,
    "geometry_msgs/msg/QuaternionStamped": ("quaternion", ""),
    "geometry_msgs/msg/Transform": ("rotation", "translation"),
    "geometry_msgs/msg/TransformStamped": _TRANSFORM,
    "nav_msgs/msg/Odometry": _DEEP,
    "nav_msgs/msg/Path": _POSE,
    "sensor_msgs/msg/Imu": ("orientation", ""),
    "tf2_msgs/msg/TFMessage": _TRANSFORM,
    "tf/msg/tfMessage": _TRANSFORM,
}


class Sample(NamedTuple):
    """One pose in a message. `rotation` and `position` are the message's own objects."""

    stream: str
    nanoseconds: int | None
    rotation: Any
    position: Any


def is_path(kind: str) -> bool:
    """Each message of this kind repeats the whole path so far, so only the last one counts."""
    return kind == "nav_msgs/msg/Path"


def samples_in(message: Any, topic: str, kind: str) -> Iterator[Sample]:
    """A transform tree holds several streams, each named `topic:parent:child`."""
    for part in message.poses if is_path(kind) else getattr(message, "transforms", [message]):
        if kind.endswith("Imu") and part.orientation_covariance[0] == -1:
            continue  # the sign that this IMU gives no orientation
        stream = topic
        if hasattr(message, "transforms"):
            stream = f"{topic}:{part.header.frame_id}:{part.child_frame_id}"
        stamp = part.header.stamp if hasattr(part, "header") else None
        nanoseconds = None if stamp is None else stamp.sec * 10**9 + stamp.nanosec
        yield Sample(stream, nanoseconds, *(_follow(part, fields) for fields in FIELDS[kind]))


def _follow(part: Any, fields: str) -> Any:
    for name in fields.split(".") if fields else ():
        part = getattr(part, name)
    return part if fields else None
