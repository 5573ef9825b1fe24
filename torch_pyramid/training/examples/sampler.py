"""Which examples come next."""

import dataclasses
from collections.abc import Iterator

import lightning
from torch.utils.data import DistributedSampler

from torch_pyramid.training.examples.dataset import Examples


@dataclasses.dataclass
class Passes:
    """How many a plain loop has begun, over all the loaders of one data module."""

    count: int = 0


class NextExamples(DistributedSampler[int]):
    """Each pass brings new examples.

    Under a trainer their numbers follow from its step, so a resumed run goes on as an unbroken one
    would. It shares them out among processes itself, or Lightning would shuffle them.
    """

    def __init__(
        self,
        examples: Examples,
        batch_size: int,
        trainer: lightning.Trainer | None,
        first_step: int,
        passes: Passes,
    ) -> None:
        place = (1, 0) if trainer is None else (trainer.world_size, trainer.global_rank)
        super().__init__(examples, *place, shuffle=False)
        self.batch_size, self.trainer, self.first_step = batch_size, trainer, first_step
        self.passes = passes

    def set_epoch(self, epoch: int) -> None:
        self.passes.count = epoch

    def __iter__(self) -> Iterator[int]:
        first, trainer = self.passes.count * self.total_size, self.trainer
        self.passes.count += 1
        if trainer is not None and not trainer.state.stopped:
            # Workers start before a resumed trainer knows its step.
            batches = max(trainer.global_step, self.first_step) * trainer.accumulate_grad_batches
            first = batches * self.batch_size * self.num_replicas
        return iter(range(first + self.rank, first + self.total_size, self.num_replicas))
