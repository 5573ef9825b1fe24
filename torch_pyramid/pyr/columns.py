"""Any lines of text, rearranged column by column so that they compress well, and back exactly."""

import itertools
import re
import zlib
from typing import Any

_SEPARATOR = re.compile(r"([,;\t|] *| +|[\r\n]+)")
_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,30})(\.[0-9]{1,40})?")
# No cell holds the first, and no separator the second.
_JOINS = ",x"


def as_columns(lines: list[str], kinds: list[bool]) -> dict[str, Any]:
    """Lines of one kind and width form a table, in which cells and separators take turns."""
    tables: dict[tuple[int, bool], tuple[int, list[list[str]]]] = {}
    order = []
    for line, kind in zip(lines, kinds, strict=True):
        parts = _SEPARATOR.split(line)
        number, rows = tables.setdefault((len(parts), kind), (len(tables), []))
        rows.append(parts)
        order.append(number)
    columns = [
        [_packed(cells, _JOINS[k % 2]) for k, cells in enumerate(zip(*rows, strict=True))]
        for _, rows in tables.values()
    ]
    runs = [[number, len([*run])] for number, run in itertools.groupby(order)]
    return {"runs": runs, "tables": columns}


def _packed(cells: tuple[str, ...], join: str) -> str | list[str]:
    """One cell for all; or all cells; or each number's decimals, and its step from the last."""
    if len({*cells}) == 1:
        return cells[0]
    ways = [[join.join(cells)]]
    if all(map(_DECIMAL.fullmatch, cells)):
        decimals = [len(cell.partition(".")[2]) for cell in cells]
        most = max(decimals)
        ticks = [0, *(_tick(cell, most - own) for cell, own in zip(cells, decimals, strict=True))]
        steps = ",".join(str(later - earlier) for earlier, later in itertools.pairwise(ticks))
        ways.append(["".join(chr(48 + own) for own in decimals), steps])
    return min(ways, key=lambda way: len(zlib.compress(ascii(way).encode(), 3)))


def _tick(cell: str, zeros: int) -> int:
    """Negative numbers are one less, so that -0 is not 0."""
    size = int(cell.lstrip("-").replace(".", "") + "0" * zeros)
    return ~size if cell[0] == "-" else size


def as_text(block: dict[str, Any], most: int) -> str:
    """The inverse of `as_columns`, joined. It refuses to make over `most` characters."""
    counts = [0] * len(block["tables"])
    for number, count in block["runs"]:
        counts[number] += abs(count)
    sizes = (sum(len(c) if isinstance(c, str) else 0 for c in table) for table in block["tables"])
    if sum(count * max(size, 1) for count, size in zip(counts, sizes, strict=True)) > most:
        raise ValueError("a block of its text is over the limit")
    tables = [
        zip(*(_cells(c, _JOINS[k % 2], count) for k, c in enumerate(table)), strict=True)
        for table, count in zip(block["tables"], counts, strict=True)
    ]
    runs = (itertools.islice(tables[number], count) for number, count in block["runs"])
    return "".join("".join(row) for run in runs for row in run)


def _cells(column: str | list[str], join: str, count: int) -> list[str]:
    if isinstance(column, str):
        return [column] * count
    if len(column) == 1:
        return column[0].split(join)
    decimals, cells = [ord(code) - 48 for code in column[0]], []
    if not 0 <= (most := max(decimals)) <= 40:
        raise ValueError("impossible decimals")
    ticks = itertools.accumulate(map(int, column[1].split(",")))
    for tick, own in zip(ticks, decimals, strict=True):
        digits = str(~tick if tick < 0 else tick).zfill(most + 1)
        point = len(digits) - most
        cells.append("-" * (tick < 0) + digits[:point] + "." * (own > 0) + digits[point:][:own])
    return cells
