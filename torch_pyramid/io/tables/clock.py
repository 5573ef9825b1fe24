"""From a table's time columns to seconds."""

import dataclasses
import re
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.clocks import advancing_share, guess_unit, usual_step
from torch_pyramid.io.errors import FileFormatError, doubt
from torch_pyramid.io.options import TIME_UNITS, Options, option
from torch_pyramid.io.tables.cells import bare
from torch_pyramid.io.tables.columns import Clock
from torch_pyramid.io.tables.values import Values

_DATE = r"(\d{4})[-/](\d\d?)[-/](\d\d?)[T_ ]"
# Minutes and seconds alone need a fraction, or they could be hours and minutes.
_TIME_OF_DAY = r"(?:(\d\d?):|(?=\d+:\d+[.,]))(\d{1,4}):(\d\d?(?:[.,]\d+)?)(?::(\d{1,3}))?"
RATE = r"(?:(?:sample|update|frame|output|data) ?rate|(?m:^)frequency)\W{0,5}(\d+(?:[.,]\d+)?)"
_DAY = 86400


class Timing(NamedTuple):
    """The clock that was chosen, its values, and how many of those make a second, if known."""

    clock: Clock | None
    ticks: Array | None
    per_second: float | None
    words: str
    is_stamped: bool = False
    guesses: dict[str, str] = {}  # noqa: RUF012 (never changed)


def read_timing(values: Values, options: Options) -> Timing:
    """The first of the table's clocks that advances; if none does, its first."""
    layout, name = values.layout, values.text.name
    clock, ticks = _first_advancing(values, options)
    evenly = np.arange(len(layout.rows.lines), dtype=float)
    if clock is None or ticks is None:
        rate = options.sample_rate or layout.header.rate
        return Timing(clock, evenly if rate else None, rate, "the stated rate" if rate else "none")
    label = " and ".join(layout.name(c) or layout.label(c) for c in clock.columns)
    unit = options.time_unit or _unit_below(values, clock) or clock.unit
    unit = clock.unit if clock.fraction is not None else unit
    if unit is None and layout.format == "csv" and not layout.header.names and _counts(ticks):
        unit = "counter"
    if unit == "counter":
        ticks = _unwrapped(ticks)
        stated = layout.header.rate or _stated_rate(values) if usual_step(ticks) in (0, 1) else None
        rate = options.sample_rate or stated
        return Timing(clock, ticks, rate, f"{label}, a counter" + " of unknown rate" * (not rate))
    if options.sample_rate:
        return Timing(clock, evenly, options.sample_rate, f"the stated rate, in place of {label}")
    unit, guesses = (unit, {}) if unit else guess_unit(ticks, name, layout.format == "tum")
    return Timing(clock, ticks, round(1 / TIME_UNITS[unit]), f"{label} in {unit}", True, guesses)


def _unit_below(values: Values, clock: Clock) -> str | None:
    """In a row of units under the names."""
    layout = values.layout
    below = [n for n in layout.rows.above if n > max(layout.header.lines, default=n)]
    cells = (layout.dialect.split(values.text.lines[n])[clock.column :][:1] for n in below)
    units = (bare(cell).strip("[]()").replace("µ", "u") for own in cells for cell in own)
    return next((unit for unit in units if unit in TIME_UNITS), None)


def _first_advancing(values: Values, options: Options) -> tuple[Clock | None, Array | None]:
    """A counter takes the place of a clock that is empty, but not of one that stands still."""
    found, unread = list[tuple[Clock, Array]](), list[str]()
    for clock in values.layout.columns.clocks:
        if clock.unit == "counter" and found:
            break
        try:
            clock, ticks = _ticks(values, clock)
        except FileFormatError as cause:
            is_text = not any(map(values.layout.dialect.is_number, values.cells(clock.column, 10)))
            if not (found or is_text) or options.columns:
                raise
            unread += [] if found else [str(cause)]
            continue
        if not np.isnan(ticks).all():
            found.append((clock, _filled(ticks)))
            if advancing_share(ticks) >= 0.6:
                return found[-1]
    if unread and not options.sample_rate:
        doubt(unread[0], f"that column is no clock; give the rate with {option('sample_rate')}")
    return max(found, key=lambda pair: advancing_share(pair[1])) if found else (None, None)


def _ticks(values: Values, clock: Clock) -> tuple[Clock, Array]:
    pattern = re.compile(f"({_DATE})?{_TIME_OF_DAY}")
    if any(pattern.match(bare(cell)) for cell in values.cells(clock.column, 10)):
        stamps = [bare(cell) for cell in values.cells(clock.column)]
        seconds, lines = np.array([*map(_seconds, stamps)]), values.layout.rows.lines
        bad = [k for k in np.flatnonzero(np.isnan(seconds)).tolist() if stamps[k]]
        cause = "is not an ISO 8601 date or a time of day"
        values.report({lines[k]: f"the time {stamps[k][:40]!r} {cause}" for k in bad})
        midnights = np.cumsum(np.abs(np.diff(seconds, prepend=seconds[0]) + _DAY) < _DAY / 4)
        return Clock(clock.column, "s"), seconds + _DAY * midnights * (seconds <= _DAY)
    whole, *fraction = values.numbers(clock.columns).T
    if not fraction:
        return clock, whole
    part = fraction[0] * TIME_UNITS[clock.fraction_unit]
    if (whole % 1 > 0).any() or (part >= 1).any():  # two clocks, and not the two parts of one
        return dataclasses.replace(clock, fraction=None), whole
    return clock, whole + part


def _seconds(stamp: str) -> float:
    """An ISO 8601 date, one without leading zeros and with `:ms`, or a time of day."""
    try:
        if match := re.fullmatch(f"(?:{_DATE})?{_TIME_OF_DAY}", stamp):
            year, month, day, hour, minute, second, milli = match.groups()
            start = datetime(int(year), int(month), int(day), tzinfo=UTC).timestamp() if year else 0
            seconds = float(second.replace(",", ".")) + int(milli or 0) / 1000
            return start + 3600 * int(hour or 0) + 60 * int(minute) + seconds
        moment = datetime.fromisoformat(stamp)
    except ValueError:
        return np.nan
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _filled(ticks: Array) -> Array:
    """Missing stamps lie between their neighbours, or carry on at the usual step."""
    present, places = np.flatnonzero(~np.isnan(ticks)), np.arange(len(ticks))
    if present.size == len(ticks):
        return ticks
    usual = np.median(np.diff(ticks[present]) / np.diff(present)) if present.size > 1 else 0
    beyond_the_ends = places - places.clip(present[0], present[-1])
    return np.interp(places, present, ticks[present]) + usual * beyond_the_ends


def _counts(ticks: Array) -> bool:
    return usual_step(ticks) == 1 and not (ticks % 1).any()


def _unwrapped(counter: Array) -> Array:
    steps = np.diff(counter, prepend=counter[0])
    for modulus in (2**16, 2**32):
        counter = counter + modulus * np.cumsum((steps < 0.99 * -modulus) & (steps > -modulus))
    return counter


def _stated_rate(values: Values) -> float | None:
    preamble = "\n".join(values.text.lines[n] for n in values.layout.rows.above)
    rate = re.search(RATE, preamble, re.IGNORECASE)
    return float(rate[1].replace(",", ".")) or None if rate else None
