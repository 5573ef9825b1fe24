"""Read a table, and check that its values bear out the reading."""

import dataclasses
from typing import Any

import numpy as np
import torch

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.clocks import check_clock
from torch_pyramid.io.errors import doubt, listed
from torch_pyramid.io.forms import Form, Matrices, ScalarFirst, Track
from torch_pyramid.io.options import Options, option
from torch_pyramid.io.recording import Reading, Recording, decoded
from torch_pyramid.io.tables import words
from torch_pyramid.io.tables.clock import Timing, read_timing
from torch_pyramid.io.tables.columns import Body
from torch_pyramid.io.tables.landmarks import without_lost_zeros
from torch_pyramid.io.tables.layout import Layout, detect_layout
from torch_pyramid.io.tables.named import NAME_THE_COLUMNS
from torch_pyramid.io.tables.source import TableSource
from torch_pyramid.io.tables.turns import other_bodies
from torch_pyramid.io.tables.twins import Twin, twin_of
from torch_pyramid.io.tables.values import Values
from torch_pyramid.io.text import Text


def read_table(text: Text, options: Options) -> Recording:
    """Whatever the options leave open is told from the content."""
    layout = detect_layout(text, options)
    values, bodies = Values(text, layout), layout.columns.bodies
    if options.order is None and (order := _order_by_twins(values)):
        return read_table(text, dataclasses.replace(options, order=order))
    guesses = {}
    if options.order is None and (order := layout.header.guessed):
        guesses["order"] = f"no name says if its quaternions are wxyz or xyzw; {order} is a guess"
        settling = f"{option('order')} settles it, as do {option('columns')} and --format"
        doubt(text.name, f"{guesses['order']}. {settling}")
    tracks, rotations, positions = _motion(values)
    timing = read_timing(values, options)
    known = timing.ticks is not None and timing.per_second is not None
    times = np.divide(timing.ticks, timing.per_second) if known else None  # type: ignore[arg-type]
    several = other_bodies(
        values, _as_turns(positions) if rotations is None else rotations[0], timing.ticks, options
    )
    if several and not (options.format or options.columns):
        guesses["body_column"] = f"{several}. Without {option('columns')}, one body is a guess"
    if not several and options.body_column is None and timing.is_stamped:
        check_clock(np.asarray(times), text.name)
    found = {spare: twin_of(values, spare, rotations) for spare in layout.columns.spare}
    twins, strangers = [*filter(None, found.values())], [c for c in found if found[c] is None]
    if unread := [*strangers, *layout.columns.unread]:
        labels = [layout.name(c) or layout.label(c) for group in unread for c in group]
        doubt(
            text.name,
            f"{listed(labels, 8)} look like motion, but are not read; a whole rotation or position "
            f"can be chosen with {option('columns')}",
        )
    body = slice(None) if len(bodies) > 1 else 0
    motion = Recording(
        times=None if times is None else torch.from_numpy(times),
        rotations=None if rotations is None else torch.from_numpy(rotations[body]),
        positions=None if positions is None else torch.from_numpy(positions[body]),
        names=layout.header.bodies or [b.name for b in bodies] if len(bodies) > 1 else None,
    )
    others = _other_columns(layout, timing, twins)
    source = TableSource(values, options, timing, twins, others)
    source.format, source.tracks = layout.format, tracks
    source.counter = None if known else timing.ticks
    source.reading = _reading(layout, timing, others, guesses | timing.guesses)
    return source.holding(motion)


def _motion(values: Values) -> tuple[list[Track], Any, Any]:
    """The rotations as the file spells them, as quaternions or None, and the positions or None."""
    text, layout, bodies = values.text, values.layout, values.layout.columns.bodies
    sizes = [len(part) for body in bodies for part in (body.rotation, body.position)]
    parts = np.split(values.numbers(layout.columns.motion), np.cumsum(sizes)[:-1], 1)
    if not bodies[0].rotation:
        return [], None, without_lost_zeros(np.stack(parts[1::2]))
    tracks = [Track(body.form, numbers) for body, numbers in zip(bodies, parts[::2], strict=True)]
    rotations = np.stack([_decoded(track, text, layout) for track in tracks])
    if not any(body.position for body in bodies):
        return tracks, rotations, None
    positions = np.stack([p if p.shape[1] else np.zeros((len(p), 3)) for p in parts[1::2]])
    if np.isnan(positions[:, :1]).any() and np.isnan(positions).any(-1).all():
        doubt(text.name, "every position lacks an axis, and so counts as missing")
    lost = np.isnan(rotations[..., 0]) & np.array([[bool(body.position)] for body in bodies])
    if lost.any():  # a lost tracker writes zeros for the position too
        positions[lost & ~positions.any(-1)] = np.nan
    return tracks, rotations, positions


