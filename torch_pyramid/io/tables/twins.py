"""Columns that repeat a body's rotation in another form. They are kept in step with it."""

import itertools
from typing import NamedTuple

import numpy as np

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.forms import Euler, Form, Matrices, Track, Vectors
from torch_pyramid.io.tables.values import Values

_ORDERS, _UNITS = [[*order] for order in itertools.permutations(range(3))], ("deg", "rad")
Spelling = tuple[Form, list[tuple[list[int], tuple[int, ...]]]]


class Twin(NamedTuple):
    """The columns hold the track's numbers times `signs`."""

    body: int
    columns: tuple[int, ...]
    track: Track
    signs: tuple[int, ...] = (1,)


def twin_of(values: Values, columns: tuple[int, ...], rotations: Array) -> Twin | None:
    """The best of the usual spellings that fits some body, or else the best of the others."""
    numbers = values.numbers(list(columns), quiet=True)
    some = slice(None, None, max(1, len(numbers) // 60))
    best, twin = 1 - np.cos(np.radians(0.1)), None
    for spellings in _spellings(len(columns)):
        for form, ways in spellings if twin is None else ():
            found = form.decode(np.stack([numbers[some, order] * signs for order, signs in ways]))
            errors = 1 - np.abs(np.einsum("btk,wtk->bwt", rotations[:, some], found))
            errors = np.where(np.isnan(errors).all(-1), 1, np.nan_to_num(errors).mean(-1))
            if errors.min() < best:
                best, (body, way) = errors.min(), divmod(int(errors.argmin()), len(ways))
                order, signs = ways[way]
                track = Track(form, numbers[:, order] * signs)
                twin = Twin(body, tuple(columns[k] for k in order), track, signs)
    return twin


def _spellings(count: int) -> list[list[Spelling]]:
    """Forms, each with orders and signs of the columns. Roll and pitch may be about any axis."""
    if count == 9:
        return [[(Matrices(), [([*range(9)], (1,))])]]
    eulers = [(Euler("".join("XYZ"[k] for k in o), u), o) for u in _UNITS for o in _ORDERS[::-1]]
    usual = [*eulers, *((Vectors(unit), [0, 1, 2]) for unit in _UNITS)]
    ways = [(order, signs) for signs in itertools.product((1, -1), repeat=3) for order in _ORDERS]
    return [[(form, [(order, (1,))]) for form, order in usual], [(f, ways) for f, _ in eulers]]
