"""What a table's columns hold: by the user's word, by its header, or else by its values."""

import dataclasses
import re
from dataclasses import dataclass

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.options import Options, option
from torch_pyramid.io.recording import doubt
from torch_pyramid.io.tables import words
from torch_pyramid.io.tables.cells import BLANKS, DELIMITERS, Dialect, NestedDialect, bare
from torch_pyramid.io.tables.columns import FIXED_LAYOUTS, Columns
from torch_pyramid.io.tables.exporters import Header, known_header
from torch_pyramid.io.tables.named import NAME_THE_COLUMNS, DoubtError, find_columns
from torch_pyramid.io.tables.rows import Rows, filled_width, find_rows, is_comment
from torch_pyramid.io.tables.unnamed import quaternion_runs, unnamed_layout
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

    def label(self, column: int) -> str:
        return f"column {column + 1}" + (f" ({self.name(column)})" if self.name(column) else "")


def detect_layout(text: Text, options: Options) -> Layout:
    """Raises `FileFormatError` for a doubt that the options do not settle."""
    rows = find_rows(text)
    values = _sample_values(rows)
    try:
        format, header, found = _interpret(text, rows, values, options)
    except DoubtError as cause:
        raise text.error(None, str(cause)) from None
    used = {*found.motion, *(column for spare in found.spare for column in spare)}
    hidden = [tuple(range(first, first + 4)) for first in quaternion_runs(values)]
    hidden = [
        run
        for run in hidden
        if not used & {*run} and not options.columns and not _is_derived(header, run)
    ]
    found = dataclasses.replace(found, unread=tuple(dict.fromkeys([*found.unread, *hidden])))

    rotation = [
        cells[c] for cells in rows.sample for c in found.bodies[0].rotation if c < len(cells)
    ]
    numbers = [cell for cells in rows.sample for cell in cells if rows.dialect.is_number(cell)]
    telling = [cell for cell in rotation if re.search("[.,]", cell)] or numbers
    commas = sum("," in cell for cell in telling) > sum("." in cell for cell in telling)
    least = max(rows.width, max(found.motion) + 1)
    most = least if rows.dialect.delimiter == BLANKS else max(least, len(header.names))
    dialect = dataclasses.replace(rows.dialect, decimal="," if commas else ".")
    return Layout(format, dialect, rows, header, found, (least, most))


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
    def columns_of(header: Header) -> Columns | None:
        known = dataclasses.replace(
            options,
            angles=options.angles or header.angles,
            angle_unit=options.angle_unit or header.angle_unit,
        )
        size = np.abs(np.nan_to_num(values)).max(0, initial=0)
        return find_columns(
            header.names,
            known,
            lambda some: max(size[c] if c < len(size) else 0 for c in some),
            header.trusted,
        )

    told, found = bool(options.format or options.columns), None
    header = Header("table", [], [])
    for candidate in _headers(text, rows):
        try:
            found = columns_of(candidate)
        except DoubtError as cause:
            if not told:
                raise text.error(
                    candidate.lines[-1] if candidate.lines else None, str(cause)
                ) from None
        if found is not None and _is_remark(text, rows, candidate):
            found = None
        if found is not None or (not header.names and _names_columns(text, rows, candidate)):
            header = candidate
        if found is not None:
            break

    if options.columns is not None:
        header = header._replace(
            names=re.split(r"[,;\s]+", options.columns.strip()), trusted=True, bodies=None
        )
        if (found := columns_of(header)) is None:
            raise ValueError(
                f"columns={options.columns!r} must name qx, qy, qz and qw; or r11 to r33; or rx, "
                "ry "
                "and rz; or roll, pitch and yaw"
            )
        return "csv", header, found
    if options.format is not None:
        fixed = FIXED_LAYOUTS[options.format]
        if found is not None and found.bodies[0].rotation != fixed.bodies[0].rotation:
            doubt(
                text.name,
                f"its header names other columns than {options.format} has; --format wins",
            )
        return options.format, header._replace(kind="table", bodies=None), fixed
    if found is not None:
        _require_fitting_header(text, rows, header, found)
        return _format_of(text, header, found), header, found
    if header.names:
        raise text.error(
            header.lines[-1],
            f"these names hold no quaternion, matrix or angles. {NAME_THE_COLUMNS}",
        )
    format, found = unnamed_layout(values, len(rows.lines))
    for line in (n for n in rows.above if format == "tum" and _SCALAR_FIRST.search(text.lines[n])):
        raise text.error(line, f"this speaks of w first, and TUM has it last. {NAME_THE_COLUMNS}")
    return format, header, found


