"""What `denoise` does to the feet and the joints' positions of real skeletons."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor

from benchmarks.recordings import data_parser, print_table
from torch_pyramid import denoise, io
from torch_pyramid.manifolds import quaternions
from torch_pyramid.manifolds.skeletons import to_local, to_world
from torch_pyramid.training.clips import joint_points

# An ankle jumps if it leaves its neighbours' line by this, and is planted below this speed.
JUMP_CM, PLANTED_CM_PER_S = 1, 15
NOISES = [(1, "local"), (3, "local"), (1, "world"), (3, "world")]
Method = Callable[[io.Recording], Tensor]
METHODS: dict[str, Method] = {
    "the input": lambda clip: clip.points,
    "joint by joint": lambda clip: denoise(clip.points, "pose"),
    "as a skeleton": lambda clip: denoise(clip.points, "pose", parents=clip.parents),
}


def noisy(clip: io.Recording, degrees: float, frame: str) -> io.Recording:
    """White noise on each axis of each joint, in its parent's frame or in the world."""
    turns, parents = clip.rotations.movedim(-1, 0), clip.parents or []
    turns = to_world(turns, parents) if frame == "world" else turns
    draws = torch.randn(3, *turns.shape[1:], generator=torch.Generator().manual_seed(0))
    turns = quaternions.advance(turns, math.radians(degrees) * draws.double())
    turns = to_local(turns, parents) if frame == "world" else turns
    return dataclasses.replace(clip, rotations=turns.movedim(0, -1))


def centimetres(clip: io.Recording, method: Method) -> Tensor:
    """`(joints, T, 3)`, without the rest pose in the first frame."""
    with warnings.catch_warnings(action="ignore"):
        return 100 * joint_points(clip.with_points(method(clip)))[:, 1:]


def scores(clip: io.Recording, method: Method) -> list[float]:
    truth, found = centimetres(clip, METHODS["the input"]), centimetres(clip, method)
    ankles = [k for k, name in enumerate(clip.names or []) if name.endswith("Foot")]
    before, after = (points[ankles].diff(dim=1) for points in (truth, found))
    planted = before.norm(dim=-1) * (clip.rate or 0) < PLANTED_CM_PER_S
    errors = [(centimetres(noisy(clip, *noise), method) - truth).norm(dim=-1) for noise in NOISES]
    return [
        float((after.diff(dim=1).norm(dim=-1) > JUMP_CM).sum()),
        float(after.norm(dim=-1)[planted].sum()),
        float((found - truth).norm(dim=-1).max()),
        *(float(error.mean()) for error in errors),
    ]


def print_skeletons(data: Path) -> None:
    clips = [io.read(path) for path in sorted((data / "cmu/val").iterdir())]
    rows = []
    for name, method in METHODS.items():
        found = torch.tensor([scores(clip, method) for clip in clips])
        jumps, slide = found[:, :2].sum(0).tolist()
        rows.append(
            [name, int(jumps), slide, float(found[:, 2].max()), *found[:, 3:].mean(0).tolist()]
        )
    header = ["method", "ankle jumps", "slide (cm)", "largest move (cm)"]
    header += [f"error at {degrees}°, {frame} (cm)" for degrees, frame in NOISES]
    print_table("Skeletons of cmu/val", header, rows)


if __name__ == "__main__":
    print_skeletons(data_parser(__doc__).parse_args().data)
