"""What the samples so far have left, and whose each stream is."""

from collections.abc import Callable, Hashable, KeysView, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class Running(NamedTuple):
    """Each tensor can be viewed as `(-1, N)`, with a column for each stream.

    Attributes:
        kind: What all samples must share: a shape, a dtype, and the dtype of the weights.
        absences: With ids, the steps since each was last seen, in the order of their columns.
    """

    kind: tuple[object, ...]
    states: list[list[Tensor]]
    clock: Tensor
    absences: dict[Hashable, int]

    def mapped(self, edit: Callable[[Tensor], Tensor]) -> "Running":
        """With `edit` applied to each tensor as `(-1, N)`."""

        def edited(rows: Tensor) -> Tensor:
            return edit(rows.reshape(-1, self.clock.shape[1])).reshape(*rows.shape[:-1], -1)

        states = [[*map(edited, state)] for state in self.states]
        return self._replace(states=states, clock=edited(self.clock))

    def for_ids(self, absences: dict[Hashable, int]) -> "Running":
        """With the columns of these ids. Those of a new one are zeros, which is a fresh state."""
        old = {own: place for place, own in enumerate(self.absences)}
        if list(absences) == list(old):
            return self._replace(absences=absences)
        places = [old.get(own, len(old)) for own in absences]

        def picked(rows: Tensor) -> Tensor:
            by_id = rows.unflatten(1, (len(old), -1))
            return torch.cat([by_id, torch.zeros_like(by_id[:, :1])], 1)[:, places]

        return self.mapped(picked)._replace(absences=absences)


def checked_ids(ids: object, rows: int) -> list[Hashable]:
    listed = ids.tolist() if isinstance(ids, Tensor | np.ndarray) else ids
    listed = list(listed) if isinstance(listed, KeysView) else listed
    if isinstance(listed, set | frozenset):
        raise ValueError("ids must be in the order of the rows of x, and a set has no order")
    if not isinstance(listed, Sequence) or isinstance(listed, str) or len(listed) != rows:
        raise ValueError(f"ids must hold one id for each of the {rows} rows of x, got {ids!r:.60}")
    listed = [own.item() if isinstance(own, Tensor) else own for own in listed]
    if not all(isinstance(own, Hashable) and own == own for own in listed):
        raise ValueError(f"ids must be numbers or names, got {ids!r:.60}")
    if len(set(listed)) < rows:
        raise ValueError(f"ids must differ from each other, got {ids!r:.60}")
    return listed
