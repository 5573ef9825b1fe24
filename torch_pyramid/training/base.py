"""What the Lightning modules share: their steps, schedule and checkpoints."""

import math
from typing import Any

import lightning
import torch
from torch import Tensor

from torch_pyramid.storage.weights import HEADER_KEY, Kind, require_kind
from torch_pyramid.training.checkpoints import LoadsNoCode, leave_out_folders, restore_folders


class Training(LoadsNoCode, lightning.LightningModule):
    """A subclass has a `loss`, an optimiser, and a header for its checkpoints."""

    kind: Kind

    def __init__(self, learning_rate: float) -> None:
        super().__init__()
        if not 0 < learning_rate < math.inf:
            raise ValueError(f"learning_rate must be positive, got {learning_rate}")
        self.learning_rate = learning_rate

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        raise NotImplementedError

    def _optimizer(self) -> torch.optim.Optimizer:
        raise NotImplementedError

    def header(self) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def stored_options(cls, checkpoint: dict[str, Any]) -> dict[str, Any]:
        require_kind(checkpoint.get(HEADER_KEY, {}), cls.kind, "the checkpoint")
        return dict(checkpoint["hyper_parameters"])

    def setup(self, stage: str) -> None:
        if self.trainer.precision in ("16-true", "bf16-true"):
            raise ValueError(
                f"precision {self.trainer.precision} rounds the points by more than their noise, "
                "and small updates to nothing; use 32-true"
            )

    def training_step(self, batch: dict[str, Tensor], _: int) -> Tensor:
        loss = self.loss(batch)
        if not loss.isfinite():
            raise FloatingPointError(
                f"the loss became {loss.item()} at step {self.global_step}; lower the learning rate"
            )
        self.log("train_loss", loss, prog_bar=True)
        return loss

    def validation_step(self, batch: dict[str, Tensor], _: int) -> None:
        name, size = "test_loss" if self.trainer.testing else "val_loss", len(batch["length"])
        self.log(name, self.loss(batch), prog_bar=True, sync_dist=True, batch_size=size)

    test_step = validation_step

    def configure_optimizers(self) -> Any:
        optimizer = self._optimizer()
        steps = self.trainer.estimated_stepping_batches
        steps = steps if 0 < steps < math.inf else math.inf
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda n: rate_factor(n, steps))
        return {
            "optimizer": optimizer,
            "lr_scheduler": {"scheduler": scheduler, "interval": "step"},
        }

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[HEADER_KEY] = self.header()
        leave_out_folders(checkpoint)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.stored_options(checkpoint)  # refuses another kind of model, or a newer one
        if self._trainer is not None:
            restore_folders(checkpoint, self.trainer)
        if "configure_optimizers" in vars(self):  # a config has named its own
            return
        # The stored schedule would otherwise overrule a new learning rate.
        for schedule in checkpoint.get("lr_schedulers", []):
            change = self.learning_rate / schedule["base_lrs"][0]
            schedule["base_lrs"] = [rate * change for rate in schedule["base_lrs"]]
            for group in checkpoint["optimizer_states"][0]["param_groups"]:
                group["lr"], group["initial_lr"] = (
                    group["lr"] * change,
                    group["initial_lr"] * change,
                )


def rate_factor(step: int, steps: float) -> float:
    """The learning rate warms up, stays, and falls to zero by the last step."""
    return min((step + 1) / min(100, 1 + steps / 10), max(0.0, 1 - step / steps) / 0.7, 1.0)
