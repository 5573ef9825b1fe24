"""Find the quaternion, position and time columns of a table by their names."""

import re
from collections import defaultdict
from dataclasses import dataclass

_QUATERNION_WORDS = {"q", "quat", "quaternion", "orientation", "ori", "rot", "rotation", "e"}
_POSITION_WORDS = {
    "p",
    "t",
    "pos",
    "position",
    "positions",
    "translation",
    "trans",
    "location",
    "loc",
}
_NOT_A_POSE = {
    "dq",
    "delta",
    "inc",
    "error",
    "err",
    "std",
    "sigma",
    "cov",
    "covariance",
    "velocity",
    "vel",
}
_MOTIVE_BODIES = {"rigid body", "bone"}
_FILLERS = {"element", "component", "axis", "m", "mm", "cm"}
# By preference: the time of measurement before that of logging, and any time before a counter.
_TIME_WORDS = (
    "stamp",
    "timestamp",
    "time",
    "t",
    "ts",
    "times",
    "seconds",
    "secs",
    "sec",
    "millis",
    "datetime",
)
_COUNTER_WORDS = ("counter", "frame", "sample", "seq")
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNIT_WORDS = {
    "s": ("s", "sec", "secs", "seconds"),
    "ms": ("ms", "msec", "millis", "milliseconds"),
    "us": ("us", "usec", "micros", "microseconds"),
    "ns": ("ns", "nsec", "nanos", "nanoseconds"),
}


@dataclass(frozen=True)
class Body:
    """The columns of one moving thing: a quaternion in xyzw order or a 3×3 matrix by rows."""

    name: str
    rotation: tuple[int, ...]
    position: tuple[int, ...] = ()


@dataclass(frozen=True)
class Columns:
    """Where a table keeps its motion. `time_unit` is a key of `TIME_UNITS`, `"counter"` or None."""

    bodies: tuple[Body, ...]
    time: int | None = None
    time_unit: str | None = None

    @property
    def motion(self) -> list[int]:
        return [column for body in self.bodies for column in (*body.rotation, *body.position)]

    @property
    def used(self) -> list[int]:
        return sorted(self.motion + ([] if self.time is None else [self.time]))


KITTI = Columns((Body("", (0, 1, 2, 4, 5, 6, 8, 9, 10), (3, 7, 11)),))
TUM = Columns((Body("", (4, 5, 6, 7), (1, 2, 3)),), 0)
EUROC = Columns((Body("", (5, 6, 7, 4), (1, 2, 3)),), 0, "ns")


def find_columns(names: list[str]) -> Columns | None:
    """None if the names hold no quaternion; `ValueError` if they can be read in several ways."""
    groups: dict[tuple[str, ...], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for column, name in enumerate(names):
        key, axis = _split_axis(
            _words(re.sub(r"[(\[].*?[)\]]", " ", re.sub(r"\[(\d)\]", r"\1", name)))
        )
        if axis and not _NOT_A_POSE & set(key):
            groups[key][axis].append(column)

    rotations = {key: found for key, axes in groups.items() if (found := _quaternion(key, axes))}
    if not rotations:
        return None
    positions = {
        key: _only(axes, "xyz", key)
        for key, axes in groups.items()
        if set(axes) == set("xyz") and (not key or _POSITION_WORDS & set(key))
    }
    if len(positions) > 1 and () in positions:
        del positions[()]
    bodies = [Body(" ".join(_owner(key)), columns) for key, columns in rotations.items()]
    if len(positions) == 1 == len(rotations):
        bodies = [Body("", bodies[0].rotation, *positions.values())]
    elif positions:
        by_owner = {" ".join(_owner(key)): columns for key, columns in positions.items()}
        if all(body.name in by_owner for body in bodies) and len({b.name for b in bodies}) == len(
            bodies
        ):
            bodies = [Body(body.name, body.rotation, by_owner[body.name]) for body in bodies]
        elif len(rotations) == 1:
            raise ValueError(
                f"several column groups look like positions: {[' '.join(k) for k in positions]}"
            )
    return Columns(tuple(bodies), *_find_time(names))


def motive_names(header_rows: list[list[str]]) -> list[str]:
    """One name for each column of an OptiTrack Motive export, from its stacked header rows.

    Markers have positions too, so only rigid bodies and bones keep their names.
    """
    has_kinds = [bool(_MOTIVE_BODIES & {cell.lower() for cell in row}) for row in header_rows[:-3]]
    first = has_kinds.index(True) if any(has_kinds) else 0
    kinds, owners = header_rows[first : first + 2]
    quantities, axes = header_rows[-2:]
    names = list(axes)
    for column, (kind, owner, quantity, axis) in enumerate(
        zip(kinds, owners, quantities, axes, strict=False)
    ):
        if axis.lower() in ("x", "y", "z", "w"):
            moves = kind.lower() in _MOTIVE_BODIES
            names[column] = (
                f"{owner} {quantity} {axis}" if moves else f"{owner} marker{axis.lower()}"
            )
    return names


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("[µμΜ][sS]", "us", name))
    return re.findall(r"[^\W_]+", spaced.lower())


def _split_axis(words: list[str]) -> tuple[tuple[str, ...], str]:
    words = [word for word in words if word not in _FILLERS]
    stems = "|".join(_QUATERNION_WORDS | _POSITION_WORDS)
    for place in reversed(range(len(words))):
        if match := re.fullmatch(rf"(\w*quaternion|{stems})?([xyzw0-4])", words[place]):
            stem = (
                ["quaternion" if match[1].endswith("quaternion") else match[1]] if match[1] else []
            )
            return (*words[:place], *stem, *words[place + 1 :]), match[2]
    return (), ""


def _quaternion(key: tuple[str, ...], axes: dict[str, list[int]]) -> tuple[int, ...]:
    if set(axes) == set("xyzw"):
        return _only(axes, "xyzw", key)
    if _QUATERNION_WORDS & set(key):
        if set(axes) == set("0123"):
            return _only(axes, "1230", key)
        if set(axes) == set("1234"):
            raise ValueError(
                "quaternion columns numbered 1 to 4 do not say which is the scalar part"
            )
    return ()


def _only(axes: dict[str, list[int]], order: str, key: tuple[str, ...]) -> tuple[int, ...]:
    for axis in order:
        if len(axes[axis]) > 1:
            raise ValueError(f"several columns are named {' '.join((*key, axis))!r}")
    return tuple(axes[axis][0] for axis in order)


def _owner(key: tuple[str, ...]) -> list[str]:
    return [word for word in key if word not in _QUATERNION_WORDS | _POSITION_WORDS]


def _find_time(names: list[str]) -> tuple[int | None, str | None]:
    words = [_words(name) for name in names]
    squeezed = ["".join(parts) for parts in words]
    for wanted in _TIME_WORDS:
        for column, parts in enumerate(words):
            if (
                wanted in parts
                and not _split_axis(parts)[1]
                and squeezed[column] != "sampletimefine"
            ):
                units = [
                    unit for unit, spellings in _UNIT_WORDS.items() if set(spellings) & set(parts)
                ]
                from_ros = names[column].lower().startswith(("%time", "field."))
                return column, units[-1] if units else "ns" if from_ros else None
    for wanted in (*_COUNTER_WORDS, "sampletimefine"):
        for column, name in enumerate(squeezed):
            if name.endswith(wanted) or name in (f"{wanted}number", f"{wanted}index"):
                return column, "counter"
    return None, None
