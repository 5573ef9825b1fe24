"""What a column's name says: whose it is, which quantity, which axis and which unit."""

import re
from typing import NamedTuple

QUATERNION = {"q", "quat", "quaternion", "orientation", "ori", "rot", "rotation", "e"}
POSITION = {"p", "t", "pos", "position", "positions", "translation", "trans", "location", "loc"}
# Less sure words for a position, which count where the file has no other.
PLACE = {"pose", "point", "origin", "center", "centre", "coord", "coordinate", "xyz", "tvec", "tcp"}
VECTOR = {"rotvec", "rvec", "rv", "axisangle", "helical", "expmap"}
ANGLES = {"euler", "eul", "angle", "angles", "rot", "rotation", "ori", "orientation", "rpy"}
MATRIX = {"r", "m", "mat", "matrix", "rot", "rotation", "t", "pose", "dcm", "c", "transform"}
QUANTITIES = QUATERNION | POSITION | VECTOR | ANGLES | {"matrix"}
# These describe a pose's change or its doubt, and are no pose.
DERIVED = {
    "dq", "delta", "inc", "error", "err", "std", "sigma", "cov", "covariance", "velocity", "vel",
    "rate", "speed", "accuracy",
}  # fmt: skip
_OTHER_SENSORS = re.compile(
    r"(free|lin|linear|user)?(acc|gyr|mag|grav|ang|vel|bias|force|torque|twist|marker|linear)\w*"
    r"|[abgvwmf]|b[agw]|omega|dv"
)
_FILLERS = {"element", "component", "axis", "m", "mm", "cm", "deg", "degrees", "rad", "radians"}
_AXIS_FIRST = {"p": "p", "pos": "p", "o": "q", "q": "q", "quat": "q", "rot": "rot", "r": "rot"}
NAMED_ANGLES = {"roll": "x", "pitch": "y", "yaw": "z"}
# These count only in a name without an axis, and where no column has the plain word.
_LIKE_ANGLES = {"bank": "x", "elevation": "y", "heading": "z", "azimuth": "z"}
_LIKE_ANGLES |= {"phi": "x", "theta": "y", "psi": "z"}
_STEMS = "|".join((QUANTITIES - {"angles"}) | {"r"})


class Name(NamedTuple):
    """`key` is all but the axis, which is one of `xyzw01234`, a matrix's two digits, or empty."""

    key: tuple[str, ...]
    axis: str


def words_of(name: str) -> list[str]:
    """In lower case, and split at marks and at capitals."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("[µμΜ][sS]", "us", name))
    return re.findall(r"[^\W_]+", spaced.lower())


def parse(name: str) -> Name:
    """Split a column's name into its axis and the rest, without its unit."""
    name = re.sub(r"(?:\[|(?<=_))(\d)(?:\]\[|[_,])(\d)(?:\]|$)", r" \1\2", name)
    name = re.sub(r"[(\[].*?[)\]]", " ", re.sub(r"\[(\d)\]", r" \1", name))
    name = re.sub(r"(?i)axis.?angle|rot(ation)?.?vec(tor)?(?=.?[xyz0-2]\s*$)", " rotvec ", name)
    every = words_of(name)
    if every and (entry := re.fullmatch(r"([a-z]*)([0-4][0-4])", every[-1])):
        key = (*every[:-1], *filter(None, [entry[1]]))
        if key and key[-1] in MATRIX:
            return Name((*key[:-1], "matrix"), entry[2])
    words = [word for word in every if word not in _FILLERS]
    named = {NAMED_ANGLES[word] for word in words if word in NAMED_ANGLES}
    words = [w for w in words if _LIKE_ANGLES.get(w, w) not in named]  # as in `Roll | Phi | X`
    for place in reversed(range(len(words))):
        word, stem, axis = words[place], "", ""
        if match := re.fullmatch(rf"(\w*quaternion|{_STEMS})?([xyzw0-4])", word):
            stem, axis = re.sub(r"\w+(?=quaternion)", "", match[1] or ""), match[2]
            stem = "rot" if stem == "r" else stem
        elif word[0] in "xyzw" and word[1:] in _AXIS_FIRST:
            stem, axis = _AXIS_FIRST[word[1:]], word[0]
        elif word in NAMED_ANGLES:
            stem, axis = "rpy", NAMED_ANGLES[word]
        if axis:
            return Name((*words[:place], *filter(None, [stem]), *words[place + 1 :]), axis)
    for place in (place for place, word in enumerate(words) if word in _LIKE_ANGLES):
        return Name((*words[:place], "rpy", *words[place + 1 :]), _LIKE_ANGLES[words[place]])
    return Name((), "")


def owner_of(key: tuple[str, ...]) -> str:
    """The words that name a body."""
    return " ".join(word for word in key if word not in QUANTITIES)


def is_other_sensor(key: tuple[str, ...]) -> bool:
    """Whether x, y and z of this name are an acceleration, a field or the like."""
    return any(map(_OTHER_SENSORS.fullmatch, key)) or bool(DERIVED & set(key))


def angle_unit_of(names: list[str]) -> str | None:
    """The unit that the columns of three angles name."""
    words = {word for name in names for word in words_of(name.replace("°", " deg "))}
    if words & {"deg", "degree", "degrees"}:
        return "deg"
    return "rad" if words & {"rad", "radian", "radians"} else None
