"""From a table's time column to seconds."""

import re
import warnings
from datetime import UTC, datetime

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.cells import bare, numbers_of
from torch_pyramid.io.columns import TIME_UNITS
from torch_pyramid.io.layout import Layout
from torch_pyramid.io.text import Text

_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d")


def read_clock(
    stamps: list[str], layout: Layout, text: Text, unit: str | None
) -> tuple[Array, float | None]:
    """The column's values, and how many make a second: None for a counter of unknown rate."""
    if any(_DATE.match(bare(stamp)) for stamp in stamps[:10]):
        values = np.array(
            [_seconds(stamp, row, text) for stamp, row in zip(stamps, layout.rows, strict=True)]
        )
        unit = "s"
    else:
        values = numbers_of(stamps, layout.rows, "the time", layout.dialect, text)
    present = np.flatnonzero(~np.isnan(values))
    if present.size == 0:
        return np.arange(len(values), dtype=float), None
    if present.size < len(values):
        places = np.arange(len(values))
        usual = np.median(np.diff(values[present]) / np.diff(present)) if present.size > 1 else 0
        beyond_the_ends = places - places.clip(present[0], present[-1])
        values = np.interp(places, present, values[present]) + usual * beyond_the_ends
    unit = unit or layout.columns.time_unit or _guess_unit(values, layout, text)
    if unit != "counter":
        return values, round(1 / TIME_UNITS[unit])
    steps = np.diff(values, prepend=values[0])
    for modulus in (2**16, 2**32):
        values = values + modulus * np.cumsum((steps < 0.99 * -modulus) & (steps > -modulus))
    preamble = "\n".join(text.lines[: layout.rows[0]])
    rate = re.search(
        r"(?:sample|update|frame|output) ?rate\W{0,5}(\d+(?:[.,]\d+)?)", preamble, re.IGNORECASE
    )
    counts_samples = len(values) == 1 or np.median(steps[1:]) == 1
    return values, float(rate[1].replace(",", ".")) or None if rate and counts_samples else None


def _seconds(stamp: str, row: int, text: Text) -> float:
    if not bare(stamp):
        return np.nan
    try:
        moment = datetime.fromisoformat(bare(stamp))
    except ValueError:
        raise text.error(row, f"the time {bare(stamp)[:40]!r} is not an ISO 8601 date") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _guess_unit(values: Array, layout: Layout, text: Text) -> str:
    """A Unix time shows its unit by its size, and a fraction means seconds."""
    size, steps = np.abs(np.median(values)), np.diff(values)
    step = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    for unit, seconds in TIME_UNITS.items():
        if 5e8 < size * seconds < 5e9 and step * seconds <= 60:
            return unit
    if step <= 1 or layout.format == "tum":
        return "s"
    unit = "ms" if step < 1e3 else "us" if step < 1e6 else "ns"
    warnings.warn(
        f"{text.name}: the time column names no unit; its steps of {step:g} are taken as {unit}. "
        "Set --time-unit (time_unit= in Python) to settle it",
        stacklevel=2,
    )
    return unit
