"""Hide a limb of a BVH clip, restore it with a checkpoint of `configs/skeleton.yaml`, and draw it.

python training_examples/restore_skeleton.py CLIP.bvh CKPT
"""

import dataclasses
import sys

import torch
from matplotlib.figure import Figure
from torch import Tensor

from torch_pyramid import denoise, io


def main(path: str, checkpoint: str) -> None:
    clip = io.read(path)
    first = int(clip.rotations[2:-2].diff(dim=1).abs().median(1).values.sum(-1).argmax()) + 2
    limb, start = range(first, first + 3), max(len(clip) // 2 - 15, 1)
    valid = torch.ones_like(clip.valid)
    valid[limb, start : start + 30] = False
    results = {
        "slerp": denoise(clip.rotations, "quaternion", valid=valid, strength=0),
        "PyramidUNet": denoise(clip.rotations, "quaternion", valid=valid, model=checkpoint),
    }

    def joints(rotations: Tensor) -> Tensor:
        """Around the joint after the root, which is the hips."""
        points = dataclasses.replace(clip, rotations=rotations).world().positions
        return points - points[1:2]

    truth = joints(clip.rotations)
    across = 2 * int(truth[limb[-1], :, 2].std() > truth[limb[-1], :, 0].std())
    frames = range(start, min(start + 30, len(clip)), 4)
    figure = Figure((11, 5), layout="constrained")
    grid = figure.subplots(2, len(frames), sharex=True, sharey=True)
    for row, (name, rotations) in zip(grid, results.items(), strict=True):
        points = joints(rotations)
        for axes, frame in zip(row, frames, strict=True):
            for joint, parent in [*enumerate(clip.parents)][2:]:
                bone, colour = [joint, parent], "C3" if parent in limb else "0.2"
                axes.plot(*truth[bone, frame][:, [across, 1]].T, color="0.8", linewidth=5, zorder=1)
                axes.plot(*points[bone, frame][:, [across, 1]].T, color=colour, linewidth=1.5)
            axes.set(aspect="equal", xticks=[], yticks=[], frame_on=False, xlabel=f"frame {frame}")
        row[0].set_ylabel(name, fontsize=13)
        print(f"{name}: the joints are off by {(points - truth).norm(dim=-1).max():.2f} at most")
    figure.suptitle("Three joints are hidden for 30 frames: the truth in grey, their bones in red")
    figure.savefig("skeleton.png", dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