def _as_turns(positions: Array) -> Array:
    """The first point as quaternions that move as it does, to tell whether rows take turns."""
    ways = np.nan_to_num(positions[0] - np.nan_to_num(positions[0, :1]))
    ways = np.pad(ways / (2 * np.abs(ways).max() + 1e-30), [(0, 0), (0, 3 - ways.shape[1])])
    return np.column_stack([ways, np.sqrt(1 - (ways**2).sum(1))])


def _decoded(track: Track, text: Text, layout: Layout) -> Array:
    hint = "" if layout.header.names else f". If the layout is another: {NAME_THE_COLUMNS}"
    found = decoded(track.form, track.numbers, lambda k: text.place(layout.rows.lines[k]), hint)
    if len(layout.columns.bodies) == 1 and np.isnan(found[:, 0]).all():
        raise text.error(layout.rows.lines[0], f"every rotation is zero or missing{hint}")
    return found


def _order_by_twins(values: Values) -> str | None:
    """For a numbered or guessed quaternion: the only order that fits another form beside it."""
    layout, body = values.layout, values.layout.columns.bodies[0]
    if type(body.form) is not Form or not layout.columns.spare:
        return None
    if not (layout.header.guessed or words.parse(layout.name(body.rotation[0])).axis.isdigit()):
        return None
    four = values.numbers(sorted(body.rotation), quiet=True)[None]
    fitting = [
        order
        for order, form in (("xyzw", Form()), ("wxyz", ScalarFirst()))
        if any(twin_of(values, spare, form.decode(four)) for spare in layout.columns.spare)
    ]
    return fitting[0] if len(fitting) == 1 else None


def _other_columns(layout: Layout, timing: Timing, twins: list[Twin]) -> list[int]:
    """Those that hold neither motion, nor these twins of it, nor the times."""
    used = {*layout.columns.motion, *dict(layout.columns.constants)}
    used.update(*(twin.columns for twin in twins))
    used.update(timing.clock.columns if timing.clock and timing.is_stamped else [])
    return [column for column in range(layout.width[1]) if column not in used]


def _reading(layout: Layout, timing: Timing, others: list[int], guesses: dict[str, str]) -> Reading:
    bodies = layout.columns.bodies
    kind = {"tum": "TUM", "kitti": "KITTI", "euroc": "EuRoC"}.get(layout.format, layout.header.kind)
    lacking = [body.name for body in bodies if not body.position]
    filled = {c for cells in layout.rows.sample for c, cell in enumerate(cells) if cell.strip()}
    clock = timing.clock.columns if timing.clock else []
    left_out = [c for c in others if c not in clock and (c in filled or layout.name(c))]
    return Reading(
        kind,
        _where(bodies[0]) + " and the like" * (len(bodies) > 1),
        timing.words,
        tuple(lacking) if len(lacking) < len(bodies) else (),
        tuple(layout.name(column) or layout.label(column) for column in left_out),
        guesses,
    )


def _where(body: Body) -> str:
    columns, order = sorted(body.rotation or body.position), ""
    if body.rotation and type(body.form) is Form:
        order = " as " + "".join("xyzw"[body.rotation.index(column)] for column in columns)
    elif isinstance(body.form, Matrices):
        order = ", row by row" if body.rotation[1] < body.rotation[3] else ", column by column"
    together = columns[-1] - columns[0] == len(columns) - 1
    numbers = [str(column + 1) for column in columns]
    place = f"{numbers[0]}-{numbers[-1]}" if together else ",".join(numbers)
    return f"{body.form if body.rotation else 'a point'} in columns {place}{order}"
