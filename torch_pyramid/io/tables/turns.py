"""Notice rows of several bodies: some rows further apart are far more alike than neighbours."""

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.errors import doubt
from torch_pyramid.io.forms import to_matrices
from torch_pyramid.io.options import Options, option
from torch_pyramid.io.tables.values import Values

_ROWS = 600
# In squared angle.
_FAR_MORE_ALIKE = 16
# A column that changes in fewer rows may be a flag for lost tracking.
_TAKING_TURNS = 0.3


def other_bodies(values: Values, rotations: Array, ticks: Array | None, options: Options) -> str:
    """What speaks for several, if anything. It is an error where the file bears that out."""
    head = rotations[:_ROWS]
    if len(head) < 12 or options.body_column is not None:
        return ""
    rows = np.arange(len(head))
    alike = _change(head, rows[:-1], rows[1:]) / _FAR_MORE_ALIKE - 1e-12
    changes = [_change(head, rows[:-lag], rows[lag:]) for lag in range(1, min(65, len(head) // 4))]
    shared = ticks is not None and (np.diff(ticks[:_ROWS]) == 0).mean() >= 0.4
    column, switches, are_apart = _naming_column(values, head, alike, shared)
    if column is not None:
        name = values.layout.name(column) or str(column + 1)
        message = f"{values.layout.label(column)} names them; set --body-column {name}"
        message += f" (body_column={name!r} in Python)"
    elif min(changes[: None if shared else 4]) < alike / 2:
        message = f"give each its own file or columns, or a column for {option('body_column')}"
    else:
        return ""
    message = f"the rows seem to take turns between several bodies; {message}"
    is_sure = are_apart and (shared or switches > _TAKING_TURNS)
    if is_sure and not (options.format or options.columns):
        raise values.text.error(None, f"{message}. To read them as one, give {option('columns')}")
    doubt(values.text.name, message)
    return message


def _change(rotations: Array, earlier: Array, later: Array) -> float:
    return float(np.nan_to_num(1 - np.abs((rotations[earlier] * rotations[later]).sum(-1))).mean())


def _bend(rotations: Array, order: Array) -> float:
    """How far a row usually is from midway between its neighbours, in matrices' entries."""
    bends = np.linalg.norm(np.diff(to_matrices(rotations[order]), 2, 0), axis=(1, 2))
    return float(np.median(np.nan_to_num(bends)))


def _naming_column(
    values: Values, rotations: Array, alike: float, shared: bool
) -> tuple[int | None, float, bool]:
    """The column, the share of the rows in which it changes, and whether its bodies differ widely.

    One body gets rougher when its rows are sorted by some column. Two that differ little do not.
    """
    layout, lines, likely = values.layout, values.text.lines, None
    table = [layout.dialect.split(lines[row]) for row in layout.rows.lines[: len(rotations)]]
    rough = _bend(rotations, np.arange(len(table))) * (1.2 if shared else 0.6)
    for column in sorted(set(range(min(map(len, table)))) - set(layout.columns.motion)):
        labels = np.unique([cells[column] for cells in table], return_inverse=True)[1]
        if 0 < labels.max() < len(labels) / 4 and (np.diff(labels) != 0).sum() > 4 * labels.max():
            order, switches = np.argsort(labels, kind="stable"), (np.diff(labels) != 0).mean()
            same = np.diff(labels[order]) == 0
            if _change(rotations, order[:-1][same], order[1:][same]) < alike:
                return column, switches, True
            if likely is None and switches > 0.9 and _bend(rotations, order) < rough:
                likely = column
    return likely, 0.0, likely is None
