"""Train the weights "general", "camera" and "body" from nothing, into the current folder.

    python training_examples/shipped_weights.py DATA_FOLDER FIELD_CLEAN_FOLDER

The general weights serve every manifold, so poses, points, rotations and directions take turns on
one network. They finish with a short stage that adds the hardest case, brief bends that look like
outliers. The other two go on from them. A run that was stopped goes on where it was.
"""

import copy
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor
from torch.utils.data import default_collate
from tqdm import tqdm

from torch_pyramid import LearnedDenoiser, io, save_denoiser
from torch_pyramid._atomic import replacing
from torch_pyramid.manifolds import quaternions
from torch_pyramid.training import MotionData, generate_motion
from torch_pyramid.training.base import rate_factor
from torch_pyramid.training.clips import Clip, joint_points, load_clips, recording_files
from torch_pyramid.training.losses import denoising_loss
from torch_pyramid.training.muon import Muon

NOISE: dict[str, Any] = {"realistic": 0.72, "noise": (0.025, 7.0), "dropouts": 0.3}
SAVE_EVERY = 500


class Stage(NamedTuple):
    """`turns` names the manifold of each step in a round."""

    name: str
    steps: int
    learning_rate: float
    turns: list[str]
    window: int = 384
    joints: int = 1
    streams: int = 24
    varied: float = 0.4

    @property
    def weights(self) -> str:
        return self.name.removesuffix(" with bends")


_ROUND = ["pose", "euclidean", "quaternion", "pose", "quaternion", "pose", "euclidean"]
STAGES = [
    Stage("general", 25000, 4e-3, [*_ROUND, *_ROUND, "sphere"]),
    Stage("general with bends", 1000, 3e-4, [*_ROUND, *_ROUND, "sphere"]),
    Stage("camera", 600, 7e-4, ["pose"]),
    Stage("body", 700, 1e-3, ["quaternion"], window=256, joints=8, streams=48, varied=0.15),
]


class Motion(NamedTuple):
    """Clips of poses `(joints, T, 7)`. Joints move with their root, or with their links."""

    cameras: list[Clip]
    rooted: list[Clip]
    linked: list[Clip]
    bending: list[Clip]

    def clips(self, stage: str, manifold: str) -> list[Clip]:
        if stage.startswith("general"):
            bodies = self.linked * (1 + (manifold == "quaternion"))
            poses = self.cameras + (self.rooted if manifold == "pose" else bodies)
        else:
            poses = self.cameras if stage == "camera" else self.rooted or self.cameras
        if stage != "general" and manifold == "quaternion":
            poses = poses + self.bending[: 35 if stage == "body" else None]
        return [Clip(_as_points(clip.points, manifold), clip.rate) for clip in poses]


def _as_points(poses: Tensor, manifold: str) -> Tensor:
    if manifold == "sphere":
        return quaternions.to_matrix(poses[..., 3:].movedim(-1, 0))[:, 2].movedim(0, -1)
    return {"pose": poses, "euclidean": poses[..., :3], "quaternion": poses[..., 3:]}[manifold]


def bending_joints(random: np.random.Generator, count: int = 400) -> Tensor:
    """Poses `(4, count, 7)` of toes or eyelids at a low rate: a bend of a few samples, repeated."""
    angles = np.zeros((4, count + 80))
    period = random.uniform(10, 45)
    for course in angles:
        lead_in = np.hanning(random.integers(4, 9))[1:-1] * random.uniform(-0.3, 0.3)
        bend = np.r_[lead_in, random.uniform(0.35, 1, random.integers(2, 5))]
        starts = (period * random.lognormal(0, 0.05, count)).cumsum() - period * random.random()
        for start in starts[(starts >= 0) & (starts < count)].astype(int):
            course[start : start + len(bend)] += bend * random.lognormal(0, 0.1)
    axes = Rotation.random(4, rng=random).as_matrix()[:, None, 0] * random.uniform(0.1, 0.9)
    vectors = (angles[:, :count, None] + random.uniform(-1, 1)) * axes
    turns = Rotation.from_rotvec(vectors.reshape(-1, 3)).as_quat().reshape(4, count, 4)
    return torch.nn.functional.pad(torch.from_numpy(turns), [3, 0])


