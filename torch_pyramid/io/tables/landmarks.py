"""Named points without rotations, as pose estimators and marker systems write them."""

import re
from collections import defaultdict

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.tables import words
from torch_pyramid.io.tables.clock_names import find_clocks
from torch_pyramid.io.tables.columns import Body, Columns

# As in `nose_x`, `NoseX`, `lm0x` and Motive's `Hip markerx`; or as in `x0` and `x_nose`.
_AXIS_LAST = re.compile(
    r"(?P<name>.*?)(?:^|[\W_]+(?:marker)?|(?<=\d)|(?<=[a-z])(?=[XYZ]))(?P<axis>[xyzwXYZW])"
)
_AXIS_FIRST = re.compile(r"(?P<axis>[xyzwXYZW])(?:[\W_]+|(?=\d))(?P<name>.+)")
_NO_POINT = words.QUATERNION | words.VECTOR | words.ANGLES | words.DERIVED
_OTHER_SENSOR = re.compile(
    r"(free|lin|linear|user)?(acc|gyr|grav|force|torque)\w*|mag(net\w*)?|angular|bias|twist"
)
# A point that is this many usual steps from the origin does not leap there.
_LEAP = 10


def landmark_columns(names: list[str]) -> Columns | None:
    """Each name with an x and a y. If any of them has a z too, only those that have."""
    axes: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for column, name in enumerate(names):
        bare = re.sub(r"\s*[(\[][^\d()\[\]]*[)\]]\s*$", "", name.strip())  # without its unit
        if found := _AXIS_LAST.fullmatch(bare) or _AXIS_FIRST.fullmatch(bare):
            axes[found["name"]][found["axis"].lower()].append(column)
    points = {name: own for name, own in axes.items() if _is_point(name, {*own})}
    order = "xyz" if any("z" in own for own in points.values()) else "xy"
    bodies = [
        Body(re.sub(r"^joint\d+ ", "", name), (), columns)
        for name, own in points.items()
        for columns in zip(*(own[axis] for axis in order), strict=False)
    ]
    return Columns(tuple(bodies), find_clocks(names)) if bodies else None


def _is_point(name: str, axes: set[str]) -> bool:
    parts = words.words_of(name)
    is_other = _NO_POINT & {*parts} or any(map(_OTHER_SENSOR.fullmatch, parts))
    return {"x", "y"} <= axes <= {"x", "y", "z"} and not is_other


def without_lost_zeros(points: Array) -> Array:
    """Of `(points, T, 2 or 3)`. OpenPose and others write zeros for a point that they have lost."""
    for track in points:
        is_zero = ~track.any(1)
        seen = track[~is_zero & ~np.isnan(track).any(1)]
        if is_zero.any() and len(seen) > 1:
            step = np.median(np.linalg.norm(np.diff(seen, axis=0), axis=1))
            beside = np.convolve(is_zero, [1, 1, 1])[1:-1].astype(bool) & ~is_zero
            if np.median(np.nan_to_num(np.linalg.norm(track[beside], axis=1))) > _LEAP * step:
                track[is_zero] = np.nan
    return points
