"""The Lightning module of the live filter."""

from typing import Any

import torch
from torch import Tensor

from torch_pyramid._options import require_integer
from torch_pyramid._runtime import without_autocast
from torch_pyramid.live.network import LiveNetwork, live_header, load_network
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.storage.weights import LIVE
from torch_pyramid.training.base import Training
from torch_pyramid.training.live.flat_clips import flat_clips
from torch_pyramid.training.live.loss import live_loss, live_optimizer


class LiveModule(Training):
    """Trains the weights of a `LiveFilter`. They serve every manifold and every delay.

    Args:
        manifold: The name of the manifold that the data is on.
        weights: Start from these: `"live"` for the shipped ones, a checkpoint, or saved weights.
        width: The size of the network's memory. By default 64, or that of `weights`.
        learning_rate: The peak of a schedule that warms up, then falls to zero by the last step.

    Raises:
        ValueError: If `weights` are no live filter's, or have another width.

    Example:
        >>> module = training.LiveModule("pose", weights="live")
    """

    kind = LIVE

    def __init__(
        self,
        manifold: str = "so3",
        *,
        weights: str | None = None,
        width: int | None = None,
        learning_rate: float = 3e-3,
    ) -> None:
        super().__init__(learning_rate)
        if width is not None:
            require_integer("width", width, 4)
        if resolve_geometry(manifold).is_covariance:
            raise ValueError("a live filter takes no covariances")
        self.manifold, self.geometry = manifold, resolve_geometry(manifold)
        self.network = LiveNetwork(width or 64) if weights is None else load_network(weights)
        if width not in (None, self.network.width):
            raise ValueError(
                f"the weights {weights!r} have width={self.network.width}, not {width}"
            )
        self.save_hyperparameters(
            {"manifold": manifold, "width": self.network.width, "learning_rate": learning_rate}
        )

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        """The logarithm of the error over the input's, and some of the same for jitter."""
        with without_autocast(batch["noisy"]):
            step = self.global_step if self.training else 2
            return live_loss(self.network, flat_clips(self.geometry, batch), step)

    def _optimizer(self) -> torch.optim.Optimizer:
        return live_optimizer(self.network, self.learning_rate)

    def header(self) -> dict[str, Any]:
        return live_header(self.network)
