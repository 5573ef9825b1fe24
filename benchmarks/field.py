"""Real estimates beside their ground truth, and the score over them. See docs/data.md."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_pyramid import manifolds

# Where drift hides all else, the error is that of the step from frame to frame.
DRIFTING = ("euroc_vio", "tum_rgbdslam")
# Degrees and centimetres of the best classical filter, tuned for each figure on the scored data.
# They come with the data; docs/figures.md says which filters were tried.
PEERS = {
    "7scenes_dslam_as": (1.128, 3.380),
    "7scenes_dslam_dsac_rgb": (0.828, 2.475),
    "7scenes_dslam_hloc": (0.890, 2.687),
    "7scenes_sfm_as": (0.255, 0.709),
    "7scenes_sfm_dsac_rgb": (0.371, 1.086),
    "7scenes_sfm_hloc": (0.243, 1.117),
    "euroc_vio": (0.0444, 0.244),
    "tum_rgbdslam": (0.269, 0.196),
    "ycbv_dope": (23.10, 19.43),
    "ycbv_dope_selftrained": (4.121, 2.892),
}
_LONGEST_HOLE, _SHORTEST_PIECE = 30, 64
POSES = manifolds.Pose()


class Piece(NamedTuple):
    """Poses on an even grid. Where there is no estimate, both hold the identity."""

    scene: str
    noisy: Tensor
    truth: Tensor
    valid: Tensor


def on_even_grid(times: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each piece between long holes: its rows, and their places on the grid."""
    steps = np.diff(times)
    steps = np.maximum(np.round(steps / np.median(steps)), 1).astype(int)
    slots = np.concatenate([[0], steps.cumsum()])
    for rows in np.split(np.arange(len(times)), np.flatnonzero(steps > _LONGEST_HOLE) + 1):
        if len(rows) >= _SHORTEST_PIECE:
            yield rows, slots[rows] - slots[rows[0]]


def load_pieces(folder: Path) -> list[Piece]:
    pieces = []
    for path in sorted(folder.glob("*.noisy.txt")):
        noisy, truth = np.loadtxt(path), np.loadtxt(str(path).replace(".noisy.", ".truth."))
        for rows, places in on_even_grid(noisy[:, 0]):
            grid = np.tile(np.eye(7)[6], (2, places[-1] + 1, 1))
            grid[:, places] = noisy[rows, 1:], truth[rows, 1:]
            grid[..., 3:] /= np.linalg.norm(grid[..., 3:], axis=-1, keepdims=True)
            valid = torch.from_numpy(np.isin(np.arange(grid.shape[1]), places))
            pieces.append(Piece(path.name.split("_")[0], *torch.from_numpy(grid), valid))
    return pieces


def errors(estimates: list[Tensor], pieces: list[Piece], order: int) -> np.ndarray:
    """Mean degrees and centimetres: of the pose, or its step (`order` 1), or its change (2)."""
    ways = []
    for estimate, (_, _, truth, valid) in zip(estimates, pieces, strict=True):
        way = POSES.difference(truth, estimate)
        if order:
            steps = [_steps(x) for x in (estimate, truth)]
            way = (steps[0] - steps[1]).diff(order - 1, dim=0)
        ways.append(way[valid.unfold(0, order + 1, 1).all(-1)])
    metres, radians = torch.cat(ways).unflatten(1, (2, 3)).norm(dim=-1).mean(0).tolist()
    return np.array([math.degrees(radians), 100 * metres])


def _steps(x: Tensor) -> Tensor:
    """Positions in the world frame, so that each figure depends on its own part alone."""
    return torch.cat([x[:, :3].diff(dim=0), POSES.difference(x[:-1], x[1:])[:, 3:]], -1)


def geometric_mean(ratios: np.ndarray) -> float:
    return float(np.exp(np.log(ratios).mean()))
