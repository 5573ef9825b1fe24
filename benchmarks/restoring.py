"""Restoring a skeleton: a `PyramidUNet` beside the same network with no pyramid, and a flat one.

With `--checkpoint`, it scores a run of `configs/skeleton.yaml` and trains nothing.
"""

import functools
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor, nn

from benchmarks.recordings import data_parser, print_table
from benchmarks.timing import median_times
from torch_pyramid import convert, denoise, io, use_kernels
from torch_pyramid.nn import PyramidUNet
from torch_pyramid.nn.points import as_rows
from torch_pyramid.nn.trunk import Trunk
from torch_pyramid.nn.unet import squashed
from torch_pyramid.training import SkeletonData
from torch_pyramid.training.base import rate_factor
from torch_pyramid.training.losses import restoring_loss
from torch_pyramid.training.muon import Muon, with_outputs_apart

Restore = Callable[[Tensor, Tensor], Tensor]
LEVELS, WIDTH, LEARNING_RATE = 6, 96, 0.003


class WithoutPyramid(PyramidUNet):
    """It reads the same poses, steps and mask, fills gaps alike, and turns each sample."""

    def __init__(self, joints: int, width: int) -> None:
        super().__init__("quaternion", joints, 1, width, validate=False)
        self.trunk = Trunk([13 * joints] + [1] * LEVELS, width, [6 * joints] + [1] * LEVELS)
        del self.scales

    def forward(
        self, x: Tensor, lengths: Tensor | None = None, valid: Tensor | None = None
    ) -> Tensor:
        geometry, (points, given, inside) = self.points.geometry, self.points(x, lengths, valid)
        steps, poses = as_rows(self.points.steps(points)), as_rows(geometry.embedded(points))
        rows = torch.cat([squashed(steps), (~given).mT.float(), squashed(poses, 2.0)], -1)
        sketch, turn = self.trunk([rows] + [0 * rows[..., :1]] * LEVELS, inside.mT)[0].chunk(2, -1)
        turn = (turn / 20 + self.bends(sketch, given) / 4).unflatten(-1, (-1, 3))
        return geometry.unpack(geometry.displace(points, turn.permute(3, 0, 2, 1)))


class FlatPyramid(nn.Module):
    """The pyramid of the 6D numbers, as if they were vectors."""

    def __init__(self, joints: int, width: int) -> None:
        super().__init__()
        self.network = PyramidUNet("euclidean", joints, LEVELS, width, size=6, validate=False)

    def forward(
        self, x: Tensor, lengths: Tensor | None = None, valid: Tensor | None = None
    ) -> Tensor:
        pairs = self.network(convert(x, "quaternion", "rot6d"), lengths, valid)
        return convert(pairs, "rot6d", "quaternion")


def size_of(network: nn.Module) -> int:
    return sum(weight.numel() for weight in network.parameters())


def networks(joints: int) -> dict[str, Callable[[], nn.Module]]:
    """The rivals get the width that brings them nearest to our number of parameters."""
    ours = functools.partial(PyramidUNet, "quaternion", joints, LEVELS, WIDTH, validate=False)
    found, size = {"PyramidUNet": ours}, size_of(ours())
    for name, kind in {"no pyramid": WithoutPyramid, "a flat pyramid of 6D": FlatPyramid}.items():
        width = min(range(48, 180, 4), key=lambda width: abs(size_of(kind(joints, width)) - size))
        found[name] = functools.partial(kind, joints, width)
    return found


