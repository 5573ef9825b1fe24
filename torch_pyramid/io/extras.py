"""What a file holds beside its motion, in the shapes that other parts need."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.tables.cells import Dialect
from torch_pyramid.io.text import Text


@dataclass
class Extras:
    """For a file of another format. `rows` and `arrays` are two forms of the same, each read once.

    Attributes:
        names: Those of the other columns.
        rows: Their cells for each sample, with decimal points.
        notes: Lines of text, by the sample before which they stand.
        not_in_tables, not_in_arrays: The names of what those have no place for.
    """

    names: Sequence[str] = ()
    rows: Iterable[list[str]] = field(default_factory=lambda: itertools.repeat([]))
    arrays: Iterable[tuple[str, Array]] = ()
    notes: dict[int, list[str]] = field(default_factory=dict)
    not_in_tables: Sequence[str] = ()
    not_in_arrays: Sequence[str] = ()

    def __bool__(self) -> bool:
        return bool(self.names or self.notes or self.not_in_tables)


class Slots(NamedTuple):
    """Where a text holds its motion: the lines, and each body's columns."""

    text: Text
    dialect: Dialect
    rows: Sequence[int]
    rotations: list[list[int]]
    positions: list[dict[int, int]]  # by axis
