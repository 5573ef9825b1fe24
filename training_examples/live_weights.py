"""Train weights for `LiveFilter` from nothing, into `live.safetensors`.

    python training_examples/live_weights.py DATA_FOLDER FIELD_CLEAN_FOLDER

It takes the motion of `shipped_weights.py` as poses, rotations and points. It needs a C++ compiler.
"""

import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

import torch
from shipped_weights import NOISE, Motion, load_motion
from torch.utils.data import default_collate
from tqdm import tqdm

from torch_pyramid.live.network import LiveNetwork, live_header
from torch_pyramid.storage.weights import save_weights
from torch_pyramid.training import MotionData
from torch_pyramid.training.base import rate_factor
from torch_pyramid.training.live.flat_clips import FlatClips, flat_clips
from torch_pyramid.training.live.loss import Step, flat_step, live_loss, live_optimizer

SHARES = {"pose": 0.2, "quaternion": 0.3, "euclidean": 0.3}  # of the streams; a pose has two
RECIPE = NOISE | {"varied": 0.33, "ambiguous": 1.0, "window": 480}
STREAMS_IN_A_BATCH, STEPS_ON_A_POOL, SHORT = 128, 100, 160


def pools(motion: Motion, streams: int, count: int) -> Iterator[FlatClips]:
    """Examples take longer to make than to learn from, so each serves in several batches."""
    sources = []
    for manifold, share in SHARES.items():
        clips, size = motion.clips("general", manifold), round(share * streams)
        points, rates = [clip.points for clip in clips], [clip.rate for clip in clips]
        options = {"batch_size": size, "batches": count, "seed": zlib.crc32(manifold.encode())}
        data = MotionData.from_tensors(
            points, manifold, val=points[:1], rate=rates, **options | RECIPE
        )
        sources.append((data.geometry, data.train_dataloader().dataset, size))
    for number in range(count):
        parts = [
            flat_clips(
                geometry, default_collate([examples[number * size + k] for k in range(size)])
            )
            for geometry, examples, size in sources
        ]
        yield FlatClips(*(torch.cat(same, 1) for same in zip(*parts, strict=True)))


def batch_of(pool: FlatClips, is_long: bool) -> FlatClips:
    """Long ones keep the network's memory sound on streams that go on for hours."""
    sizes, count = pool.inside[0].sum(-1), pool.inside.shape[-1] if is_long else SHORT
    rows = torch.multinomial(sizes ** (2 if is_long else 0), STREAMS_IN_A_BATCH, replacement=True)
    starts = (torch.rand(len(rows)) * (sizes[rows] - count).clamp_min(0)).long()
    # A clip begins with a sample.
    starts = starts * pool.present[0, rows, starts].long()
    places = starts[:, None] + torch.arange(count)
    return FlatClips(*(part[:, rows[:, None], places] for part in pool))


def main(folders: list[Path] | None = None, steps: int = 8000, step: Step = flat_step) -> None:
    torch.manual_seed(0)
    network, losses = LiveNetwork(), []
    supply = pools(load_motion(folders or []), min(2500, 20 * steps), 1 + steps // STEPS_ON_A_POOL)
    optimizer = live_optimizer(network, 0.005)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda done: rate_factor(done, steps))
    for done in (bar := tqdm(range(steps), mininterval=60)):
        if done % STEPS_ON_A_POOL == 0:
            pool = next(supply)
        loss = live_loss(network, batch_of(pool, done % 7 == 6), done, step)
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0, error_if_nonfinite=True)
        optimizer.step()
        schedule.step()
        losses.append(loss.item())
        bar.set_postfix(loss=sum(losses[-200:]) / len(losses[-200:]), refresh=False)
    save_weights("live.safetensors", live_header(network), network)


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # what fades away would be slow
    data_folder, clean_folder = map(Path, sys.argv[1:])
    folders = [data_folder / "tum/train", data_folder / "cmu/train", clean_folder]
    main(folders, step=torch.compile(flat_step, dynamic=False))