class Score:
    """On windows of 64 frames: the mean angle of the moving joints but the root ÷ the rival's."""

    def __init__(self, folder: Path) -> None:
        clips = [io.read(path).rotations.float() for path in sorted(folder.iterdir())]
        self.x = x = torch.cat(
            [clip.unfold(1, 64, 32).permute(1, 0, 3, 2) for clip in clips if clip.shape[1] >= 64]
        )
        moving = (x != x[:, :, :1]).any(0).flatten(1).any(1).nonzero()[1:, 0]
        dice, frames = np.random.default_rng(0), torch.arange(64)
        noise = Rotation.from_rotvec(dice.normal(0, math.radians(3), (x[..., 0].numel(), 3)))
        noisy = torch.from_numpy((Rotation.from_quat(x.reshape(-1, 4)) * noise).as_quat()).float()
        limb, gap, scored = torch.zeros(3, *x.shape[:3], dtype=torch.bool)
        scored[:, moving] = True
        for window in range(len(x)):
            first, start, later = dice.integers([0, 1, 1], [len(moving) - 2, 34, 49])
            limb[window, moving[first : first + 3]] = (frames >= start) & (frames < start + 30)
            gap[window, :, later : later + 15] = True
        self.cases = [
            (noisy.view_as(x), torch.ones_like(gap), scored),
            (x, ~limb, limb),
            (x, ~gap, gap & scored),
        ]
        body = self.errors(lambda x, valid: denoise(x, "quaternion", valid=valid, model="body"))
        slerp = self.errors(lambda x, valid: denoise(x, "quaternion", valid=valid, strength=0))
        self.rivals = [body[0], *slerp[1:]]

    @torch.no_grad()
    def errors(self, restore: Restore) -> list[np.ndarray]:
        """For each case, the mean degrees in each window."""
        found = []
        for given, valid, scored in self.cases:
            result = restore(torch.where(valid[..., None], given, torch.nan), valid)
            ours, truth = (Rotation.from_quat(q.reshape(-1, 4)) for q in (result, self.x))
            angles = np.degrees((truth.inv() * ours).magnitude()).reshape(scored.shape)
            found.append((angles * scored.numpy()).sum((1, 2)) / scored.numpy().sum((1, 2)))
        return found

    def __call__(self, restore: Restore) -> list[float]:
        """The three ratios of the means, and then those of each one's worst window."""
        pairs = [*zip(self.errors(restore), self.rivals, strict=True)]
        return [float(summary(a) / summary(b)) for summary in (np.mean, np.max) for a, b in pairs]


def stepper(network: nn.Module, steps: int) -> Callable[[dict[str, Tensor]], None]:
    optimizer = Muon(with_outputs_apart(network), LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: rate_factor(step, steps))

    def step(batch: dict[str, Tensor]) -> None:
        optimizer.zero_grad()
        restoring_loss(network(batch["noisy"], batch["length"], batch["valid"]), batch).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
        schedule.step()

    return step


def step_times(data: SkeletonData) -> None:
    joints, batch = data.skeleton["joints"], next(iter(data.train_dataloader()))
    rivals = {name: build() for name, build in networks(joints).items()}
    rivals["no pyramid, at the same width"] = WithoutPyramid(joints, WIDTH)
    works = {name: functools.partial(stepper(own, 10**6), batch) for name, own in rivals.items()}
    times = median_times(works, 30)
    rows = [
        [name, size_of(rivals[name]), ms, times["PyramidUNet"] / ms] for name, ms in times.items()
    ]
    print_table("A training step", ["network", "parameters", "ms", "PyramidUNet ÷ it"], rows)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--checkpoint")
    parser.add_argument("--steps", type=int, default=700, help="0 only times a step")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    arguments = parser.parse_args()
    folder = arguments.data.parent / "learning" / "bandai"
    header = ["noise", "limb", "gap", "worst noise", "worst limb", "worst gap"]
    if arguments.checkpoint:
        ratios = Score(folder / "val")(
            lambda x, valid: denoise(x, "quaternion", valid=valid, model=arguments.checkpoint)
        )
        return print_table("The checkpoint", header, [ratios])
    use_kernels(True)
    data = SkeletonData(str(folder / "train"), batches=arguments.steps or 1)
    if not arguments.steps:
        return step_times(data)
    score, rows = Score(folder / "val"), []
    for name, build in networks(data.skeleton["joints"]).items():
        for seed in arguments.seeds:
            torch.manual_seed(seed)
            data.seed, data.passes = seed, 0
            step = stepper(network := build(), arguments.steps)
            for batch in data.train_dataloader():
                step(batch)
            ratios = score(lambda x, valid, network=network: network(x, None, valid))
            rows.append([name, size_of(network), seed, *ratios])
    print_table(f"After {arguments.steps} steps", ["network", "parameters", "seed", *header], rows)


if __name__ == "__main__":
    main()
