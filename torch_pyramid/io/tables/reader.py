"""Read a table, and check that its values bear out the reading."""

import dataclasses
import itertools
import warnings

import numpy as np
import torch

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.forms import BadRotationError, Euler, Form, Matrices, Track, Vectors
from torch_pyramid.io.options import Options, option
from torch_pyramid.io.recording import FileFormatError, Reading, Recording, Template, doubt, listed
from torch_pyramid.io.tables.clock import Timing, read_timing
from torch_pyramid.io.tables.columns import Body
from torch_pyramid.io.tables.layout import Layout, detect_layout
from torch_pyramid.io.tables.named import NAME_THE_COLUMNS
from torch_pyramid.io.tables.new_files import write_table
from torch_pyramid.io.tables.source import TableSource, Twin
from torch_pyramid.io.tables.turns import require_one_body
from torch_pyramid.io.tables.values import Values
from torch_pyramid.io.text import Text, decode


def read_table(text: Text, options: Options) -> Recording:
    """Whatever the options leave open is told from the content."""
    layout = detect_layout(text, options)
    values, bodies = Values(text, layout), layout.columns.bodies
    sizes = [len(part) for body in bodies for part in (body.rotation, body.position)]
    parts = np.split(values.numbers(layout.columns.motion), np.cumsum(sizes)[:-1], 1)
    tracks = [Track(body.form, numbers) for body, numbers in zip(bodies, parts[::2], strict=True)]
    rotations = np.stack([_decoded(track, text, layout) for track in tracks])
    positions = None
    if any(body.position for body in bodies):
        positions = np.stack(
            [part if part.shape[1] else np.zeros((len(part), 3)) for part in parts[1::2]]
        )
        if np.isnan(positions[:, :1]).any() and np.isnan(positions).any(-1).all():
            doubt(text.name, "every position lacks an axis, and so counts as missing")
        lost = np.isnan(rotations[..., 0]) & np.array([[bool(body.position)] for body in bodies])
        if lost.any():  # a lost tracker writes zeros for the position too
            positions[lost & ~positions.any(-1)] = np.nan

    timing = read_timing(values, options)
    require_one_body(values, rotations[0], timing.ticks, options)
    twins, strangers = _twins(values, rotations)
    if unread := [*strangers, *layout.columns.unread]:
        labels = [layout.name(c) or layout.label(c) for group in unread for c in group]
        doubt(
            text.name,
            f"{listed(labels, 8)} look like motion, but are not read; a whole rotation or position "
            f"can be chosen with {option('columns')}",
        )
    several, known = len(bodies) > 1, timing.ticks is not None and timing.per_second is not None
    names = layout.header.bodies or [body.name for body in bodies]
    motion = Recording(
        times=torch.from_numpy(np.divide(timing.ticks, timing.per_second)) if known else None,  # type: ignore[arg-type]
        rotations=torch.from_numpy(rotations if several else rotations[0]),
        positions=None
        if positions is None
        else torch.from_numpy(positions if several else positions[0]),
        names=names if several else None,
    )
    source = TableSource(text, layout, options, timing, twins)
    source.format, source.tracks, source.counter = (
        layout.format,
        tracks,
        None if known else timing.ticks,
    )
    source.reading = _reading(layout, timing, source.left_out(twins))
    return source.holding(motion)


def template_of_table(recording: Recording, left_out: list[str]) -> Template:
    """For a compressed recording that comes back as a plain table, and not in its own format."""
    is_tum = recording.points.shape[1:] == (7,) and recording.times is not None
    data = write_table(recording, "tum" if is_tum else "csv")
    with warnings.catch_warnings(action="ignore"):
        table = read_table(decode(data, "the table"), Options(time_unit="s")).source
    return dataclasses.replace(
        Template("") if table is None else table.template(), left_out=left_out
    )


def _decoded(track: Track, text: Text, layout: Layout) -> Array:
    hint = "" if layout.header.names else f". If the layout is another: {NAME_THE_COLUMNS}"
    try:
        quaternions = track.form.decode(track.numbers)
    except BadRotationError as bad:
        raise text.error(
            layout.rows.lines[bad.index], f"{bad}{'' if bad.index else hint}"
        ) from None
    if len(layout.columns.bodies) == 1 and np.isnan(quaternions[:, 0]).all():
        raise text.error(layout.rows.lines[0], f"every rotation is zero or missing{hint}")
    return quaternions


def _twins(values: Values, rotations: Array) -> tuple[list[Twin], list[tuple[int, ...]]]:
    """The spare columns that repeat a body's rotation in another form, and those that do not."""
    twins, strangers = [], []
    for columns in values.layout.columns.spare:
        try:
            twin = _twin(values.numbers(list(columns)), columns, rotations)
        except (FileFormatError, BadRotationError):
            twin = None
        twins += [twin] if twin else []
        strangers += [] if twin else [columns]
    return twins, strangers


def _twin(numbers: Array, columns: tuple[int, ...], rotations: Array) -> Twin | None:
    forms: list[tuple[Form, list[int]]] = [(Matrices(), [*range(9)])]
    if len(columns) == 3:
        orders = [order[::-1] for order in itertools.permutations(range(3))]
        forms = [
            (Euler("".join("XYZ"[axis] for axis in order), unit), [*order])
            for unit in ("deg", "rad")
            for order in orders
        ] + [(Vectors(unit), [0, 1, 2]) for unit in ("rad", "deg")]
    some = slice(None, None, max(1, len(numbers) // 200))
    best, twin = 1 - np.cos(np.radians(0.1)), None
    for form, order in forms:
        errors = 1 - np.abs((rotations[:, some] * form.decode(numbers[some][:, order])).sum(-1))
        errors = np.where(np.isnan(errors).all(1), 1, np.nan_to_num(errors).mean(1))
        if errors.min() < best:
            best, body = errors.min(), int(errors.argmin())
            twin = Twin(body, tuple(columns[k] for k in order), Track(form, numbers[:, order]))
    return twin


def _reading(layout: Layout, timing: Timing, left_out: list[int]) -> Reading:
    bodies = layout.columns.bodies
    kind = {"tum": "TUM", "kitti": "KITTI", "euroc": "EuRoC"}.get(layout.format, layout.header.kind)
    lacking = [body.name for body in bodies if not body.position]
    return Reading(
        kind,
        _where(bodies[0]) + " and the like" * (len(bodies) > 1),
        timing.words,
        tuple(lacking) if len(lacking) < len(bodies) else (),
        tuple(layout.name(column) or layout.label(column) for column in left_out),
    )


def _where(body: Body) -> str:
    columns, order = sorted(body.rotation), ""
    if type(body.form) is Form:
        order = " as " + "".join("xyzw"[body.rotation.index(column)] for column in columns)
    elif isinstance(body.form, Matrices):
        order = ", row by row" if body.rotation[1] < body.rotation[3] else ", column by column"
    together = columns[-1] - columns[0] == len(columns) - 1
    numbers = (
        f"{columns[0] + 1}-{columns[-1] + 1}" if together else ",".join(str(c + 1) for c in columns)
    )
    return f"{body.form} in columns {numbers}{order}"
