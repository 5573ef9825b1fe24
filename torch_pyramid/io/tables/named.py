"""Find the rotations and positions of a table by its columns' names."""

import dataclasses
import re
from collections import defaultdict

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.forms import Euler, Form, Matrices, Vectors
from torch_pyramid.io.options import ANGLE_ORDERS, Options, option
from torch_pyramid.io.tables import words
from torch_pyramid.io.tables.clock_names import find_clocks
from torch_pyramid.io.tables.columns import Body, Columns

Key = tuple[str, ...]
Axes = dict[str, list[int]]


class DoubtError(ValueError):
    """Names that can be read in several ways. The message says what settles it."""


NAME_THE_COLUMNS = (
    f"Name the columns in order with {option('columns')}, such as t,x,y,z,qw,qx,qy,qz with _ for "
    "one to skip, or pick them by name, as in t=Time,qw=A; or give --format tum, kitti or euroc"
)
_NO_ROTATION = "these names hold no quaternion, matrix or angles"
_POSE_ROLES = ("x", "y", "z", "rotvec_x", "rotvec_y", "rotvec_z")


def no_rotation_in(names: list[str]) -> str:
    """What to tell the user. Six numbered parts of a pose are mostly a robot's tool."""
    parts = [name.strip() for name in names if re.search(r"(?i)pose\W*_?\[?[0-5]\]?\s*$", name)][:6]
    if len(parts) < 6:
        return f"no column holds a rotation: {_NO_ROTATION}. {NAME_THE_COLUMNS}"
    pairs = [f"t={names[clock.column].strip()}" for clock in find_clocks(names)[:1]]
    pairs += [f"{role}={name}" for role, name in zip(_POSE_ROLES, parts, strict=True)]
    return (
        f"{parts[0]} to {parts[-1]} may be a position and a rotation vector, as Universal Robots "
        f"log them. If so, give {option('columns')} {','.join(pairs)}"
    )


def find_columns(
    names: list[str], options: Options, largest: Array, trusted: bool = False
) -> Columns | None:
    """None if the names hold no rotation. `trusted` names are all those of bodies.

    Quaternions come before matrices, and those before angles; the lesser forms are then spare.
    `largest` holds the size of each column's values.
    """
    groups: dict[Key, Axes] = defaultdict(lambda: defaultdict(list))
    for column, name in enumerate(names):
        key, axis = words.parse(name)
        if axis:
            groups[key][axis].append(column)
    for axes in (axes for key, axes in groups.items() if "rpy" in key):  # yaw, and not a heading
        for axis, columns in axes.items():
            plain = [c for c in columns if words.NAMED_ANGLES.keys() & words.words_of(names[c])]
            axes[axis] = plain or columns
    derived = {
        key: groups.pop(key) for key in list(groups) if words.DERIVED & set(key) and not trusted
    }
    quaternions, matrices, triples = (
        {key: found for key, axes in groups.items() if (found := find(key, axes))}
        for find in (_quaternion, _matrix, _angles)
    )
    if quaternions or matrices:
        form = Form() if quaternions else Matrices()
        bodies = {
            key: Body(words.owner_of(key), found, (), form)
            for key, found in (quaternions or matrices).items()
        }
    else:
        bodies = {
            key: _angle_body(key, found, names, options, largest) for key, found in triples.items()
        }
    if not bodies:
        return None
    places = {k: found for k in groups if k not in triples and (found := _place(k, groups[k]))}
    placed, constants = _with_positions(bodies, places, groups)
    taken = {column for body in placed for column in (*body.rotation, *body.position)}
    unread = [found for key, found in places.items() if not words.is_other_sensor(key)]
    unread += [
        tuple(columns[0] for columns in axes.values())
        for key, axes in derived.items()
        if len(axes) == 4 and set(key) - words.DERIVED - words.QUANTITIES
    ]
    unread += [  # a position that lacks an axis
        tuple(columns[0] for columns in axes.values())
        for key, axes in groups.items()
        if set(axes) < set("xyz") and len(axes) == 2 and (not key or words.POSITION & set(key))
    ]
    spare = [found for key, found in (matrices | triples).items() if key not in bodies]
    unread = [found for found in unread if not taken & set(found)]
    return Columns(placed, find_clocks(names), tuple(spare), tuple(unread), constants)


def _only(axes: Axes, order: list[str] | str, key: Key) -> tuple[int, ...]:
    for axis in order:
        if len(axes[axis]) > 1:
            name = " ".join((*key, axis))
            raise DoubtError(f"several columns are named {name!r}. {NAME_THE_COLUMNS}")
    return tuple(axes[axis][0] for axis in order)


