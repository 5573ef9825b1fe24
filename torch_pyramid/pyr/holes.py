"""A text file with holes where its motion was, and the same with the holes filled."""

import dataclasses
import json
import math
import re
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io import forms
from torch_pyramid.io.extras import Slots
from torch_pyramid.io.forms import Track
from torch_pyramid.pyr.columns import as_columns, as_text
from torch_pyramid.pyr.spellings import respell

# Each stands for one number of the motion: write it here, or pass over it. No decoded text holds
# these two characters.
_HOLE, _SKIP = "\udc01", "\udc02"
_MARK = re.compile(f"[{_HOLE}{_SKIP}]")
_FORMS = {form.__name__: form for form in (forms.Form, forms.Matrices, forms.Vectors, forms.Euler)}
_BLOCK, MOST_IN_A_BLOCK = 1 << 20, 1 << 26
# Of a bound, the share that rounding to decimals may take.
ROUNDING = 0.004


def facts_of(slots: Slots, tracks: list[Track], bounds: tuple[float, float]) -> dict[str, Any]:
    """What `fill` must know."""

    def decimals(bound: float) -> int:
        return min(max(math.ceil(-math.log10(ROUNDING * bound / 2)), 1), 17)

    def for_angles(form: forms.Form) -> int:
        is_degrees = getattr(form, "unit", "") == "deg"
        return decimals(math.degrees(bounds[0])) if is_degrees else max(decimals(bounds[0]), 6)

    points = [Track(forms.Form(), np.empty(0))] * len(slots.positions)  # they have no rotation
    bodies = [
        [
            type(t.form).__name__,
            dataclasses.astuple(t.form),
            turn,
            for_angles(t.form),
            [*place.items()],
        ]
        for t, turn, place in zip(tracks or points, slots.rotations, slots.positions, strict=True)
    ]
    facts = {"encoding": slots.text.encoding, "decimal": slots.dialect.decimal}
    return facts | {"bodies": bodies, "decimals": decimals(bounds[1])}


def write_with_holes(slots: Slots, points: Array, file: IO[bytes]) -> None:
    """A line of JSON for each block, and an empty one. `points` are `(bodies, rows, 4 or 7)`."""
    text, block, size = slots.text, [slots.text.mark], 0
    for line in text.edited(slots.rows, _rows_with_holes(slots, points)):
        block.append(line)
        # A cell costs memory too, however short it is.
        if (size := size + len(line) + 4 * points.shape[0] * points.shape[2]) > _BLOCK:
            _write_block(block, file)
            block, size = [], 0
    _write_block(block, file)
    file.write(b"\n")


def _write_block(lines: list[str], file: IO[bytes]) -> None:
    if len(text := "".join(lines)) > MOST_IN_A_BLOCK // 16:
        raise ValueError(f"a line of the file is too long, at {max(map(len, lines))} characters")
    block = as_columns(lines, [_HOLE in line for line in lines]) | {"crc": _checksum(text)}
    file.write(json.dumps(block, separators=(",", ":")).encode() + b"\n")


def _checksum(text: str) -> int:
    return zlib.crc32(text.encode(errors="surrogatepass"))


def _rows_with_holes(slots: Slots, points: Array) -> Iterator[str]:
    """A missing rotation or position keeps its text."""
    dialect, present = slots.dialect, dict[int, Array]()
    for body, turn, place in zip(points, slots.rotations, slots.positions, strict=True):
        present |= dict.fromkeys(turn, ~np.isnan(body[:, -4:]).any(1))
        present |= dict.fromkeys(place.values(), ~np.isnan(body[:, :3]).any(1))
    hole = f'"{_HOLE}"' if dialect.decimal == dialect.delimiter else _HOLE
    holes, table = dict.fromkeys(present, hole), np.stack([*present.values()], 1)
    for row, flags in zip(slots.rows, table, strict=True):
        line = slots.text.lines[row]
        if flags.all():
            yield dialect.replaced(line, holes)
        elif flags.any():
            cells = dialect.split(line)
            kept = {c: _SKIP + cells[c].strip() for c, f in zip(holes, flags, strict=True) if not f}
            yield dialect.replaced(line, holes | kept)
        else:
            yield _SKIP * len(holes) + line


def fill(
    stored: IO[bytes], facts: dict[str, Any], points: Array, spellings: bytes, file: IO[bytes]
) -> None:
    """Write the text with these `(bodies, rows, 4 or 7)` points in it."""
    if not re.fullmatch(r"utf_(8|16_[lb]e|32_[lb]e)|cp1252|latin_1", facts["encoding"]):
        raise ValueError("an unknown encoding")
    numbers = _numbers(facts, points, spellings)

    def filled(mark: re.Match[str]) -> str:
        if (number := next(numbers, None)) is None:
            raise ValueError("its text has more holes than there are numbers")
        return number if mark[0] == _HOLE else ""

    while (line := stored.readline(MOST_IN_A_BLOCK)) != b"\n":
        block = json.loads(line)
        if _checksum(text := as_text(block, MOST_IN_A_BLOCK)) != block["crc"]:
            raise ValueError("its text does not come back as it was")
        file.write(_MARK.sub(filled, text).encode(facts["encoding"], "surrogateescape"))


def _numbers(facts: dict[str, Any], points: Array, spellings: bytes) -> Iterator[str]:
    """Row by row, from left to right."""
    bodies, columns = facts["bodies"], dict[int, tuple[Array, int]]()
    tracks = [
        Track(_FORMS[name](*fields), np.zeros((1, len(turn)))) for name, fields, turn, *_ in bodies
    ]
    if points.shape[-1] > 3:
        respell(tracks, points[..., -4:], spellings)
    for body, track, (_, _, turn, decimals, place) in zip(points, tracks, bodies, strict=True):
        columns |= {column: (track.numbers[:, k], decimals) for k, column in enumerate(turn)}
        columns |= {column: (body[:, axis], facts["decimals"]) for axis, column in place}
    values, decimals = zip(*(columns[column] for column in sorted(columns)), strict=True)
    pattern = " ".join(f"%.{min(int(own), 17)}f" for own in decimals)
    for row in np.stack(values, 1):
        yield from (pattern % (*row.tolist(),)).replace(".", facts["decimal"][:1]).split()
