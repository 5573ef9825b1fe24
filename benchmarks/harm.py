"""Whether `denoise` makes a good recording worse: rounded, held, frozen or thinned motion."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from benchmarks.recordings import Noise, corrupt, data_parser, degrees_between, print_table
from benchmarks.skeletons import print_skeletons
from torch_pyramid import denoise, io
from torch_pyramid.training.clips import joint_points

# About the jitter of the motion capture itself, which counts as truth here.
LIGHT = Noise(0.3)
MANIFOLDS = {3: "euclidean", 4: "quaternion", 7: "pose"}
MODELS = {3: [None], 4: [None, "body"], 7: [None, "camera"]}


class Motion(NamedTuple):
    """Points in metres, quaternions or poses, `(..., T, 3, 4 or 7)`."""

    points: Tensor
    rate: float

    def at(self, rate: float) -> Tensor:
        return self.points[..., :: max(1, round(self.rate / rate)), :]


Kind = Callable[[Motion], tuple[Tensor, Tensor]]


def lightly_noisy(x: Tensor) -> Tensor:
    if x.shape[-1] > 3:
        return corrupt([x], LIGHT)[0]
    draws = torch.randn(x.shape, generator=torch.Generator().manual_seed(0), dtype=x.dtype)
    return x + draws * LIGHT.size / 100


def rounded(rate: float, size: float) -> Kind:
    """Positions to `size` centimetres, and Euler angles to `size` degrees."""

    def spoil(motion: Motion) -> tuple[Tensor, Tensor]:
        truth = motion.at(rate)
        x = (truth * 100 / size).round() * size / 100
        if x.shape[-1] > 3:
            angles = Rotation.from_quat(truth[..., -4:].reshape(-1, 4)).as_euler(
                "xyz", degrees=True
            )
            turns = Rotation.from_euler("xyz", (angles / size).round() * size, degrees=True)
            x[..., -4:] = torch.from_numpy(turns.as_quat()).reshape(*x.shape[:-1], 4)
        return x, truth

    return spoil


def repeating(rate: float, places: Callable[[int], Tensor]) -> Kind:
    """The truth repeats too, so that the steps do not count as an error to remove."""

    def spoil(motion: Motion) -> tuple[Tensor, Tensor]:
        truth = motion.at(rate)
        index = places(truth.shape[-2])
        return lightly_noisy(truth)[..., index, :], truth[..., index, :]

    return spoil


def held(rate: float, times: float) -> Kind:
    return repeating(rate, lambda count: (torch.arange(int(count * times)) / times).long())


def frozen(rate: float, first: float, last: float) -> Kind:
    def places(count: int) -> Tensor:
        index = torch.arange(count)
        index[int(first * count) : int(last * count)] = int(first * count)
        return index

    return repeating(rate, places)


KINDS = {
    "rounded to 1 cm and 1°": [rounded(30, 1), rounded(100, 1)],
    "rounded to 5 mm and 0.5°": [rounded(30, 0.5), rounded(100, 0.5)],
    "held 1.5 to 8 times": [held(60, 1.5), held(30, 3), held(15, 8)],
    "frozen": [frozen(100, 0, 0.6), frozen(30, 0.3, 0.7)],
    **{f"thinned to {rate} Hz": [repeating(rate, torch.arange)] for rate in (30, 15, 8)},
}


def motions(data: Path) -> Iterator[tuple[str, Motion]]:
    for path in sorted((data / "tum/val").iterdir()):
        camera = io.read(path)
        longest = max(camera.segments(), key=lambda part: part.stop - part.start)
        yield "cameras", Motion(camera.points[longest], camera.rate)
        yield "camera positions", Motion(camera.positions[longest], camera.rate)
    for path in sorted((data / "cmu/val").iterdir()):
        body = io.read(path)
        turns = body.rotations[:, 1:]
        # A half turn from one frame to the next is a fault of the capture, and no truth.
        largest = degrees_between(turns[:, 1:], turns[:, :-1]).amax(1)
        yield "joints", Motion(turns[(largest > 1e-6) & (largest < 120)], body.rate)
        yield "joints as points", Motion(joint_points(body)[:, 1:], body.rate)


def mean_errors(x: Tensor, truth: Tensor) -> np.ndarray:
    """Of positions and of rotations, whichever there are."""
    found = [] if x.shape[-1] == 4 else [(x - truth)[..., :3].norm(dim=-1).mean()]
    return np.array(found + ([] if x.shape[-1] == 3 else [degrees_between(x, truth).mean()]))


def ratios(kind: Kind, motion: Motion, model: str | None) -> np.ndarray:
    x, truth = kind(motion)
    with warnings.catch_warnings(action="ignore"):
        result = denoise(x, MANIFOLDS[x.shape[-1]], model=model)
    return mean_errors(result, truth) / mean_errors(x, truth)


def print_gaits(folder: Path) -> None:
    rows = []
    for gait in ("jogging", "walking"):
        clips = [io.read(path).rotations for path in sorted((folder / gait).iterdir())]
        rows.append([gait])
        for step in (2, 5, 10):
            thinned = [clip[::step] for clip in clips]
            changes = [float(degrees_between(denoise(x, "quaternion"), x).mean()) for x in thinned]
            rows[-1].append(f"{np.mean(changes):.2f} / {max(changes):.2f}")
    header = ["clean motion", "25 Hz", "10 Hz", "5 Hz"]
    print_table("Mean change in degrees: all clips / the worst", header, rows)


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    print_skeletons(data)
    print_gaits(data.parent / "learning/motionsense/val")
    columns: dict[tuple[str, str | None], list[Motion]] = {}
    for name, motion in motions(data):
        for model in MODELS[motion.points.shape[-1]]:
            columns.setdefault((name, model), []).append(motion)
    rows: list[list[object]] = []
    for title, kinds in KINDS.items():
        rows.append([title])
        for (_, model), some in columns.items():
            found = np.concatenate([ratios(kind, x, model) for kind in kinds for x in some])
            rows[-1].append(f"{np.median(found):.2f} / {found.max():.2f}")
    header = [name + (f", {model}" if model else "") for name, model in columns]
    print_table("Mean error ÷ the input's: median / worst recording", ["input", *header], rows)


if __name__ == "__main__":
    main()
