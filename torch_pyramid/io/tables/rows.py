"""Where a table's rows start, and how they are written."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from torch_pyramid.io.errors import doubt
from torch_pyramid.io.tables.cells import (
    BLANKS,
    Dialect,
    NestedDialect,
    SingleBlanks,
    bare,
    guess_delimiter,
)
from torch_pyramid.io.tables.exporters import is_motive_title
from torch_pyramid.io.text import Lines, Text

_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z][A-Z/0]+[!?])", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[]\s*[-+]?\d[^()\[\]]*[,\s][^()\[\]]*\d\s*[)\]]")
_LONGEST_PREAMBLE = 500
_BLANK = ' \t,;|"\x1a'


@dataclass(frozen=True)
class Rows:
    """A table's lines, by their numbers.

    Attributes:
        above: What stands before the samples, without empty lines.
        lines: The samples.
        sample: The cells of a few hundred full rows.
        width: How many cells most rows fill.
    """

    dialect: Dialect
    outer_delimiter: str
    above: list[int]
    lines: Sequence[int]
    sample: list[list[str]]
    width: int


def find_rows(text: Text) -> Rows:
    """Samples start at the first line that is mostly numbers."""
    lines = text.lines
    section = _section(lines)
    content = (n for n in section if _is_content(lines[n]))
    head = [*itertools.islice(content, _LONGEST_PREAMBLE)]
    # These have rows of numbers in their headers, so skip to the line that ends them.
    is_motive = any(is_motive_title(lines[n]) for n in head)
    last = (
        r"(?i)\W*(frame\W+)?time"
        if is_motive
        else r"(?i)\s*(endheader|body_names|marker_names|frame#)"
    )
    head = head[next((place for place, n in enumerate(head) if re.match(last, lines[n])), 0) :]
    nested = any(re.match(r"(?i)\s*datatype\s*=\s*quaternion", line) for line in lines.first(50))
    full = next((n for n in itertools.chain(head, content) if _is_data(lines[n], nested)), None)
    if full is None:  # few numbers, or many cells of text
        full = next((n for n in head if _is_data(lines[n], nested, leniently=True)), None)
    if full is None:
        expected = "expected TUM, KITTI, EuRoC, BVH or a CSV log"
        raise text.error(None, f"found no rows of numbers, so this is no sequence; {expected}")
    outer = "\t" if nested else guess_delimiter(_BRACKETED.sub("0", lines[full]))
    dialect = NestedDialect(outer) if nested or _is_nested(lines[full]) else Dialect(outer)
    # Rows above the first full one are data too if they have missing samples or bad cells.
    first, row = full, dialect.split(lines[full])
    for earlier in range(full - 1, head[0] - 1, -1):
        if _is_content(lines[earlier]):
            cells = dialect.split(lines[earlier])
            if not _is_sparse_row(dialect, cells) and not _resembles(dialect, cells, row):
                break
            first = earlier
    above = [n for n in range(section.start, first) if lines[n].strip(_BLANK)][-_LONGEST_PREAMBLE:]
    rows = _samples_among(text, range(first, section.stop), dialect, row)
    if dialect == Dialect(BLANKS) and above and _has_empty_cells(lines[above[-1]], lines[full]):
        dialect = SingleBlanks(BLANKS)
        row = dialect.split(lines[full])
    sample = [dialect.split(lines[n]) for n in rows[:: max(1, len(rows) // 100)]]
    sample = [cells for cells in sample if sum(map(dialect.is_number, cells)) >= 3]
    sample = sample or [row]
    width = Counter(map(filled_width, sample)).most_common(1)[0][0]
    if _ends_cut(text, dialect, rows, width):
        doubt(text.place(rows[-1]), "the last line is cut short, and is no sample")
        rows = rows[:-1]
    sample = [cells for cells in sample if len(cells) >= width]
    return Rows(dialect, outer, above, rows, sample, width)


def filled_width(cells: list[str]) -> int:
    """How many cells there are, less the empty ones at the end."""
    width = len(cells)
    while width and not bare(cells[width - 1]):
        width -= 1
    return width


def is_comment(line: str) -> bool:
    """Whether a line starts with a comment's mark."""
    start = line.lstrip(' \t"')
    return start.startswith(("#", "//", "%")) and not _SPREADSHEET_ERROR.match(start)


def _is_content(line: str) -> bool:
    return bool(line.strip(_BLANK)) and not is_comment(line)


def _section(lines: Lines) -> range:
    """Vicon exports several tables in one file. Each has its names in its fourth line."""
    names = re.compile(r'(?i)"?frame\W+sub frame')
    if not any(map(names.match, lines.first(8))):
        return range(len(lines))
    headers = {n: line for n, line in enumerate(lines) if names.match(line)}
    own = next((n for n, line in headers.items() if re.search(r"\bR(X|\(1\))", line)), min(headers))
    stop = min((n - 3 for n in headers if n > own + 3), default=len(lines))
    return range(own - 3 if own > min(headers) else 0, stop)


