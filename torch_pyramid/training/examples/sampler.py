"""What the data modules share: their clips, and which examples come next."""

import os
from collections.abc import Iterator
from typing import Any

import lightning
from torch.utils.data import Dataset, DistributedSampler

from torch_pyramid._options import require_integer
from torch_pyramid.training.checkpoints import LoadsNoCode
from torch_pyramid.training.clips import Clip


def require_noise(noise: tuple[float, float]) -> None:
    if not 0 < noise[0] <= noise[1] < float("inf"):
        raise ValueError(f"noise must be a positive range (least, most), got {noise}")


class ResumableData(LoadsNoCode, lightning.LightningDataModule):
    """Clips, and numbered examples of those. Each pass brings new ones."""

    def __init__(self, seed: int | None) -> None:
        super().__init__()
        self.seed = int(os.environ.get("PL_GLOBAL_SEED", "0")) if seed is None else seed
        require_integer("seed", self.seed, 0)
        self.train_clips: list[Clip] = []
        self.val_clips: list[Clip] = []
        self.first_step = self.passes = 0

    def hold_out_the_ends(self, clips: list[Clip]) -> None:
        cuts = [clip.points.shape[2] * 9 // 10 for clip in clips]
        self.train_clips = [clip.part(0, cut) for clip, cut in zip(clips, cuts, strict=True)]
        self.val_clips = [clip.part(cut, None) for clip, cut in zip(clips, cuts, strict=True)]

    def next_examples(self, examples: Dataset[Any], batch_size: int) -> "NextExamples":
        return NextExamples(examples, batch_size, self)

    def state_dict(self) -> dict[str, Any]:
        return {"step": 0 if self.trainer is None else self.trainer.global_step}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.first_step = state_dict["step"]

    def teardown(self, stage: str) -> None:
        self.first_step = 0


class NextExamples(DistributedSampler[int]):
    """Under a trainer their numbers follow from its step, so a resumed run is like an unbroken one.

    It shares them out among processes itself, or Lightning would shuffle them.
    """

    def __init__(self, examples: Dataset[Any], batch_size: int, data: ResumableData) -> None:
        self.batch_size, self.data, self.trainer = batch_size, data, data.trainer
        place = (
            (1, 0) if data.trainer is None else (data.trainer.world_size, data.trainer.global_rank)
        )
        super().__init__(examples, *place, shuffle=False)

    def set_epoch(self, epoch: int) -> None:
        self.data.passes = epoch

    def __iter__(self) -> Iterator[int]:
        first, trainer = self.data.passes * self.total_size, self.trainer
        self.data.passes += 1
        if trainer is not None and not trainer.state.stopped:
            # Workers start before a resumed trainer knows its step.
            step = max(trainer.global_step, self.data.first_step)
            first = step * trainer.accumulate_grad_batches * self.batch_size * self.num_replicas
        return iter(range(first + self.rank, first + self.total_size, self.num_replicas))
