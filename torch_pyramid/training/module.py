"""The Lightning module."""

import math
from typing import Any

import lightning
import torch
from torch import Tensor

from torch_pyramid._modes import at_least_float32, without_autocast
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.denoising.storage import CHECKPOINT_KEY, FORMAT_VERSION, require_known_version
from torch_pyramid.manifolds.geometry import smooth_norm
from torch_pyramid.training.examples import Examples


class DenoiserModule(lightning.LightningModule):
    """Trains a `LearnedDenoiser` to lower the mean geodesic error.

    Args:
        manifold: The manifold's name.
        levels: The pyramid's levels.
        width: The network's channels at the coarse levels.
        joints: Share context across the joints of a skeleton.
        shifts: Shifts of the pyramid to average over, once trained.
        mask: The subdivision mask's name.
        decimation: `"projection"`, `"centered"` or `"causal"`.
        xi: ξ, or where a learned one starts.
        learn_xi: Learn one ξ for each level.
        tol: γ is cut where it falls below this.
        taps: Cut γ to this many coefficients instead.
        learning_rate: The peak of a schedule that warms up, then falls to zero by the last step.
    """

    def __init__(
        self,
        manifold: str = "so3",
        *,
        levels: int = 6,
        width: int = 48,
        joints: bool = False,
        shifts: int = 8,
        mask: str = "bspline2",
        decimation: str = "projection",
        xi: float = 0.64,
        learn_xi: bool = False,
        tol: float = 1e-3,
        taps: int | None = None,
        learning_rate: float = 2e-3,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        if not 0 < learning_rate < math.inf:
            raise ValueError(f"learning_rate must be positive, got {learning_rate}")
        self.learning_rate = learning_rate
        self.denoiser = LearnedDenoiser(
            manifold, levels=levels, width=width, joints=joints, shifts=shifts, mask=mask,
            decimation=decimation, xi=xi, learn_xi=learn_xi, tol=tol, taps=taps,
        )  # fmt: skip

    def forward(
        self, x: Tensor, lengths: Tensor | None = None, valid: Tensor | None = None
    ) -> Tensor:
        return self.denoiser(x, lengths, valid)

    def training_step(self, batch: dict[str, Tensor], _: int) -> Tensor:
        loss = self.loss(batch)
        if not loss.isfinite():
            raise FloatingPointError(
                f"the loss became {loss.item()} at step {self.global_step}; lower the learning rate"
            )
        self.log("train_loss", loss, prog_bar=True)
        return loss

    def validation_step(self, batch: dict[str, Tensor], _: int) -> None:
        self.log(
            "val_loss",
            self.loss(batch),
            prog_bar=True,
            sync_dist=True,
            batch_size=len(batch["length"]),
        )

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        """The mean error, scaled so that light and heavy noise, in any unit, count alike."""
        estimate = self(batch["noisy"], batch["length"], batch["valid"])
        left, added = (
            without_autocast(self._errors, x, x, batch) for x in (estimate, batch["noisy"])
        )
        typical = added.mean(-1, keepdim=True).clamp_min(1e-9)
        return (left / (typical * (added / typical + 0.15) ** 0.75)).mean()

    def _errors(self, x: Tensor, batch: dict[str, Tensor]) -> Tensor:
        """Each stream's and example's mean distance to the target, `(G, batch)`."""
        geometry = self.denoiser.gate.geometry
        way = geometry.log(geometry.pack(batch["target"]), geometry.pack(at_least_float32(x)))
        distances = smooth_norm(self.denoiser.repair.streams(way).square().sum(0), 1e-12).mean(-2)
        real = torch.arange(distances.shape[-1], device=x.device) < batch["length"][:, None]
        return (distances * real).sum(-1) / batch["length"]

    def configure_optimizers(self) -> Any:
        network = list(self.denoiser.network.parameters())
        groups: list[dict[str, Any]] = [{"params": network}]
        if xi := list(self.denoiser.pyramid.parameters()):
            groups.append({"params": xi, "weight_decay": 0.0})
        optimizer = torch.optim.AdamW(
            groups, self.learning_rate, (0.9, 0.98), weight_decay=0.02, foreach=True
        )
        steps = self.trainer.estimated_stepping_batches
        steps = steps if 0 < steps < math.inf else math.inf

        def factor(step: int) -> float:
            return min((step + 1) / min(100, 1 + steps / 10), max(0.0, 1 - step / steps) / 0.7, 1.0)

        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return {
            "optimizer": optimizer,
            "lr_scheduler": {"scheduler": scheduler, "interval": "step"},
        }

    def on_train_epoch_start(self) -> None:
        examples = getattr(self.trainer.train_dataloader, "dataset", None)
        if isinstance(examples, Examples):
            examples.epoch = self.current_epoch

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[CHECKPOINT_KEY] = {"version": FORMAT_VERSION, "options": self.denoiser.options}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        require_known_version(checkpoint.get(CHECKPOINT_KEY, {}).get("version"), "the checkpoint")
