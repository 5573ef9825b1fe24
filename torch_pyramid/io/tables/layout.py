"""What a table's columns hold: by the user's word, by its header, or else by its values."""

import dataclasses
import re
from dataclasses import dataclass
from typing import cast

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.errors import doubt, listed
from torch_pyramid.io.forms import Form
from torch_pyramid.io.options import Options, option
from torch_pyramid.io.tables import words
from torch_pyramid.io.tables.cells import BLANKS, Dialect
from torch_pyramid.io.tables.columns import FIXED_LAYOUTS, Columns
from torch_pyramid.io.tables.exporters import Header
from torch_pyramid.io.tables.headers import is_remark, names_columns, possible_headers
from torch_pyramid.io.tables.landmarks import landmark_columns
from torch_pyramid.io.tables.named import NAME_THE_COLUMNS, DoubtError, find_columns, no_rotation_in
from torch_pyramid.io.tables.quaternions import quaternion_runs, with_usual_names
from torch_pyramid.io.tables.rows import Rows, filled_width, find_rows, is_comment, is_words
from torch_pyramid.io.tables.unnamed import unnamed_layout, usual_names
from torch_pyramid.io.text import Text

_SCALAR_FIRST = re.compile(r"(?i)\bq?w\W*q?x\W*q?y\W*q?z\b|(scalar|w|real)\W*(part\W*)?first")


@dataclass(frozen=True)
class Layout:
    """A table's structure. `width` is the least and the most cells of a row."""

    format: str
    dialect: Dialect
    rows: Rows
    header: Header
    columns: Columns
    width: tuple[int, int]

    def name(self, column: int) -> str:
        name = self.header.names[column].strip() if column < len(self.header.names) else ""
        return "" if name == "_" else name

    def fits(self, cells: list[str]) -> bool:
        least, most = self.width
        return least <= len(cells) and (len(cells) <= most or filled_width(cells) <= most)

    def has_words(self, line: str) -> bool:
        """Whether a row has more to lose than its motion, if that is written anew."""
        cells = self.dialect.split(line)
        return not self.fits(cells) or any(is_words(cells[c]) for c in self.columns.motion)

    def label(self, column: int) -> str:
        return f"column {column + 1}" + (f" ({self.name(column)})" if self.name(column) else "")


def detect_layout(text: Text, options: Options) -> Layout:
    """Raises `FileFormatError` for a doubt that the options do not settle."""
    if options.order in ("rows", "columns"):
        raise ValueError(f"{text.name}: the order {options.order!r} is for 6D rotations in arrays")
    rows = find_rows(text)
    values = _sample_values(rows)
    try:
        format, header, found = _interpret(text, rows, values, options)
    except DoubtError as cause:
        raise text.error(None, str(cause)) from None
    found = found if options.order is None else _in_order(found, options.order)
    used = {*found.motion, *(column for spare in found.spare for column in spare)}
    hidden = [tuple(range(first, first + 4)) for first in quaternion_runs(values)]
    hidden = [run for run in hidden if not (used & {*run} or _is_derived(header, run))]
    hidden = [] if options.columns else hidden
    found = dataclasses.replace(found, unread=tuple(dict.fromkeys([*found.unread, *hidden])))

    rotation = [row[c] for row in rows.sample for c in found.bodies[0].rotation if c < len(row)]
    numbers = [cell for cells in rows.sample for cell in cells if rows.dialect.is_number(cell)]
    telling = [cell for cell in rotation if re.search("[.,]", cell)] or numbers
    commas = sum("," in cell for cell in telling) > sum("." in cell for cell in telling)
    least = max(rows.width, max(found.motion) + 1)
    most = least if rows.dialect.delimiter == BLANKS else max(least, len(header.names))
    dialect = dataclasses.replace(rows.dialect, decimal="," if commas else ".")
    return Layout(format, dialect, rows, header, found, (least, most))


