"""Find a table's clocks by its columns' names."""

import re

from torch_pyramid.io.tables import words
from torch_pyramid.io.tables.columns import Clock

# By preference: the time of measurement before that of logging, and any time before a counter.
_TIMES = (
    "stamp", "timestamp", "time", "t", "ts", "times", "seconds", "secs", "sec", "millis", "datetime"
)  # fmt: skip
_COUNTERS = ("counter", "frame", "sample", "seq", "sampletimefine")
_DURATIONS = {
    "delta", "dt", "duration", "exposure", "latency", "delay", "step", "interval", "offset"
}  # fmt: skip
_UNITS = {
    "s": {"s", "sec", "secs", "seconds"},
    "ms": {"ms", "msec", "msecs", "millis", "milliseconds"},
    "us": {"us", "usec", "usecs", "micros", "microseconds"},
    "ns": {"ns", "nsec", "nsecs", "nanos", "nanosec", "nanosecs", "nanoseconds"},
}
_ANY_UNIT = set().union(*_UNITS.values())


def find_clocks(names: list[str]) -> tuple[Clock, ...]:
    """All columns that may be the clock, the likeliest first."""
    spelled = [words.words_of(name) for name in names]
    squeezed = ["".join(parts) for parts in spelled]
    candidates = [
        column
        for column, parts in enumerate(spelled)
        if not words.parse(names[column]).axis and not _DURATIONS & set(parts)
    ]
    timed = [c for c in candidates if squeezed[c] != "sampletimefine"]
    times = [c for word in _TIMES for c in timed if word in spelled[c]]
    times += [c for c in candidates if spelled[c] and set(spelled[c]) <= _ANY_UNIT - {"s"}]
    clocks = [_clock(column, names, spelled) for column in dict.fromkeys(times)]
    fractions = {clock.fraction for clock in clocks}
    counters = [
        Clock(column, "counter")
        for word in _COUNTERS
        for column, name in enumerate(squeezed)
        if (name.endswith(word) or name in (f"{word}number", f"{word}index")) and name != "subframe"
    ]
    return (*(clock for clock in clocks if clock.column not in fractions), *counters)


def _unit(parts: list[str]) -> str | None:
    """A first letter, as in `S_AB12_Timestamp`, is part of a name."""
    parts = parts[1:] if parts[:1] == ["s"] else parts
    return next((unit for unit in reversed(_UNITS) if _UNITS[unit] & set(parts)), None)


def _clock(column: int, names: list[str], spelled: list[list[str]]) -> Clock:
    unit, rest = _unit(spelled[column]), [word for word in spelled[column] if word not in _ANY_UNIT]
    for other, parts in enumerate(spelled if unit == "s" else []):
        finer = _unit(parts)
        if finer not in (None, "s") and [word for word in parts if word not in _ANY_UNIT] == rest:
            return Clock(column, "s", other, str(finer))
    if unit is None and names[column].lower().startswith(("%time", "field.")):
        unit = "ns"  # rostopic echo
    if names[column] == "timestamp" and any(re.fullmatch(r"q(_\w+)?\[0\]", name) for name in names):
        unit = "us"  # PX4
    return Clock(column, unit)