def _quaternion(key: Key, axes: Axes) -> tuple[int, ...]:
    if set(axes) == set("xyzw"):
        return _only(axes, "xyzw", key)
    if words.QUATERNION & set(key):
        if set(axes) == set("0123"):
            return _only(axes, "1230", key)
        if set(axes) == set("1234"):
            raise DoubtError(
                "quaternion columns numbered 1 to 4 do not say which is the scalar part. "
                + NAME_THE_COLUMNS
            )
    return ()


def _place(key: Key, axes: Axes) -> tuple[int, ...]:
    """Three axes. Only what is plainly called a position may number them."""
    orders = ["xyz"] + ["012", "123"] * bool((words.POSITION - {"p", "t"}) & set(key))
    return tuple(axes[a][0] for order in orders if set(axes) == set(order) for a in order)


def _entries(axes: Axes, rows: range, columns: range) -> list[str]:
    first = int("00" not in axes)
    return [f"{row + first}{column + first}" for row in rows for column in columns]


def _matrix(key: Key, axes: Axes) -> tuple[int, ...]:
    entries = _entries(axes, range(3), range(3))
    return _only(axes, entries, key) if set(entries) <= set(axes) else ()


def _angles(key: Key, axes: Axes) -> tuple[int, ...]:
    """Three angles by their axes, or numbered in the order of their turns."""
    if not (words.ANGLES | words.VECTOR) & set(key) or words.POSITION & set(key):
        return ()
    order = next((order for order in ("xyz", "123", "012") if set(axes) == set(order)), "")
    return _only(axes, order, key)


def _angle_body(
    key: Key, columns: tuple[int, ...], names: list[str], options: Options, largest: Array
) -> Body:
    own = [names[column] for column in columns]
    # Physicists mean other turns by phi, theta and psi than pilots do.
    is_named = "rpy" in key and {*words.words_of(own[0])} & {"roll", "phi"} != {"phi"}
    order = options.angles or ("rotvec" if words.VECTOR & set(key) else "ZYX" if is_named else None)
    unit = options.angle_unit or words.angle_unit_of(own)
    if unit is None:
        # Yaw may be unwrapped, but no other angle in radians goes beyond a full turn.
        beyond = largest.take(columns[:2] if "rpy" in key else columns).max() > 7
        unit = "deg" if beyond else "rad" if order == "rotvec" else None
    if order is None or unit is None:
        asked = [f"their order with {option('angles')}: {ANGLE_ORDERS} for helical angles"]
        asked = asked if order is None else []
        if unit is None or not words.angle_unit_of(own):
            asked.append(f"their unit with {option('angle_unit')}: deg or rad")
        raise DoubtError(
            f"these names hold no quaternion, but three angles ({', '.join(own)}) that may be "
            f"Euler angles or a rotation vector. Give {'; and '.join(asked)}"
        )
    if order == "rotvec":
        return Body(words.owner_of(key), columns, (), Vectors(unit))
    by_axis = not re.search(r"\d", words.parse(own[0]).axis)
    if by_axis and order[0] != order[2]:
        columns = tuple(columns["xyz".index(axis)] for axis in order.lower())
    elif by_axis:
        columns = tuple(sorted(columns))
    return Body(words.owner_of(key), columns, (), Euler(order, unit))


def _with_positions(
    bodies: dict[Key, Body], places: dict[Key, tuple[int, ...]], groups: dict[Key, Axes]
) -> tuple[tuple[Body, ...], tuple[tuple[int, float], ...]]:
    """Each body with the position of its name, or of its matrix, or with the only one there is."""
    plain = {key: found for key, found in places.items() if not key or words.POSITION & set(key)}
    if len(plain) > 1:
        plain.pop((), None)
    likely = [key for key in places if words.PLACE & set(key) and not words.is_other_sensor(key)]
    plain = plain or {key: places[key] for key in likely}
    placed: list[Body] = []
    constants: list[tuple[int, float]] = []
    for key, body in bodies.items():
        axes, own = groups[key], [k for k in places if words.owner_of(k) == body.name]
        own = [k for k in own if k in plain] or own
        if len(bodies) == 1 and not (own and own[0] in plain) and plain:
            own = own or list(plain)
        if len(own) > 1:
            raise DoubtError(
                f"several column groups look like positions: {[' '.join(k) for k in own]}. "
                f"{NAME_THE_COLUMNS}"
            )
        is_first = body.name not in [other.name for other in placed]
        position = _only(groups[own[0]], sorted(groups[own[0]]), own[0]) if own and is_first else ()
        if set(last := _entries(axes, range(3), range(3, 4))) <= set(axes):
            position = _only(axes, last, key)
        if set(last := _entries(axes, range(3, 4), range(4))) <= set(axes):
            constants += zip(_only(axes, last, key), (0.0, 0.0, 0.0, 1.0), strict=True)
        placed.append(dataclasses.replace(body, position=position))
    return tuple(placed), tuple(constants)
