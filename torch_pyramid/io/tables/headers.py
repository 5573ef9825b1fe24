"""Which lines above a table's rows may name its columns."""

import re

from torch_pyramid.io.tables import words
from torch_pyramid.io.tables.cells import BLANKS, DELIMITERS, Dialect, NestedDialect, bare
from torch_pyramid.io.tables.exporters import Header, known_header
from torch_pyramid.io.tables.rows import Rows, filled_width, is_comment
from torch_pyramid.io.text import Text


def possible_headers(text: Text, rows: Rows) -> list[Header]:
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


def is_remark(text: Text, rows: Rows, header: Header) -> bool:
    """A comment such as `# order: w x y z` names too few columns to be a header."""
    if header.kind != "table" or not is_comment(text.lines[header.lines[0]]):
        return False
    return len(header.names) < min(rows.width, 8)


def names_columns(text: Text, rows: Rows, header: Header) -> bool:
    """Whether a line that holds no rotation is the header all the same, and no remark."""
    if header.kind != "table":
        return True
    axes = sum(bool(words.parse(name).axis) for name in header.names)
    is_last = header.lines == rows.above[-1:] and not is_comment(text.lines[header.lines[0]])
    width = filled_width(header.names)
    return (is_last and width == rows.width) or (axes >= 4 and abs(width - rows.width) <= 1)