def _in_order(found: Columns, order: str) -> Columns:
    """The user's word counts for more than the names."""
    bodies = list(found.bodies)
    for place, body in enumerate(bodies):
        if body.rotation and type(body.form) is Form:
            columns = tuple(sorted(body.rotation)[order.index(axis)] for axis in "xyzw")
            bodies[place] = dataclasses.replace(body, rotation=columns)
    return dataclasses.replace(found, bodies=tuple(bodies))


def _is_derived(header: Header, run: tuple[int, ...]) -> bool:
    names = header.names[run[0] : run[-1] + 1]
    return any(words.DERIVED & set(words.words_of(name)) for name in names)


def _sample_values(rows: Rows) -> Array:
    def number(cell: str) -> float:
        try:
            return Dialect(rows.dialect.delimiter, "." if "." in cell else ",").number(cell)
        except ValueError:
            return np.nan

    table = [[number(cell) for cell in cells[: rows.width]] for cells in rows.sample]
    return np.array(table).reshape(-1, rows.width).clip(-1e30, 1e30)


def _interpret(
    text: Text, rows: Rows, values: Array, options: Options
) -> tuple[str, Header, Columns]:
    if options.positions and options.columns is None:
        if (landmarks := _landmarks(text, rows)) is None:
            raise DoubtError(f"no names such as nose_x and nose_y hold points. {NAME_THE_COLUMNS}")
        return landmarks
    header, found = _from_header(text, rows, values, options)
    if options.columns is not None:
        names = _told_names(options.columns, header.names)
        header = header._replace(names=names, trusted=True, bodies=None, renamed=True, guessed=None)
        if (found := _columns_of(header, values, options) or landmark_columns(names)) is None:
            raise ValueError(
                f"columns={options.columns!r} must name qx, qy, qz and qw; or r11 to r33; or rx, "
                "ry and rz; or roll, pitch and yaw; or, for a point, x and y"
            )
        return "csv", header, found
    if options.format is not None:
        fixed = FIXED_LAYOUTS[options.format]
        if found is not None and found.bodies[0].rotation != fixed.bodies[0].rotation:
            fault = f"its header names other columns than {options.format} has"
            doubt(text.name, f"{fault}; --format wins")
        return options.format, header._replace(kind="table", bodies=None, renamed=False), fixed
    if found is not None:
        _doubt_a_short_header(text, rows, header)
        if header.kind == "table of tuples" and any(len(b.rotation) == 4 for b in found.bodies):
            header = header._replace(guessed="xyzw")  # as Unity prints them
        return _format_of(text, header, found), header, found
    # Beside a rotation that has not been understood, a position must not pass for the whole.
    landmarks = _landmarks(text, rows)
    if landmarks and not quaternion_runs(values, landmarks[1].names):
        return landmarks
    if header.names:
        raise text.error(header.lines[-1], no_rotation_in(header.names))
    return _without_header(text, rows, values, options)


def _landmarks(text: Text, rows: Rows) -> tuple[str, Header, Columns] | None:
    for header in possible_headers(text, rows):
        is_whole = filled_width(header.names) >= rows.width - 1 or header.kind != "table"
        if is_whole and (found := landmark_columns(header.names)):
            return "csv", header._replace(bodies=None), found
    return None


def _columns_of(header: Header, values: Array, options: Options) -> Columns | None:
    angles, unit = options.angles or header.angles, options.angle_unit or header.angle_unit
    known = dataclasses.replace(options, angles=angles, angle_unit=unit)
    sizes = np.pad(np.abs(np.nan_to_num(values)).max(0, initial=0), (0, len(header.names)))
    return find_columns(header.names, known, sizes, header.trusted)