def load_motion(folders: list[Path]) -> Motion:
    """Generated motion, which has no shake, counts among the cameras."""
    generated, random = generate_motion("pose", 10, 4096), np.random.default_rng(0)
    bending = [Clip(bending_joints(random), 20.0) for _ in range(100)]
    motion = Motion([Clip(x[None], 200.0) for x in generated], [], [], bending)
    for path in (path for folder in folders for path in recording_files(folder)):
        if path.suffix != ".bvh":
            clips = load_clips([path], "pose", skip=0, shortest=128)
            motion.cameras.extend(Clip(clip.points[0], clip.rate) for clip in clips)
        elif len(skeleton := io.read(path)) > 48:
            # The first frame may be an added T-pose.
            turns, points = skeleton.rotations[:, 1:], joint_points(skeleton)[:, 1:]
            moving, rate = (turns != turns[:, :1]).flatten(1).any(1), skeleton.rate or 30.0
            copies = 3 if rate > 60 else 1  # skeletons at a high rate are few
            for clips, paths in (
                (motion.rooted, points[:1].expand_as(points)),
                (motion.linked, points),
            ):
                clips.extend([Clip(torch.cat([paths, turns], -1)[moving], rate)] * copies)
    return motion


def train(stage: Stage, network: torch.nn.Module | None, motion: Motion) -> LearnedDenoiser:
    """The denoiser of the stage's first manifold, starting from a copy of `network`."""
    models = {
        manifold: LearnedDenoiser(manifold, network="bands", levels=7, joints=stage.joints > 1)
        for manifold in dict.fromkeys(stage.turns)
    }
    first = models[stage.turns[0]]
    shared = first.network if network is None else copy.deepcopy(network)
    for model in models.values():
        model.method.network = shared
    optimizer, done = Muon(shared.parameters(), stage.learning_rate), 0
    if (state_file := Path(f"{stage.name}.state")).exists():
        done, weights, momenta = torch.load(state_file)
        shared.load_state_dict(weights)
        optimizer.load_state_dict(momenta)
    batches = {name: _batches(stage, name, motion, done) for name in models}
    losses = []
    for step in (bar := tqdm(range(done, stage.steps), stage.name, mininterval=5)):
        manifold = stage.turns[step % len(stage.turns)]
        optimizer.param_groups[0]["lr"] = stage.learning_rate * rate_factor(step, stage.steps)
        optimizer.zero_grad()
        loss = denoising_loss(models[manifold], next(batches[manifold]))
        losses.append(loss.detach())
        loss.backward()
        torch.nn.utils.clip_grad_norm_(shared.parameters(), 1.0, error_if_nonfinite=True)
        optimizer.step()
        if (step + 1) % SAVE_EVERY == 0 or step + 1 == stage.steps:
            bar.write(f"{stage.name}, step {step + 1}: {torch.stack(losses).mean().exp():.3f}")
            losses.clear()
            with replacing(state_file) as scratch:
                torch.save((step + 1, shared.state_dict(), optimizer.state_dict()), scratch)
    return first


def _batches(stage: Stage, manifold: str, motion: Motion, done: int) -> Iterator[dict[str, Tensor]]:
    clips = motion.clips(stage.name, manifold)
    points = [clip.points for clip in clips]
    data = MotionData.from_tensors(
        points, manifold, val=points[:1], rate=[clip.rate for clip in clips], window=stage.window,
        joints=stage.joints, batch_size=stage.streams // stage.joints // (1 + (manifold == "pose")),
        batches=stage.steps, seed=zlib.crc32(f"{stage.name} {manifold}".encode()),
        varied=stage.varied, **NOISE,
    )  # fmt: skip
    examples, size = data.train_dataloader().dataset, data.batch_size
    for step in range(done, stage.steps):
        if stage.turns[step % len(stage.turns)] == manifold:
            yield default_collate([examples[step * size + row] for row in range(size)])


def main(folders: list[Path] | None = None, steps: int | None = None) -> None:
    """`steps` replaces those of each stage."""
    torch.manual_seed(0)
    motion, general = load_motion(folders or []), None
    for stage in STAGES:
        model = train(stage._replace(steps=steps or stage.steps), general, motion)
        save_denoiser(model, f"{stage.weights}.safetensors")
        general = model.network if stage.weights == "general" else general


if __name__ == "__main__":
    data_folder, clean_folder = map(Path, sys.argv[1:])
    main([data_folder / "tum/train", data_folder / "cmu/train", clean_folder])