def _headers(text: Text, rows: Rows) -> list[Header]:
    """A known exporter's; else each line above the rows, nearest first, by each delimiter."""
    lines, outer = [text.lines[n] for n in rows.above], rows.outer_delimiter
    if known := known_header(lines, text.lines[rows.lines[0]], Dialect(outer)):
        return [known._replace(lines=[rows.above[place] for place in known.lines])]
    headers = [
        Header("table", [number], _names_in(text.lines[number], delimiter))
        for number in reversed(rows.above)
        for delimiter in dict.fromkeys((outer, *DELIMITERS))
    ]
    if isinstance(rows.dialect, NestedDialect):
        return [_spread(text, rows, header) for header in headers[:1]]
    return [header for header in headers if len(header.names) >= 3]


def _names_in(line: str, delimiter: str) -> list[str]:
    line = re.sub(r'^(\s*"?)(#+|//|%(?=\s))\s*', r"\1", line)
    if delimiter != BLANKS:
        return [bare(cell) for cell in Dialect(delimiter).split(line)]
    line = re.sub(r"\s+(?=[(\[])", "", line)  # a unit belongs to the name before it
    names, prefix = [bare(cell) for cell in Dialect(BLANKS).split(line)], ""
    for place, name in enumerate(names):  # `position:x y z`
        if len(name) == 1:
            names[place] = prefix + name
        else:
            names[place] = name = re.sub(r"(?i)quaternion[df]:", "quaternion:", name)
            prefix = name[:-1] if re.fullmatch(r".+:[xyzw]", name) else ""
    return names


def _spread(text: Text, rows: Rows, header: Header) -> Header:
    """One name for each number of a bracketed cell."""
    cells = re.findall(r'[(\[][^()\[\]]*[)\]]|[^,;\s()\[\]"]+', text.lines[rows.lines[0]])
    sizes = [len(rows.dialect.split(cell)) for cell in cells]
    names = [
        f"{name} {axis}" if size in (3, 4) else name
        for name, size in zip(header.names, sizes, strict=False)
        for axis in ("xyzw" * size)[:size]
    ]
    return header._replace(kind="table of tuples", names=names, rigid=True)


def _is_remark(text: Text, rows: Rows, header: Header) -> bool:
    """A comment such as `# order: w x y z` names too few columns to be a header."""
    if header.kind != "table" or not is_comment(text.lines[header.lines[0]]):
        return False
    return len(header.names) < min(rows.width, 8)


def _names_columns(text: Text, rows: Rows, header: Header) -> bool:
    """Whether a line that holds no rotation is the header all the same, and no remark."""
    if header.kind != "table":
        return True
    axes = sum(bool(words.parse(name).axis) for name in header.names)
    is_last = header.lines == rows.above[-1:] and not is_comment(text.lines[header.lines[0]])
    width = filled_width(header.names)
    return (is_last and width == rows.width) or (axes >= 4 and abs(width - rows.width) <= 1)


def _require_fitting_header(text: Text, rows: Rows, header: Header, found: Columns) -> None:
    if header.kind == "table of tuples" and any(len(body.rotation) == 4 for body in found.bodies):
        doubt(
            text.name,
            f"its tuples are taken as xyzw, as Unity prints them; else set {option('columns')}",
        )
    elif (
        header.kind == "table"
        and len(header.names) < rows.width
        and not is_comment(text.lines[header.lines[0]])
    ):
        doubt(
            text.place(header.lines[0]),
            f"{len(header.names)} names stand over {rows.width} columns, and are taken for the "
            "first "
            f"ones; else set {option('columns')}",
        )


def _format_of(text: Text, header: Header, found: Columns) -> str:
    if header.kind == "OpenSim":
        return "sto"
    body, time = found.bodies[0], [clock.column for clock in found.clocks[:1]]
    for name, fixed in FIXED_LAYOUTS.items():
        same = (fixed.bodies[0].rotation, fixed.bodies[0].position) == (
            body.rotation,
            body.position,
        )
        if same and len(found.bodies) == 1 and time == [clock.column for clock in fixed.clocks]:
            line = text.lines[header.lines[0]] if header.lines else ""
            if line.lstrip(' "').startswith("#") and (name != "euroc" or "," in line):
                return name
    return "csv"
