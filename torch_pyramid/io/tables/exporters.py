"""Headers that take more than one line of names to explain, by the program that wrote them."""

import re
from collections import Counter
from typing import NamedTuple

from torch_pyramid.io.tables.cells import Dialect, bare

_MOTIVE_BODIES = {"rigid body", "bone"}
_QUALISYS_ENTRIES = {f"rot[{k}]": f"mat{k % 3 + 1}{k // 3 + 1}" for k in range(9)}
_QUALISYS_PARTS = {"x": "px", "y": "py", "z": "pz"} | _QUALISYS_ENTRIES
_QUALISYS_BODY = ["x", "y", "z", "roll", "pitch", "yaw", "residual", *_QUALISYS_ENTRIES]


class Header(NamedTuple):
    """Names in the words of `words.parse`, and what else the exporter is known to mean.

    Attributes:
        lines: Which of the lines above the rows hold one cell for each column.
        bodies: Their names as the file spells them.
        rigid: The exporter's readers find columns by place, so none may be taken out.
        renamed: The names are not the file's own.
        guessed: The order of a quaternion whose names do not tell it.
    """

    kind: str
    lines: list[int]
    names: list[str]
    angles: str | None = None
    angle_unit: str | None = None
    rate: float | None = None
    trusted: bool = False
    rigid: bool = False
    bodies: list[str] | None = None
    renamed: bool = False
    guessed: str | None = None


def is_motive_title(line: str) -> bool:
    """Whether a line opens an export of OptiTrack Motive."""
    return line.lower().lstrip(' "').startswith("format version")


def _motive(above: list[list[str]], row: list[str]) -> Header | None:
    """Markers have positions too, so only rigid bodies and bones keep their names."""
    start = max((n for n, row in enumerate(above) if is_motive_title(row[0])), default=len(above))
    stack = above[start + 1 :]
    if len(stack) < 4:
        return None
    has_kinds = [bool(_MOTIVE_BODIES & {cell.lower() for cell in cells}) for cells in stack[:-3]]
    first = has_kinds.index(True) if any(has_kinds) else 0
    names = list(stack[-1])
    for column, (kind, owner, quantity, axis) in enumerate(
        zip(*stack[first : first + 2], *stack[-2:], strict=False)
    ):
        if axis.lower() in ("x", "y", "z", "w"):
            moves = kind.lower() in _MOTIVE_BODIES
            part = f"{quantity} {axis}" if moves else f"marker{axis.lower()}"
            names[column] = f"{owner} {part}"
    order = re.search(r"(?i)rotation type,([xyz]{3})\b", ",".join(above[start]))
    lines = [*range(start + 1, len(above))]
    return Header("Motive", lines, names, order and order[1].upper(), "deg", trusted=True)


def _vicon(above: list[list[str]], row: list[str]) -> Header | None:
    """A title, the rate, the objects' names, the axes and the units."""
    places = [
        n for n, cells in enumerate(above) if {"frame", "sub frame"} <= {*map(str.lower, cells)}
    ]
    if not places or (place := places[-1]) < len(above) - 3 or not place:
        return None
    axes, names = above[place], []
    rates = [_hertz(cells[0]) for cells in above[:place] if not any(cells[1:])]
    has_owners = any(":" in cell for cell in above[place - 1]) or any(above[place - 1][1:])
    owners, units = (
        cells + [""] * len(axes)
        for cells in (above[place - 1] * has_owners, [*above, []][place + 1])
    )
    owner = next(filter(None, owners), "").rpartition(":")[2]
    for column, axis in enumerate(axes):
        owner = owners[column].rpartition(":")[2] or owner
        is_part = axis and axis.lower() not in ("frame", "sub frame")
        names.append(f"{owner} {axis.lower()} ({units[column]})" if is_part else axis)
    lines = [*range(place - has_owners, len(above))]
    rate = next(filter(None, reversed(rates)), None)
    return Header("Vicon", lines, names, rate=rate, trusted=True, rigid=True)


def _hertz(cell: str) -> float | None:
    return float(cell.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d*)?", cell) else None


