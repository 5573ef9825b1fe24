"""The real recordings that the benchmarks run on, and the noise that is added to them."""

import argparse
import math
import os
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from torch_pyramid import io
from torch_pyramid.manifolds import UnitQuaternion


@dataclass(frozen=True)
class Noise:
    """Gaussian noise on each axis, in degrees and as many centimetres; outliers have 20 of each."""

    size: float
    outliers: float = 0.0

    def __str__(self) -> str:
        return f"{self.size:g}°" + (f" + {self.outliers:.0%} outliers" if self.outliers else "")


CONDITIONS = (Noise(1), Noise(3), Noise(3, 0.02))
ROTATIONS = UnitQuaternion()


def data_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with the `--data` option that all benchmarks on recordings share."""
    parser = argparse.ArgumentParser(description=description)
    default = os.environ.get("TORCH_PYRAMID_DATA", "../shared/data")
    parser.add_argument("--data", type=_existing_folder, default=default, help="see docs/data.md")
    return parser


def _existing_folder(text: str) -> Path:
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(
            f"no folder {text}; docs/data.md says which recordings go there"
        )
    return Path(text)


def load(folder: Path) -> list[Tensor]:
    """Poses `(T, 7)`, or a clip's moving joints `(joints, T, 4)` without its T-pose."""
    sequences = []
    for path in sorted(folder.iterdir()):
        recording = io.read(path)
        if recording.rotations.dim() == 2:
            sequences += [
                recording.points[part]
                for part in recording.segments()
                if part.stop - part.start > 100
            ]
        else:
            rotations = recording.rotations[:, 1:]
            sequences.append(rotations[(rotations != rotations[:, :1]).flatten(1).any(1)])
    return sequences


def corrupt(sequences: list[Tensor], noise: Noise, seed: int = 0) -> list[Tensor]:
    """Noisy copies: rotations turn in the body frame, and positions move."""
    generator = torch.Generator().manual_seed(seed)
    noisy = []
    for x in sequences:
        draws = torch.randn(2, *x.shape[:-1], 6, generator=generator, dtype=x.dtype)
        hit = torch.rand(*x.shape[:-1], 1, generator=generator) < noise.outliers
        error = noise.size * draws[0] + 20 * hit * draws[1]
        q = x[..., -4:]
        turned = ROTATIONS.expmap(q, ROTATIONS.from_detail(q, error[..., 3:] * math.pi / 180))
        noisy.append(
            turned
            if x.shape[-1] == 4
            else torch.cat([x[..., :3] + error[..., :3] / 100, turned], -1)
        )
    return noisy


def degrees_between(first: Tensor, second: Tensor) -> Tensor:
    """The angle between the rotations of two sequences, at each sample."""
    return (
        ROTATIONS.difference(first[..., -4:].double(), second[..., -4:].double())
        .norm(dim=-1)
        .rad2deg()
    )


def sign_continuous(quaternions: Tensor) -> Tensor:
    """The same rotations, each with the sign nearer to the one before."""
    flips = (quaternions[..., 1:, :] * quaternions[..., :-1, :]).sum(-1, keepdim=True) < 0
    signs = torch.nn.functional.pad(1 - 2 * (flips.cumsum(-2) % 2), (0, 0, 1, 0), value=1)
    return quaternions * signs


def print_table(title: str, header: list[str], rows: list[list[object]]) -> None:
    """A Markdown table, with three significant digits."""
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(_spelled, row)) + " |", flush=True)


def _spelled(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:.0f}" if cell >= 100 else f"{cell:#.3g}"