def _samples_among(text: Text, numbers: range, dialect: Dialect, row: list[str]) -> Sequence[int]:
    """Most lines show by their first character that they are rows."""
    others, notes = set[int](), []
    for number, line in enumerate(itertools.islice(text.lines, numbers.stop)):
        if number >= numbers.start and (not line[:1].isdigit() or "\0" in line):
            is_content = _is_content(line)
            if not is_content or "\0" in line or _is_note(dialect, dialect.split(line), row):
                others.add(number)
                notes += [number] * is_content
    if notes:
        more = f", as do {len(notes) - 1} more" * (len(notes) > 1)
        doubt(text.place(notes[0]), f"this line holds no sample, and stays as it is{more}")
    return [n for n in numbers if n not in others] if others else numbers


def _is_note(dialect: Dialect, cells: list[str], row: list[str]) -> bool:
    if len(cells) == len(row) and not dialect.is_number(row[0]) and not is_words(cells[-1]):
        return False  # these rows start with a label
    numbers = itertools.islice(filter(dialect.is_number, cells), 3)
    return is_words(cells[0]) and len([*numbers]) < 3


def is_words(cell: str) -> bool:
    """Text that somebody meant, and no mark of a missing or broken number."""
    cell = bare(cell)
    is_mark = re.fullmatch(r"(?i)[-+]?(nan|inf).{0,5}|n/?a|null|none", cell)
    return bool(re.search(r"[^\W\d]{2}", cell)) and not (is_mark or _SPREADSHEET_ERROR.match(cell))


def _has_empty_cells(header: str, line: str) -> bool:
    """Whether a row matches its header only if every blank ends a cell."""
    names, counts = header.split(), [len(part.split(BLANKS)) for part in (line, line.rstrip())]
    is_tight = header.strip() == BLANKS.join(names)
    return is_tight and len(line.split()) < len(names) and len(names) in counts


def _is_nested(line: str) -> bool:
    inner = NestedDialect(",")
    return any(
        len(cells := inner.split(group)) >= 3 and all(map(inner.is_number, cells))
        for group in _BRACKETED.findall(line)
    )


def _is_data(line: str, nested: bool, leniently: bool = False) -> bool:
    dialect = NestedDialect(",") if nested or _is_nested(line) else Dialect(guess_delimiter(line))
    cells = [cell for cell in dialect.split(line) if bare(cell)]
    numbers = sum(dialect.is_number(cell) for cell in cells)
    if dialect.delimiter == BLANKS and not any(map(dialect.is_number, re.split("[,;\t]", line))):
        if len(re.findall(r"[^\W\d] \d+ *(?:[,;\t]|$)", line)) >= 3:  # names such as `Element 1`
            return False
    is_mostly = 2 * numbers >= len(cells) > 0
    if leniently:
        return is_mostly or (numbers >= 3 and dialect.delimiter != BLANKS)
    return (numbers >= 4 and is_mostly) or 3 == numbers == len(cells) == len(dialect.split(line))


def _resembles(dialect: Dialect, cells: list[str], row: list[str]) -> bool:
    """Whether cells are as many as those of a row, and have numbers or a like stamp first."""
    ours, theirs = (re.sub(r"\d+", "0", bare(part[0])) for part in (cells or [""], row))
    numbers = sum(all(map(dialect.is_number, pair)) for pair in zip(cells, row, strict=False))
    is_stamp = ours == theirs and ours.startswith("0")
    return len(cells) == len(row) and (is_stamp or numbers >= max(3, len(row) / 2))


def _is_sparse_row(dialect: Dialect, cells: list[str]) -> bool:
    blank = [bare(cell).lower() in ("", "nan", "na", "n/a", "null") for cell in cells]
    opens_like_one = len(cells) > 1 and (dialect.is_number(cells[0]) or all(blank))
    return opens_like_one and (any(blank) or all(map(dialect.is_number, cells)))


def _ends_cut(text: Text, dialect: Dialect, rows: Sequence[int], width: int) -> bool:
    """A logger that is stopped leaves too few cells, or too few digits and no line ending."""
    if len(rows) < 3:
        return False
    *before, last = (dialect.split(text.lines[n]) for n in rows[-20:])
    if len(last) < min(width, len(before[-1])):
        return True
    if text.lines.whole(rows[-1])[1] or len(last) != len(before[-1]):
        return False
    digits = [len(cells[-1].partition(".")[2]) if cells else 0 for cells in (*before, last)]
    ends_in_a_cell = dialect.delimiter == BLANKS or bool(last[-1]) or len(last) == width
    # Many writers drop the zeros at a number's end, and then it may be shorter than the others.
    is_padded = any(re.fullmatch(r".*\.\d+0", cell) for cells in before for cell in cells)
    return len(set(digits[:-1])) == 1 and digits[-1] < digits[0] and ends_in_a_cell and is_padded
