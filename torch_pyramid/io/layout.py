"""Tell from a table's content where its rows start, how they are written and what they hold."""

import re
from collections import Counter
from dataclasses import dataclass

from torch_pyramid.io import columns as known
from torch_pyramid.io.cells import BLANKS, DELIMITERS, Dialect, bare, guess_delimiter
from torch_pyramid.io.columns import Columns, find_columns, motive_names
from torch_pyramid.io.text import Text

FIXED_LAYOUTS = {"tum": known.TUM, "kitti": known.KITTI, "euroc": known.EUROC}
NAME_THE_COLUMNS = (
    "Name the columns in order with --columns (columns= in Python), such as "
    "t,x,y,z,qw,qx,qy,qz with _ for one to skip, or give --format tum, kitti or euroc"
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z][A-Z/0]+[!?])", re.IGNORECASE)
_LONGEST_PREAMBLE = 500


@dataclass(frozen=True)
class Layout:
    """A table's structure.

    Attributes:
        rows: The lines that hold samples.
        header: The lines that hold one cell for each column, if any.
        names: The columns' names, if any.
        width: The least and the most cells that a row may fill.
    """

    format: str
    dialect: Dialect
    columns: Columns
    rows: list[int]
    header: list[int]
    names: list[str]
    width: tuple[int, int]

    def label(self, column: int) -> str:
        name = self.names[column] if column < len(self.names) else ""
        return f"column {column + 1}" + (f" ({name})" if name else "")


