"""The real pairs that live filters are scored on. See docs/data.md."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from benchmarks.field import DRIFTING, PEERS, load_pieces, on_even_grid
from benchmarks.other_fields import PEERS as OTHER_PEERS
from torch_pyramid.manifolds.registry import resolve_geometry

_SEQUENCES, _JOINTS, _ROWS = 8, 6, 3000


class Figure(NamedTuple):
    """Streams side by side on an even grid, `(T, streams, D)`, with NaN where a row is absent."""

    name: str
    manifold: str
    noisy: Tensor
    truth: Tensor
    rate: float

    def errors(self, estimates: Tensor, delay: int = 0) -> np.ndarray:
        """The mean error, and its mean second difference. Row t estimates sample `t - delay`."""
        geometry, count = resolve_geometry(self.manifold), len(estimates) - delay
        way = geometry.log(geometry.pack(self.truth[:count]), geometry.pack(estimates[delay:]))
        way = way + 0 * self.noisy[:count, :, 0]
        parts = way, way.diff(n=2, dim=1)
        return np.array([part.square().sum(0).sqrt().nanmean() for part in parts])


def figures(field: Path) -> Iterator[Figure]:
    """The 21 main ones: the first sequences, joints and rows of each set."""
    for name, manifold, pairs, rate in _sets(field):
        if "dslam" not in name:
            yield from _figures(name, manifold, pairs, rate)


def further_figures(field: Path) -> Iterator[Figure]:
    """What those leave out: the `dslam` sets, and of the others more sequences, joints or rows."""
    for name, manifold, pairs, rate in _sets(field):
        rest = (
            pairs[_SEQUENCES:]
            or [pair[:, :, _JOINTS:] for pair in pairs if pair.shape[2] > _JOINTS]
            or [pair[:, _ROWS:] for pair in pairs if pair.shape[1] > _ROWS]
        )
        if chosen := pairs if "dslam" in name else rest:
            yield from _figures(name, manifold, chosen, rate)


@cache
def _sets(field: Path) -> list[tuple[str, str, list[Tensor], float]]:
    sets = []
    for name in (name for name in PEERS if name not in DRIFTING):
        pieces = load_pieces(field / "pairs" / name)
        pairs = [
            torch.stack(p[1:3]).masked_fill(~p.valid[:, None], torch.nan)[:, :, None]
            for p in pieces
        ]
        sets.append((name, "pose", pairs, 30.0))
    for name in OTHER_PEERS:
        stored, pairs = np.load(field / "other_pairs" / f"{name}.npz"), []
        both, edges = np.stack([stored["noisy"], stored["truth"]]), stored["lengths"].cumsum()[:-1]
        for pair, times in zip(
            np.split(both, edges, 1), np.split(stored["times"], edges), strict=True
        ):
            for rows, places in on_even_grid(times):
                pairs.append(torch.full((2, places[-1] + 1, *pair.shape[2:]), torch.nan).double())
                pairs[-1][:, places] = torch.from_numpy(pair[:, rows]).double()
        rate = 1 / float(np.median(np.diff(stored["times"])))
        sets.append((name, str(stored["manifold"]), pairs, rate))
    return sets


def _figures(name: str, manifold: str, pairs: list[Tensor], rate: float) -> Iterator[Figure]:
    """From pairs `(2, T, joints, D)`. A pose gives two."""
    streams = [
        s for pair in pairs[:_SEQUENCES] for s in pair[:, :_ROWS, :_JOINTS].permute(2, 1, 0, 3)
    ]
    noisy, truth = torch.nn.utils.rnn.pad_sequence(streams, padding_value=torch.nan).unbind(2)
    if manifold != "pose":
        yield Figure(name, manifold, noisy, truth, rate)
    else:
        yield Figure(f"{name}, rotations", "quaternion", noisy[..., 3:], truth[..., 3:], rate)
        yield Figure(f"{name}, positions", "euclidean", noisy[..., :3], truth[..., :3], rate)
