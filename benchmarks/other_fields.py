"""`denoise` on real estimates of hands, heads, tags and tilts. No weights were trained on them."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from benchmarks.field import geometric_mean, on_even_grid
from benchmarks.recordings import data_parser, print_table
from torch_pyramid import denoise
from torch_pyramid.manifolds.registry import resolve_geometry

# The mean error of the best classical filter, tuned on the scored data. They come with the data.
PEERS = {
    "hand_icvl_lrf": [11.63],
    "hand_nyu_v2v": [6.764],
    "hand_nyu_deepprior_bones": [16.43],
    "head_bu": [6.102],
    "body_angles_pose2sim": [8.201],
    "tag_handheld": [0.8444, 0.9864],
    "imu_tilt": [6.275],
    "scenes12_sfm_dsac_rgb": [0.341, 0.7119],
    "vr_lh1": [1.720],
}
FITTING = {"pose": "camera", "quaternion": "body"}
_ARRAYS = ("noisy", "truth", "times")
CUTOFF = 6.0
# From `(T, joints, D)`, with NaN where a row is missing, the manifold, and the rate.
Method = Callable[[Tensor, str, float], Tensor]


def mean_errors(path: Path, method: Method) -> np.ndarray:
    """For each figure: the error, in degrees or the set's unit, and its mean second difference."""
    pair = np.load(path)
    manifold, edges = str(pair["manifold"]), pair["lengths"].cumsum()[:-1]
    geometry, ways = resolve_geometry(manifold), []
    for noisy, truth, times in zip(*(np.split(pair[k], edges) for k in _ARRAYS), strict=True):
        for rows, places in on_even_grid(times):
            grid = torch.full((2, places[-1] + 1, *noisy.shape[1:]), torch.nan, dtype=torch.float64)
            grid[:, places] = torch.from_numpy(np.stack([noisy[rows], truth[rows]])).double()
            found = method(grid[0], manifold, 1 / np.median(np.diff(times)))
            way = geometry.log(geometry.pack(grid[1]), geometry.pack(found))
            ways.append(way + 0 * grid[1, ..., 0])
    parts = [slice(3, 6), slice(3)] if geometry.has_position else [slice(None)]
    figures = np.array(
        [
            [
                torch.cat([w[part].diff(n=n, dim=1).norm(dim=0) for w in ways]).nanmean()
                for n in (0, 2)
            ]
            for part in parts
        ]
    )
    figures[0] *= 1 if geometry.is_flat else 180 / np.pi
    return figures


def denoising(models: dict[str, str], cutoff: float | None = None) -> Method:
    def method(x: Tensor, manifold: str, rate: float) -> Tensor:
        options: dict[str, Any] = (
            {"cutoff": cutoff, "times": np.arange(len(x)) / rate} if cutoff else {}
        )
        options |= {"valid": ~x.isnan().any(-1), "model": models.get(manifold)}
        with warnings.catch_warnings(action="ignore"):
            return denoise(x, manifold, time_axis=0, **options)

    return method


def main() -> None:
    folder = data_parser(__doc__).parse_args().data.parent / "field" / "other_pairs"
    methods = {
        "raw": lambda x, *_: x,
        "denoise": denoising({}),
        "camera or body": denoising(FITTING),
        f"cutoff={CUTOFF:g}": denoising({}, CUTOFF),
    }
    found = np.array(
        [
            np.concatenate([mean_errors(folder / f"{name}.npz", method) for name in PEERS])
            for method in methods.values()
        ]
    )
    errors = found[..., 0] / np.concatenate([*PEERS.values()])
    columns = np.concatenate([errors, found[[1, 3], :, 1] / found[0, :, 1]])
    cells = np.split(columns, np.cumsum([len(peer) for peer in PEERS.values()])[:-1], 1)
    rows: list[list[object]] = [
        [name, *(" / ".join(f"{ratio:.2f}" for ratio in cell) for cell in row)]
        for name, row in zip(PEERS, cells, strict=True)
    ]
    rows.append(["score", *(f"{geometric_mean(column):.3f}" for column in columns)])
    rows.append(["worst figure ÷ raw", *(f"{c.max():.3f}" for c in errors / errors[0]), "", ""])
    heads = ["set", *methods, "jitter, denoise", "jitter, cutoff"]
    print_table("Error ÷ the peer's, and jitter ÷ raw", heads, rows)


if __name__ == "__main__":
    main()