def detect_layout(text: Text, format: str | None, columns: str | None) -> Layout:
    """`format` is a key of `FIXED_LAYOUTS`, and `columns` gives names; else both are detected."""
    filled = [number for number, line in enumerate(text.lines) if line.strip(' \t,;|"')]
    content = [number for number in filled if not _is_comment(text.lines[number])]
    if any(_is_motive_title(text.lines[n]) for n in content[:_LONGEST_PREAMBLE]):
        # Its header has rows of numeric IDs, so skip to the row that names the axes.
        axes = (
            place
            for place, n in enumerate(content)
            if re.match(r"(?i)\W*(frame\W+)?time", text.lines[n])
        )
        content = content[next(axes, 0) :]
    first_full = next((n for n in content if _is_data(text.lines[n])), None)
    if first_full is None:
        raise text.error(
            None, "found no rows of numbers; expected TUM, KITTI, EuRoC, BVH or a CSV log"
        )
    dialect = Dialect(guess_delimiter(text.lines[first_full]))

    # Rows above the first full one are data too if they start with a number: missing samples.
    place = content.index(first_full)
    while place and _is_sparse_row(dialect, text.lines[content[place - 1]]):
        place -= 1
    rows, above = content[place:], [n for n in filled if n < content[place]][-_LONGEST_PREAMBLE:]
    sample = [dialect.split(text.lines[n]) for n in rows[:: max(1, len(rows) // 200)]]
    sample = [cells for cells in sample if sum(map(dialect.is_number, cells)) >= 3]
    sample = sample or [dialect.split(text.lines[first_full])]
    usual = Counter(map(filled_width, sample)).most_common(1)[0][0]

    header, names, found = _find_header(text, above, dialect, strict=not (format or columns))
    if columns is not None:
        names = [name.strip() for name in re.split(r"[,;\s]+", columns.strip())]
        found, format = find_columns(names), "csv"
        if found is None:
            raise ValueError(f"columns={columns!r} must name qx, qy, qz and qw")
    elif format is not None:
        found = FIXED_LAYOUTS[format]
    elif found is not None:
        same_places = [
            k for k, v in FIXED_LAYOUTS.items() if (v.bodies, v.time) == (found.bodies, found.time)
        ]
        format = (
            same_places[0]
            if same_places and text.lines[header[0]].lstrip(' "').startswith("#")
            else "csv"
        )
    else:
        format = _unnamed_format(
            text, above, dialect, dialect.split(text.lines[first_full])[0], usual
        )
        found = FIXED_LAYOUTS[format]

    rotation = [cells[c] for cells in sample for c in found.bodies[0].rotation if c < len(cells)]
    motion = [cells[c] for cells in sample for c in found.used if c < len(cells)]
    telling = [cell for cell in rotation if re.search("[.,]", cell)] or motion
    commas = sum("," in cell for cell in telling) > sum("." in cell for cell in telling)
    least = max(usual, found.used[-1] + 1)
    most = least if dialect.delimiter == BLANKS else max(least, len(names))
    return Layout(
        format,
        Dialect(dialect.delimiter, "," if commas else "."),
        found,
        rows,
        header,
        names,
        (least, most),
    )


def filled_width(cells: list[str]) -> int:
    """How many cells there are, less the empty ones at the end."""
    width = len(cells)
    while width and not bare(cells[width - 1]):
        width -= 1
    return width


def _is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith(("#", "//", "%")) and not _SPREADSHEET_ERROR.match(start)


def _is_data(line: str) -> bool:
    dialect = Dialect(guess_delimiter(line))
    cells = [cell for cell in dialect.split(line) if bare(cell)]
    numbers = sum(dialect.is_number(cell) for cell in cells)
    return numbers >= 4 and 2 * numbers >= len(cells)


def _is_motive_title(line: str) -> bool:
    return line.lower().lstrip(' "').startswith("format version")


def _is_sparse_row(dialect: Dialect, line: str) -> bool:
    cells = dialect.split(line)
    blank = [bare(cell).lower() in ("", "nan", "na", "n/a", "null") for cell in cells]
    return (
        len(cells) > 1
        and (dialect.is_number(cells[0]) or all(blank))
        and (any(blank) or all(map(dialect.is_number, cells)))
    )


def _find_header(
    text: Text, above: list[int], dialect: Dialect, strict: bool
) -> tuple[list[int], list[str], Columns | None]:
    """The nearest line above the data that names a quaternion. Its delimiter may be its own."""
    candidates = [
        ([number], _names_in(text.lines[number], delimiter))
        for number in reversed(above)
        for delimiter in dict.fromkeys((dialect.delimiter, *DELIMITERS))
    ]
    starts = [n for n in above if _is_motive_title(text.lines[n])]
    if starts and len(stack := [n for n in above if n > starts[-1]]) >= 4:
        rows = [[bare(cell) for cell in dialect.split(text.lines[n])] for n in stack]
        candidates = [(stack, motive_names(rows))]
    for lines, names in candidates:
        try:
            found = find_columns(names) if len(names) >= 4 else None
        except ValueError as doubt:
            if strict:
                raise text.error(lines[-1], f"{doubt}. {NAME_THE_COLUMNS}") from None
            return lines, names, None
        if found is not None:
            return lines, names, found
    return [], [], None


def _names_in(line: str, delimiter: str) -> list[str]:
    line = re.sub(r'^(\s*"?)(#+|//|%(?=\s))\s*', r"\1", line)
    if delimiter == BLANKS:
        line = re.sub(r"\s+(?=[(\[])", "", line)  # a unit belongs to the name before it
    return [bare(cell) for cell in Dialect(delimiter).split(line)]


def _unnamed_format(
    text: Text, above: list[int], dialect: Dialect, first_cell: str, width: int
) -> str:
    if above and not _is_comment(text.lines[above[-1]]) and dialect.delimiter != BLANKS:
        if filled_width(dialect.split(text.lines[above[-1]])) == width:
            raise text.error(above[-1], f"these names hold no quaternion. {NAME_THE_COLUMNS}")
    in_nanoseconds = bool(re.fullmatch(r"\d{18,19}", bare(first_cell)))
    if width == 8 and not in_nanoseconds:
        return "tum"
    if width == 12:
        return "kitti"
    if width == 17 and in_nanoseconds:
        return "euroc"
    raise text.error(
        None, f"the layout of its {width} unnamed columns is ambiguous. {NAME_THE_COLUMNS}"
    )
