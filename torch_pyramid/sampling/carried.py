"""Resample what goes along with motion: measurements, counters, labels and events."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.sampling.aliasing import low_passed

_COUNTER = re.compile(r"(?i)frame|ind(ex|ices)|idx|seq|count|sample|step|(\b|_)ids?\b")
_LABEL = re.compile(r"(?i)flag|stat(e|us)|code|mode|label|class|mask|type|(\b|_)ids?\b")
# A column holds events if this share of it is one value.
_BACKGROUND = 0.8
_MOST_STATES = 16


def carried(values: Array, places: Array, name: str, starts: Sequence[int] = ()) -> Array:
    """`(T, ...)` values at `places`, which count their rows. Each of `starts` follows a gap.

    Measurements are filtered and interpolated, a counter counts the new rows, and a label comes
    from the nearest row. Each event stays; if the new rows are too few for that, it is refused.
    """
    if np.array_equal(places.round(3), np.arange(len(values))):
        return values
    result = values[places.round().astype(int)]
    is_float = values.dtype.kind == "f" and values.ndim > 1 and values.shape[-1] > 1
    if is_float and np.allclose(np.linalg.norm(values, axis=-1), 1, atol=1e-3):
        return result  # directions and rotations, which a filter would take off their manifold
    columns, is_narrow = result.reshape(len(places), -1), values.size <= _MOST_STATES * len(values)
    for column, old in enumerate(values.reshape(len(values), -1).T):
        columns[:, column] = _column(old, places, name, starts, is_narrow)
    return columns.reshape(result.shape)


def _column(values: Array, places: Array, name: str, starts: Sequence[int], strict: bool) -> Array:
    states, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    is_number, active = values.dtype.kind in "fiu", codes != counts.argmax()
    present = values[np.isfinite(values)] if is_number else values
    is_whole = not (is_number and (present % 1).any())
    if is_number and is_whole and np.ptp(places) > 0 and _is_counter(values, name):
        ticks = np.interp(places, np.arange(len(values)), values - values[0])
        return (values[0] + (ticks / np.median(np.diff(places))).round()).astype(values.dtype)
    is_label = not is_number or (is_whole and (len(states) <= _MOST_STATES or _LABEL.search(name)))
    is_lone = (active[1:] & active[:-1]).sum() <= active.sum() / 2
    is_empty = str(states[counts.argmax()]) in ("", "nan")  # as between a slower sensor's samples
    if (active.mean() <= 1 - _BACKGROUND and (is_label or is_lone)) or (is_empty and is_lone):
        strict = strict and bool(is_label) and active.mean() <= 1 - _BACKGROUND
        return values[_rows_with_events(codes, active, places, name, strict)]
    is_held = (codes[1:] == codes[:-1])[active[1:]].sum() > active.sum() / 2
    if is_label or (is_whole and is_held):
        return values[places.round().astype(int)]
    result = _measured(values.astype(float), places, starts)
    if is_whole:
        result = result.round().clip(present.min(), present.max())
    return result.astype(values.dtype)


def _is_counter(values: Array, name: str) -> bool:
    return len(values) > 2 and (np.diff(values) == 1).mean() > 0.9 and bool(_COUNTER.search(name))


def _rows_with_events(codes: Array, active: Array, places: Array, name: str, strict: bool) -> Array:
    """For each new row an old one, such that each run of one event comes once."""
    rows, quiet = places.round().astype(int), int(active.argmin())
    edges = [0, *(np.flatnonzero(np.diff(codes)) + 1).tolist(), len(codes)]
    for start, stop in (run for run in itertools.pairwise(edges) if active[run[0]]):
        first, last = places.searchsorted([start - 0.5, stop - 0.5]).tolist()
        own = [
            k for k in range(max(first - 1, 0), min(last + 1, len(rows))) if start <= rows[k] < stop
        ]
        if own and stop - start > 1:
            continue
        near = own or [k for k in (first - 1, first) if 0 <= k < len(rows) and not active[rows[k]]]
        if not near and strict:
            raise ValueError(
                f"{name} has events too close together for the new rate, first in row {start + 1}; "
                "choose a higher rate, or pass --only-motion"
            )
        rows[own] = quiet
        rows[sorted(near, key=lambda k: abs(places[k] - start))[:1]] = start
    return rows


def _measured(values: Array, places: Array, starts: Sequence[int]) -> Array:
    """Piece by piece between gaps, missing values and leaps, as of an angle that wraps."""
    result, steps = values[places.round().astype(int)], np.abs(np.diff(values))
    present = np.isfinite(values)
    leaps = steps > np.ptp(values[present]) / 2
    breaks = ~(present[1:] & present[:-1]) | (leaps & (leaps.mean() < 0.02))
    breaks[[start - 1 for start in starts if 0 < start < len(values)]] = True
    lowering = float(np.median(np.diff(places))) if len(places) > 1 else 1.0
    for start, stop in itertools.pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(values)]):
        own = slice(places.searchsorted(start), places.searchsorted(stop - 1, "right"))
        if stop - start > 1 and own.stop > own.start:
            piece = values[start:stop] - values[start]
            piece = low_passed(piece, lowering) if lowering > 1.05 else piece
            result[own] = values[start] + np.interp(places[own], np.arange(start, stop), piece)
    return result
