"""Which sequences go side by side in the kernels."""

import functools
import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]
# Enough to repay a group's allocations, and few enough for the processor's cache.
_NUMBERS_PER_GROUP = 32768
_VECTOR = 8
# Lanes that fill no vector move one number at a time, which pays only for sequences this short.
_SHORT = 128


def share_out(
    shape: tuple[int, ...], lengths: NDArray[Any], reach: int, threads: int
) -> tuple[Indices, Indices]:
    """The `sequences` and the `groups` of a `pyramid.Job`.

    The array has the `shape` `(outer, T, inner, components)`, and a boundary adds `reach` samples.
    """
    order = np.argsort(lengths, kind="stable")
    edges = [0, *(np.flatnonzero(np.diff(lengths[order])) + 1).tolist(), len(order)]
    groups = []
    for first, stop in itertools.pairwise(edges):
        length = int(lengths[order[first]])
        lanes = _lanes(stop - first, -(-len(order) // threads), length + reach, shape[3])
        groups += [(start, min(start + lanes, stop), length) for start in range(first, stop, lanes)]
    return np.stack(np.divmod(order, shape[2]), 1).astype(np.int64), np.array(groups, np.int64)


def _lanes(alike: int, per_thread: int, length: int, components: int) -> int:
    fitting = _NUMBERS_PER_GROUP // (length * components)
    if per_thread >= 4 * _VECTOR:  # then a whole vector of them adds little to the peak memory
        fitting = max(fitting, _VECTOR)
    lanes = max(1, min(fitting, alike, per_thread))
    return lanes - lanes % _VECTOR or (lanes if length < _SHORT else 1)


@functools.lru_cache(16)
def share_out_evenly(shape: tuple[int, ...], reach: int, threads: int) -> tuple[Indices, Indices]:
    """The same, where all sequences are whole."""
    return share_out(shape, np.full(shape[0] * shape[2], shape[1]), reach, threads)
