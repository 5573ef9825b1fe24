"""One rule for four columns that are a quaternion, whatever they are called."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.errors import FEW

_SCALARS = {"w", "s", "r", "re", "real", "scalar"}
_CONFIDENCE = re.compile(r"visib|confiden|score|likelihood|presence|[\W_](vis|conf)$", re.I)
_VECTORS = ("xyz", "ijk", "123")


def quaternion_runs(values: Array, names: Sequence[str] = ()) -> list[int]:
    """Where four columns in a row have unit length, and are no flags and no point's confidence."""
    runs = []
    for first in range(values.shape[1] - 3):
        four = _filled(values, first)
        is_rated = any(map(_CONFIDENCE.search, names[first : first + 4]))
        if _has_unit_length(four, 2e-3) and (np.ptp(four, axis=0) > 0).sum() >= 3 and not is_rated:
            runs.append(first)
    return runs


def _filled(values: Array, first: int) -> Array:
    four = values[:, first : first + 4].clip(-9, 9)
    return four[np.abs(four).sum(1) > 0]


def _has_unit_length(four: Array, tolerance: float) -> bool:
    errors = np.abs(np.linalg.norm(four, axis=1) - 1)
    return bool(len(four) and (errors < tolerance).mean() >= 1 - FEW)


def with_usual_names(names: list[str], values: Array) -> tuple[list[str], list[str]]:
    """The names, with qw, qx, qy and qz for each quaternion; and the orders that were guessed.

    Four neighbours are one if their names differ in one place only, and either that names a scalar
    and three axes, or their values have unit length.
    """
    names, guessed, runs, first = list(names), [], quaternion_runs(values, names), 0
    while first + 4 <= len(names):
        four = [name.strip() for name in names[first : first + 4]]
        before = _common_start(four)
        after = _common_start([name[len(before) :][::-1] for name in four])[::-1]
        labels = [name[len(before) : len(name) - len(after)].lower() for name in four]
        vector = "".join(sorted(label for label in labels if label not in _SCALARS))
        is_numbered = all(re.fullmatch(r"\w", label) for label in labels) and len({*labels}) == 4
        # After x, y and z, these letters may as well be a point's score or residual.
        may_be_point = labels[3] in ("s", "r") and not re.search("q|rot|ori", before + after, re.I)
        is_point = may_be_point and not _has_unit_length(_filled(values, first), 2e-2)
        if vector in _VECTORS and len(_SCALARS & {*labels}) == 1 and not is_point:
            axes = "".join("w" if x in _SCALARS else "xyz"[vector.index(x)] for x in labels)
        elif first in runs and (is_numbered or "".join(labels[:3]) in _VECTORS):
            guessed.append(axes := "xyzw")
        else:
            first += 1
            continue
        owner = re.sub(r"[\W_]+", "_", before + after).strip("_")
        owner = "" if owner.lower() in ("q", "e") else owner
        names[first : first + 4] = [f"{owner}_quat_{axis}".lstrip("_") for axis in axes]
        first += 4
    return names, guessed


def _common_start(names: list[str]) -> str:
    shared = itertools.takewhile(lambda letters: len({*letters}) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in shared)
