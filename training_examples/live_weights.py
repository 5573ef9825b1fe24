"""Train the shipped weights of `LiveFilter` from nothing, into `live.safetensors`.

    python training_examples/live_weights.py DATA_FOLDER FIELD_CLEAN_FOLDER

It takes the motion of `shipped_weights.py`, as poses, rotations and points in every batch.
"""

import sys
import zlib
from pathlib import Path

import torch
from shipped_weights import NOISE, load_motion
from torch.utils.data import default_collate
from tqdm import tqdm

from torch_pyramid.live.network import LiveNetwork
from torch_pyramid.live.storage import save_network
from torch_pyramid.training import MotionData
from torch_pyramid.training.base import rate_factor
from torch_pyramid.training.live_loss import Unrolled, live_loss, live_optimizer, unrolled

EXAMPLES_IN_A_BATCH = {"pose": 10, "quaternion": 14, "euclidean": 14}
RECIPE = NOISE | {"realistic": 0.5, "varied": 0.22, "window": 160}


def main(folders: list[Path] | None = None, steps: int = 9000) -> None:
    torch.manual_seed(0)
    motion, network, sources = load_motion(folders or []), LiveNetwork(), []
    for manifold, size in EXAMPLES_IN_A_BATCH.items():
        clips = motion.clips("general", manifold)
        points, rates = [clip.points for clip in clips], [clip.rate for clip in clips]
        options = {"batch_size": size, "batches": steps, "seed": zlib.crc32(manifold.encode())}
        data = MotionData.from_tensors(
            points, manifold, val=points[:1], rate=rates, **options | RECIPE
        )
        sources.append((data.geometry, data.train_dataloader().dataset, size))
    optimizer, losses = live_optimizer(network, 0.007), []
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: rate_factor(step, steps))
    for step in (bar := tqdm(range(steps), mininterval=30)):
        batches = [
            unrolled(geometry, default_collate([examples[step * size + k] for k in range(size)]))
            for geometry, examples, size in sources
        ]
        loss = live_loss(network, Unrolled(*map(torch.cat, zip(*batches, strict=True))), step)
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0, error_if_nonfinite=True)
        optimizer.step()
        schedule.step()
        losses.append(loss.item())
        bar.set_postfix(loss=sum(losses[-200:]) / len(losses[-200:]), refresh=False)
    save_network(network, "live.safetensors")


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # far taps weigh so little that they would be slow
    data_folder, clean_folder = map(Path, sys.argv[1:])
    main([data_folder / "tum/train", data_folder / "cmu/train", clean_folder])
