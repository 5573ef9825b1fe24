"""Which arrays of an archive hold the rotations, the positions and the clock."""

import math

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.arrays.archive import MOST_BYTES, Archive
from torch_pyramid.io.arrays.layout import SMPL_KEYS, USUAL_KEYS, form_by_values
from torch_pyramid.io.errors import listed
from torch_pyramid.io.options import Options, option
from torch_pyramid.io.tables import words

_KEYS = {
    "rotations": USUAL_KEYS,
    "positions": ("positions", "position", "translations", "trans", "transl"),
    "times": ("times", "time", "timestamps", "t"),
    "rate": ("mocap_framerate", "mocap_frame_rate", "framerate", "frame_rate", "fps"),
}
# SMPL may keep its root apart from its other joints.
_SPLITS = (("global_orient", "body_pose"), ("root_orient", "pose_body"))


def usual_roles(archive: Archive) -> dict[str, str]:
    """The keys that are named for a role."""
    return {
        role: key
        for role, known in _KEYS.items()
        for wanted in known[::-1]
        for key in archive.shapes
        if key.lower() == wanted
    }


def key_of_points(archive: Archive, options: Options) -> str | None:
    """That of the points, if the user asks for those, or the archive names them alone."""
    keys, shapes = usual_roles(archive), archive.shapes
    if not options.positions:
        others = [key for key in shapes if len(shapes[key]) > 1 and shapes[key][-1] > 3]
        is_plain = keys.get("positions") == "positions" and "rotations" not in keys
        return "positions" if is_plain and not others and options.array is None else None
    found = [key for key in shapes if len(shapes[key]) > 1]
    if (key := options.array or keys.get("positions")) not in shapes and (key or len(found) != 1):
        raise ValueError(f"choose the points with {option('array')}: {listed([*shapes], 20)}")
    return key or found[0]


def find_roles(archive: Archive, chosen: str | None) -> dict[str, str]:
    """The key of each role. With split keys, `"joints"` is the one that follows the rotations."""
    names = [*archive.shapes]
    keys = usual_roles(archive)
    if chosen is not None and chosen not in names:
        raise ValueError(f"no array {chosen!r}; there are {listed(names, 20)}")
    if chosen is None and "rotations" in keys:
        return keys
    for root, joints in _SPLITS:
        if root in names and joints in names and chosen in (None, root, joints):
            return keys | {"rotations": root, "joints": joints}
    keys["rotations"] = chosen or _only_rotations(archive, names)
    if keys["rotations"].lower() not in USUAL_KEYS:
        keys = _with_own_positions(archive, names, keys)
    return keys


def _only_rotations(archive: Archive, names: list[str]) -> str:
    def holds_rotations(name: str) -> bool:
        shape = archive.shapes[name]
        try:
            array = numbers_in(archive, name, 1 << 20) if len(shape) > 1 and shape[0] > 4 else None
        except ValueError:  # pickled objects, or text
            return False
        return array is not None and form_by_values(array, (9, 6, 4)) is not None

    if len(found := [name for name in names if holds_rotations(name)]) != 1:
        fault = "several arrays hold rotations" if found else "no array is known to hold rotations"
        raise ValueError(f"{fault}; choose with {option('array')}: {listed(found or names, 20)}")
    return found[0]


def _with_own_positions(archive: Archive, names: list[str], keys: dict[str, str]) -> dict[str, str]:
    """`body_pos_w` goes with `body_quat_w`. A plainly named path serves if it is as long."""

    def owner(name: str) -> str:
        return words.owner_of(tuple(w for w in words.words_of(name) if w not in ("wxyz", "xyzw")))

    shapes, rotations = archive.shapes, keys["rotations"]
    places = [name for name in names if words.POSITION & {*words.words_of(name)}]
    own = [name for name in places if owner(name) == owner(rotations)]
    for name in [*own, *filter(None, [keys.pop("positions", None)])]:
        if shapes[name] == (*shapes[rotations][: len(shapes[name]) - 1], 3):
            return keys | {"positions": name}
    return keys


def root_paths(archive: Archive, keys: dict[str, str]) -> list[str]:
    """Arrays `(T, 3)` beside SMPL's poses, under any word for a position, such as `global_t`."""
    count = archive.shapes[keys["rotations"]][:1]
    spelled = {name: {*words.words_of(name)} for name in archive.shapes}
    return [
        name
        for name, parts in spelled.items()
        if keys["rotations"].lower() in SMPL_KEYS and parts & words.POSITION
        if not parts & words.DERIVED and archive.shapes[name] == (*count, 3)
    ]


def numbers_in(archive: Archive, key: str, most: int = MOST_BYTES) -> Array:
    array = archive.load(key, most)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"'{key}' has the dtype {array.dtype}; expected numbers")
    return np.where(np.isinf(array), np.nan, array.astype(float))


def joined(root: Array, joints: Array) -> Array:
    """Split keys as one flat array."""
    if min(root.ndim, joints.ndim) < 2 or len(root) != len(joints):
        raise ValueError(
            f"the root has the shape {root.shape}, and the other joints {joints.shape}"
        )
    return np.hstack(
        [part.reshape(len(part), math.prod(part.shape[1:])) for part in (root, joints)]
    )


def split(flat: Array, root: tuple[int, ...], joints: tuple[int, ...]) -> tuple[Array, Array]:
    """The inverse of `joined`, given the shapes of one sample."""
    size = math.prod(root)
    return flat[:, :size].reshape(len(flat), *root), flat[:, size:].reshape(len(flat), *joints)
