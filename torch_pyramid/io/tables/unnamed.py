"""Tables without names: a layout is accepted only if the values bear it out."""

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.tables.columns import FIXED_LAYOUTS, Columns, matrix_columns
from torch_pyramid.io.tables.named import NAME_THE_COLUMNS, DoubtError
from torch_pyramid.io.tables.quaternions import quaternion_runs

# By their number of columns: those before the matrix, its rows, and its columns.
_MATRICES = {9: (0, 3, 3), 10: (1, 3, 3), 13: (1, 3, 4), 16: (0, 4, 4), 17: (1, 4, 4)}


def unnamed_layout(values: Array, count: int, order: str | None) -> tuple[str, Columns]:
    """The format and the columns, from a sample of the `count` rows; NaN stands for text."""
    width = values.shape[1]
    in_nanoseconds = bool((values[:, 0] > 1e17).any())
    if width == 8 and not in_nanoseconds:
        return "tum", FIXED_LAYOUTS["tum"]
    if width == 12:
        return "kitti", FIXED_LAYOUTS["kitti"]
    for transposed in (False, True) if width in _MATRICES else ():
        columns = matrix_columns(*_MATRICES[width], transposed)
        if _holds_matrices(values, columns):
            return "csv", columns
    if width == 17 and in_nanoseconds:
        return "euroc", FIXED_LAYOUTS["euroc"]
    if (count, width) in ((3, 3), (3, 4), (4, 4)) and _is_orthogonal(values[None, :3, :3]):
        raise DoubtError(
            f"this is one {count}×{width} matrix, and no sequence; expected a row for each sample"
        )
    if width < 3:
        raise DoubtError(f"no column holds a rotation, which takes three, and it has {width}")
    runs, rest = quaternion_runs(values), "" if order else ", but nothing says whether wxyz or xyzw"
    hint = "".join(f" Columns {k + 1} to {k + 4} may be a quaternion{rest}." for k in runs[:1])
    raise DoubtError(
        f"the layout of its {width} unnamed columns is ambiguous.{hint} {NAME_THE_COLUMNS}"
    )


def usual_names(values: Array, order: str) -> list[str] | None:
    """If only the order of the quaternion is in doubt: it follows a stamp, a position, or both."""
    runs, width = quaternion_runs(values), values.shape[1]
    stamps = values[:, 0][~np.isnan(values[:, 0])]
    advances = len(stamps) > 1 and (np.diff(stamps) > 0).mean() > 0.9
    leads = {(4, 0): "", (5, 1): "t", (7, 3): "xyz", (max(width, 8), 4): "txyz"}
    first = 4 if width == 8 else runs[0] if len(runs) == 1 else -1
    lead = leads.get((width, first))
    if lead is None or (lead[:1] == "t" and not advances and width != 8):
        return None
    return [*lead, *(f"q{axis}" for axis in order), *"_" * (width - first - 4)]


def _is_orthogonal(matrices: Array) -> bool:
    matrices = matrices.clip(-9, 9)[np.abs(matrices).sum((1, 2)) > 0]
    errors = np.abs(matrices @ matrices.swapaxes(1, 2) - np.eye(3)).max((1, 2))
    return len(errors) > 0 and bool(np.median(errors) < 0.05)


def _holds_matrices(values: Array, columns: Columns) -> bool:
    return _is_orthogonal(values[:, columns.bodies[0].rotation].reshape(-1, 3, 3)) and not any(
        np.median(np.abs(np.nan_to_num(values[:, column] - number))) > 1e-3
        for column, number in columns.constants
    )
