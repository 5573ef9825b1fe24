"""Train the weights behind `denoise`; `configs/camera.yaml` and `body.yaml` go on from them.

    python training_examples/shipped_weights.py DATA_FOLDER FIELD_CLEAN_FOLDER

They serve positions and rotations alike, so every clip is a pose: cameras as they were recorded,
each joint of a skeleton with the path of its root, and some generated motion, which has no shake.
"""

import sys
from pathlib import Path

import lightning
import torch
from torch import Tensor

from torch_pyramid import save_denoiser
from torch_pyramid.training import DenoiserModule, MotionData, generate_motion
from torch_pyramid.training.clips import Clip, load_clips, recording_files


def poses_of(path: Path) -> list[Clip]:
    """The few skeletons at a high rate count three times."""
    clips = load_clips([path], "pose", skip=int(path.suffix == ".bvh"), shortest=128)
    clips = [Clip(_with_root_path(clip.points[0]), clip.rate) for clip in clips]
    return clips + [clip for clip in clips if len(clip.points) > 1 and clip.rate > 60] * 2


def _with_root_path(poses: Tensor) -> Tensor:
    """Skeletons come in any unit; scaled by their longest bone, they move in about metres."""
    if len(poses) == 1:
        return poses
    metres = 0.42 / poses[1:, 0, :3].norm(dim=-1).max()
    return torch.cat([(poses[:1, :, :3] * metres).expand(len(poses), -1, -1), poses[..., 3:]], -1)


def main(folders: list[Path] | None = None, steps: int = 11000) -> None:
    lightning.seed_everything(0, verbose=False)
    clips = [Clip(curve, 200.0) for curve in generate_motion("pose", 10, 4096)]
    for folder in folders or []:
        clips += [clip for path in recording_files(folder) for clip in poses_of(path)]
    data = MotionData.from_tensors(
        [clip.points for clip in clips], "pose", rate=[clip.rate for clip in clips],
        realistic=0.72, noise=(0.025, 7.0), dropouts=0.3, window=384, batch_size=12, batches=steps,
    )  # fmt: skip
    module = DenoiserModule("pose", network="bands", levels=7, learning_rate=4e-3)
    batch = next(iter(data.val_dataloader()))
    print(f"step 0: {module.loss(batch).exp():.3f}")
    lightning.Trainer(
        max_epochs=1, accelerator="cpu", gradient_clip_val=1.0, default_root_dir="runs/general"
    ).fit(module, data)
    print(f"step {steps}: {module.loss(batch).exp():.3f}")
    save_denoiser(module.denoiser, "general.safetensors")


if __name__ == "__main__":
    data_folder, clean_folder = map(Path, sys.argv[1:])
    main([data_folder / "tum/train", data_folder / "cmu/train", clean_folder])