def _qualisys(above: list[list[str]], row: list[str]) -> Header | None:
    """Sixteen columns for each body, with the matrix column by column. Names may be absent."""
    facts = {cells[0].upper(): [cell for cell in cells[1:] if cell] for cells in above}
    bodies = facts.get("BODY_NAMES")
    if not bodies or facts.get("DATA_INCLUDED", [""])[0].upper() != "6D":
        return None
    given = [cell.lower() for cell in above[-1] if cell]
    named = "rot[8]" in given
    lead = len([*filter(None, row)]) - 16 * len(bodies)
    if not named and not 0 <= lead <= 2:
        return None
    given = given if named else ["frame", "time"][:lead] + _QUALISYS_BODY
    if given.count("rot[8]") == 1:  # the first body's names may stand for all
        given += [name for name in given if name not in ("frame", "time")] * (len(bodies) - 1)
    # Each body's block may be followed by an empty cell.
    spaced = len(bodies) > 1 and len(row) >= len(given) + len(bodies) - 1
    names: list[str] = []
    seen: Counter[str] = Counter()
    for name in given:
        part = name.rpartition(" ")[2]
        if part in ("frame", "time"):
            names.append(part + " (s)" * (part == "time"))
            continue
        body = bodies[min(seen[part], len(bodies) - 1)]
        names.append(f"{body} {_QUALISYS_PARTS.get(part, part)}")
        seen[part] += 1
        names += [""] * (spaced and seen.total() % 16 == 0)
    rate = _hertz("".join(facts.get("FREQUENCY", [])[:1]))
    lines = [len(above) - 1] * named
    return Header("Qualisys", lines, names, bodies=bodies, rate=rate, trusted=True, rigid=True)


def _xsens(above: list[list[str]], row: list[str]) -> Header | None:
    """Xsens and Movella give roll, pitch and yaw in degrees."""
    if above and {"packetcounter", "sampletimefine"} & {cell.lower() for cell in above[-1]}:
        if {"roll", "euler_x"} & {cell.lower() for cell in above[-1]}:
            return Header("Xsens", [len(above) - 1], above[-1], "ZYX", "deg")
    return None


def _opensim(above: list[list[str]], row: list[str]) -> Header | None:
    facts = "\n".join(" ".join(cells).lower() for cells in above)
    if "endheader" not in facts or not re.search(r"datatype\s*=\s*quaternion", facts):
        return None
    time, *bodies = filter(None, above[-1])
    names = [f"{time} (s)", *(f"{body} q{axis}" for body in bodies for axis in "wxyz")]
    return Header("OpenSim", [len(above) - 1], names, bodies=bodies, trusted=True, rigid=True)


def _ours(above: list[list[str]], row: list[str]) -> Header | None:
    """In a table of joints that we wrote, every name is a body's, whatever words it holds."""
    names = above[-1] if above else []
    if len(names) > 4 and all(
        re.fullmatch(r"time \(s\)|joint\d+ .* [pq][xyzw]", n) for n in names[:4]
    ):
        return Header("table", [len(above) - 1], names, trusted=True)
    return None


def _trc(above: list[list[str]], row: list[str]) -> Header | None:
    """Markers, as OpenSim takes them: each name stands over the first of its three columns."""
    if len(above) < 2 or above[-2][0].lower() != "frame#":
        return None
    markers = [name for name in above[-2][2:] if name]
    names = ["frame", "time (s)", *(f"{name} {axis}" for name in markers for axis in "xyz")]
    return Header("TRC", [len(above) - 2, len(above) - 1], names, rigid=True)


def _qualisys_markers(above: list[list[str]], row: list[str]) -> Header | None:
    facts = {cells[0].upper(): [cell for cell in cells[1:] if cell] for cells in above}
    if not (markers := facts.get("MARKER_NAMES")):
        return None
    rate, is_named = _hertz("".join(facts.get("FREQUENCY", [])[:1])), f"{markers[0]} X" in above[-1]
    lead = ["frame", "time (s)"][: max(len([*filter(None, row)]) - 3 * len(markers), 0)]
    names = above[-1] if is_named else [*lead, *(f"{m} {axis}" for m in markers for axis in "xyz")]
    return Header("Qualisys", [len(above) - 1] * is_named, names, rate=rate, rigid=True)


def _deeplabcut(above: list[list[str]], row: list[str]) -> Header | None:
    """Rows for the scorer, maybe the individuals, the body parts, and the axes."""
    if len(above) < 3 or (above[-2][0], above[-1][0]) != ("bodyparts", "coords"):
        return None
    first = len(above) - 2 - (above[-3][0] == "individuals")
    names = [" ".join(cells) for cells in zip(*above[first:], strict=False)]
    return Header("DeepLabCut", [*range(first, len(above))], ["frame", *names[1:]], rigid=True)


_EXPORTERS = (
    _opensim,
    _motive,
    _vicon,
    _qualisys,
    _qualisys_markers,
    _trc,
    _deeplabcut,
    _xsens,
    _ours,
)


def known_header(above: list[str], row: str, dialect: Dialect) -> Header | None:
    """The header of a known exporter, given the lines above the first row."""
    cells = [[bare(cell) for cell in dialect.split(line)] or [""] for line in (*above, row)]
    return next(filter(None, (read(cells[:-1], cells[-1]) for read in _EXPORTERS)), None)
