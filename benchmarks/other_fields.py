"""`denoise` on real estimates of hands, heads, tags and tilts. No weights were trained on them."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from benchmarks.field import geometric_mean, on_even_grid
from benchmarks.recordings import data_parser, degrees_between, print_table
from torch_pyramid import denoise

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
# From `(T, joints, D)`, with NaN where a row is missing, and the manifold.
Method = Callable[[Tensor, str], Tensor]


def mean_errors(path: Path, method: Method) -> list[float]:
    """In degrees, and in the set's own unit."""
    pair = np.load(path)
    manifold, edges = str(pair["manifold"]), pair["lengths"].cumsum()[:-1]
    estimates, truths = [], []
    for noisy, truth, times in zip(*(np.split(pair[k], edges) for k in _ARRAYS), strict=True):
        for rows, places in on_even_grid(times):
            grid = torch.full((places[-1] + 1, *noisy.shape[1:]), torch.nan, dtype=torch.float64)
            grid[places] = torch.from_numpy(noisy[rows]).double()
            estimates.append(method(grid, manifold)[places])
            truths.append(torch.from_numpy(truth[rows]).double())
    known = ~torch.cat(truths).isnan().any(-1)
    found, truth = torch.cat(estimates)[known], torch.cat(truths)[known]
    if manifold == "sphere":
        errors = [torch.cosine_similarity(found, truth, dim=-1).clamp_max(1).acos().rad2deg()]
    elif manifold == "euclidean":
        errors = [(found - truth).norm(dim=-1)]
    else:
        errors = [degrees_between(found, truth)]
        errors += [(found - truth)[:, :3].norm(dim=-1)] * (manifold == "pose")
    return [float(error.mean()) for error in errors]


def denoising(models: dict[str, str]) -> Method:
    def method(x: Tensor, manifold: str) -> Tensor:
        valid = ~x.isnan().any(-1)
        with warnings.catch_warnings(action="ignore"):
            return denoise(x, manifold, valid=valid, time_axis=0, model=models.get(manifold))

    return method


def main() -> None:
    folder = data_parser(__doc__).parse_args().data.parent / "field" / "other_pairs"
    methods = {
        "raw": lambda x, *_: x,
        "denoise": denoising({}),
        "camera or body": denoising(FITTING),
    }
    ratios = [
        [np.divide(mean_errors(folder / f"{name}.npz", method), PEERS[name]) for name in PEERS]
        for method in methods.values()
    ]
    rows: list[list[object]] = [
        [name, *(" / ".join(f"{ratio:.2f}" for ratio in column[k]) for column in ratios)]
        for k, name in enumerate(PEERS)
    ]
    figures = [np.concatenate(column) for column in ratios]
    rows.append(["score", *(f"{geometric_mean(column):.3f}" for column in figures)])
    rows.append(["worst figure ÷ raw", *(f"{(c / figures[0]).max():.3f}" for c in figures)])
    print_table("Error ÷ the peer's", ["set", *methods], rows)


if __name__ == "__main__":
    main()
