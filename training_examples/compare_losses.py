"""Does `PyramidLoss` help? One small network, trained five ways on the CMU clips of docs/data.md.

    python training_examples/compare_losses.py DATA_FOLDER

The network regresses a joint's rotation at every frame from two noisy points on its bone, as a
marker set or a pose estimator gives them. Each rival to the plain geodesic loss has one number to
tune, and gets three tries on held-out training clips. The best is trained on three seeds.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import ptwt
import roma
import torch
from torch import Tensor, nn

from torch_pyramid import PyramidLoss, io

STEPS, BATCH, WINDOW, NOISE = 700, 32, 128, 0.1
SETTINGS = {
    "geodesic": [0.0],
    "geodesic + velocity + acceleration": [0.1, 0.3, 1.0],
    "ptwt on 6D": [0.3, 1.0, 3.0],
    "PyramidLoss": [0.3, 1.0, 3.0],
    "PyramidLoss, stationary": [0.3, 1.0, 3.0],
}


def load(folder: Path) -> list[Tensor]:
    """Each clip's moving joints as `(joints, T, 4)`, without the T-pose in frame 0."""
    clips = [io.read(path).rotations[:, 1:].float() for path in sorted(folder.iterdir())]
    return [clip[(clip != clip[:, :1]).flatten(1).any(1)] for clip in clips]


def six_d(quaternions: Tensor) -> Tensor:
    return roma.unitquat_to_rotmat(quaternions)[..., :2, :].flatten(-2)


def matrices(raw: Tensor) -> Tensor:
    return roma.special_gramschmidt(raw.unflatten(-1, (2, 3)).mT).mT


def observed(target: Tensor, generator: torch.Generator) -> Tensor:
    """Points one bone's length along two of the joint's axes, with white noise."""
    points = matrices(target)[..., :2].flatten(-2)
    return points + NOISE * torch.randn(points.shape, generator=generator)


class Regressor(nn.Module):
    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.embed, self.head = nn.Conv1d(6, width, 5, padding=2), nn.Conv1d(width, 6, 5, padding=2)
        self.blocks = nn.ModuleList(
            nn.Conv1d(width, width, 3, padding=d, dilation=d) for d in (1, 2, 4)
        )

    def forward(self, points: Tensor) -> Tensor:
        hidden = self.embed(points.mT)
        for block in self.blocks:
            hidden = hidden + nn.functional.gelu(block(hidden))
        return self.head(hidden).mT


def angles(first: Tensor, second: Tensor) -> Tensor:
    chords = (first - second).flatten(-2).norm(dim=-1) / 8**0.5
    return 2 * chords.clamp_max(0.9999).asin()


def loss_function(name: str, weight: float) -> Callable[[Tensor, Tensor], Tensor]:
    def geodesic(raw: Tensor, target: Tensor) -> Tensor:
        ours, theirs = matrices(raw), matrices(target)
        changes = [
            (ours - theirs).diff(order, 1).flatten(-2).norm(dim=-1).mean() for order in (1, 2)
        ]
        return angles(ours, theirs).mean() + weight * sum(changes) / 2**0.5

    def wavelet(raw: Tensor, target: Tensor) -> Tensor:
        coarse, *details = ptwt.wavedec(
            (matrices(raw)[..., :2, :].flatten(-2) - target).mT, "db4", level=4
        )
        sizes = [part.norm(dim=1).mean() for part in details]
        return coarse.norm(dim=1).mean() / 4 + weight * sum(sizes)

    if name.startswith("PyramidLoss"):
        return PyramidLoss("rot6d", weights=weight, stationary=name.endswith("stationary"))
    return wavelet if name.startswith("ptwt") else geodesic


def train(
    name: str, weight: float, clips: list[Tensor], seed: int, steps: int = STEPS
) -> nn.Module:
    torch.manual_seed(seed)
    generator, network, loss = (
        torch.Generator().manual_seed(seed),
        Regressor(),
        loss_function(name, weight),
    )
    windows = torch.cat(
        [six_d(c).unfold(1, WINDOW, 16).flatten(0, 1).mT for c in clips if c.shape[1] >= WINDOW]
    )
    optimizer = torch.optim.AdamW(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, total_steps=steps + 2)
    for _ in range(steps):
        target = windows[torch.randint(len(windows), (BATCH,), generator=generator)]
        optimizer.zero_grad()
        loss(network(observed(target, generator)), target).backward()
        optimizer.step()
        schedule.step()
    return network


@torch.no_grad()
def evaluate(network: nn.Module, clips: list[Tensor]) -> tuple[float, float]:
    """The mean error of the angle in degrees, and of the acceleration in degrees per frame²."""
    generator, errors, jolts = torch.Generator().manual_seed(0), [], []
    for target in map(six_d, clips):
        both = matrices(network(observed(target, generator))), matrices(target)
        spins = [roma.rotmat_to_rotvec(m[:, :-1].mT @ m[:, 1:]) for m in both]
        errors.append(angles(*both).flatten())
        jolts.append((spins[0] - spins[1]).diff(dim=1).norm(dim=-1).flatten())
    return float(torch.cat(errors).mean().rad2deg()), float(torch.cat(jolts).mean().rad2deg())


def main(data: Path) -> None:
    clips, val = load(data / "cmu/train"), load(data / "cmu/val")
    held_out, rest = clips[::5], [clip for k, clip in enumerate(clips) if k % 5]
    print("| loss | weight | angle (°) | acceleration (°/frame²) |\n| --- | --- | --- | --- |")
    for name, weights in SETTINGS.items():
        weight = min(weights, key=lambda w: evaluate(train(name, w, rest, seed=9), held_out))
        scores = np.array([evaluate(train(name, weight, clips, seed), val) for seed in range(3)])
        cells = [
            f"{mean:.3f} ± {spread:.3f}"
            for mean, spread in zip(scores.mean(0), scores.std(0, ddof=1), strict=True)
        ]
        print(f"| {name} | {weight:g} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
