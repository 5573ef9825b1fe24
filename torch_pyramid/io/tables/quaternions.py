"""One rule for four columns that are a quaternion, whatever they are called."""

import itertools
import re

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.errors import FEW

_SCALARS = {"w", "s", "r", "re", "real", "scalar"}
_VECTORS = ("xyz", "ijk", "123")


def quaternion_runs(values: Array) -> list[int]:
    """Where four columns in a row have unit length and are not just flags."""
    runs = []
    for first in range(values.shape[1] - 3):
        four = values[:, first : first + 4].clip(-9, 9)
        four = four[np.abs(four).sum(1) > 0]
        fits = len(four) and (np.abs(np.linalg.norm(four, axis=1) - 1) < 2e-3).mean() >= 1 - FEW
        if fits and (np.ptp(four, axis=0) > 0).sum() >= 3:
            runs.append(first)
    return runs


def with_usual_names(names: list[str], values: Array) -> tuple[list[str], list[str]]:
    """The names, with qw, qx, qy and qz for each quaternion; and the orders that were guessed.

    Four neighbours are one if their names differ in one place only, and either that names a scalar
    and three axes, or their values have unit length.
    """
    names, guessed, runs, first = list(names), [], quaternion_runs(values), 0
    while first + 4 <= len(names):
        four = [name.strip() for name in names[first : first + 4]]
        before = _common_start(four)
        after = _common_start([name[len(before) :][::-1] for name in four])[::-1]
        labels = [name[len(before) : len(name) - len(after)].lower() for name in four]
        vector = "".join(sorted(label for label in labels if label not in _SCALARS))
        is_numbered = all(re.fullmatch(r"\w", label) for label in labels) and len({*labels}) == 4
        if vector in _VECTORS and len(_SCALARS & {*labels}) == 1:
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