def _read_header(header: Header, values: Array, options: Options) -> tuple[Header, Columns | None]:
    """By the usual names; failing those, by the general rule for a quaternion."""
    names, guessed = with_usual_names(header.names, values)
    changed = {c for c, name in enumerate(names) if name != header.names[c]}
    try:
        found = _columns_of(header, values, options)
        # Three parts of a quaternion can pass for angles.
        first = {*found.bodies[0].rotation} if found else set()
        if not changed or (found and not (len(first) == 3 and changed >= first)):
            return header, found
    except DoubtError:
        if not changed:
            raise
    header = header._replace(names=names, renamed=True, guessed=next(iter(guessed), None))
    return header, _columns_of(header, values, options)


def _from_header(
    text: Text, rows: Rows, values: Array, options: Options
) -> tuple[Header, Columns | None]:
    header = Header("table", [], [])
    for candidate in possible_headers(text, rows):
        understood, found = candidate, None
        try:
            understood, found = _read_header(candidate, values, options)
        except DoubtError as cause:
            if not (options.format or options.columns):
                raise text.error(max(candidate.lines, default=None), str(cause)) from None
        if found is not None and not is_remark(text, rows, candidate):
            return candidate if options.columns or options.format else understood, found
        if not header.names and names_columns(text, rows, candidate):
            header = candidate
    return header, None


def _told_names(columns: str, own: list[str]) -> list[str]:
    """A name for each column in turn, or pairs such as `qw=Element 1`."""
    if "=" not in columns:
        return re.split(r"[,;\s]+", columns.strip())
    own, names = [name.strip() for name in own], ["_"] * len(own)
    for pair in columns.split(","):
        role, _, name = (part.strip() for part in pair.partition("="))
        if own.count(name) != 1 or not name:
            raise DoubtError(
                f"{own.count(name) if name else 0} columns are named {name!r}, in {pair!r}; its "
                f"header has {listed(own, 20) or 'no names'}"
            )
        names[own.index(name)] = role
    return names


def _without_header(
    text: Text, rows: Rows, values: Array, options: Options
) -> tuple[str, Header, Columns]:
    header = Header("table", [], [])
    says_wxyz = any(_SCALAR_FIRST.search(text.lines[n]) for n in rows.above)
    try:
        format, found = unnamed_layout(values, len(rows.lines), options.order)
        if format != "tum" or not says_wxyz:
            return format, header, found
    except DoubtError:
        if usual_names(values, "xyzw") is None:
            raise
    first = (usual_names(values, "xyzw") or []).index("qx")
    # ORB-SLAM3 writes xyzw between blanks, and VINS the same columns as wxyz between commas.
    is_vins = first == 4 and rows.dialect.delimiter != BLANKS
    order = options.order or ("wxyz" if says_wxyz or is_vins else "xyzw")
    header = header._replace(guessed=None if says_wxyz else order)
    if (rows.width, order) == (8, "xyzw"):
        return "tum", header, FIXED_LAYOUTS["tum"]
    header = header._replace(names=usual_names(values, order) or [], renamed=True, trusted=True)
    return "csv", header, cast(Columns, _columns_of(header, values, options))


def _doubt_a_short_header(text: Text, rows: Rows, header: Header) -> None:
    is_short = header.kind == "table" and len(header.names) < rows.width
    if is_short and not is_comment(text.lines[header.lines[0]]):
        doubt(
            text.place(header.lines[0]),
            f"{len(header.names)} names stand over {rows.width} columns, and are taken for the "
            f"first ones; else set {option('columns')}",
        )


def _format_of(text: Text, header: Header, found: Columns) -> str:
    if header.kind == "OpenSim":
        return "sto"
    body, time = found.bodies[0], [clock.column for clock in found.clocks[:1]]
    for name, fixed in FIXED_LAYOUTS.items():
        same = fixed.motion == [*body.rotation, *body.position]
        if same and len(found.bodies) == 1 and time == [clock.column for clock in fixed.clocks]:
            line = text.lines[header.lines[0]] if header.lines else ""
            if line.lstrip(' "').startswith("#") and (name != "euroc" or "," in line):
                return name
    return "csv"
