"""The Lightning module."""

from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid._runtime import without_autocast
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.denoising.loading import denoiser_header, load_denoiser
from torch_pyramid.filters.reverse import has_xi
from torch_pyramid.storage.class_paths import build_network
from torch_pyramid.storage.migrations import implied_options, upgraded_options
from torch_pyramid.storage.weights import DENOISER, HEADER_KEY
from torch_pyramid.training.base import Training
from torch_pyramid.training.losses import denoising_loss
from torch_pyramid.training.muon import Muon, with_outputs_apart


class DenoiserModule(Training):
    """Trains a `LearnedDenoiser` to lower the mean geodesic error.

    Args:
        manifold: The manifold's name; by default that of `weights`, or else `"so3"`.
        weights: Start from these: `"body"`, `"camera"`, a checkpoint or saved weights. Options
            that you leave out are then those of the weights, and otherwise `LearnedDenoiser`'s.
        learning_rate: The peak of a schedule that warms up, then falls to zero by the last step.
        **options: Those of `LearnedDenoiser`. `network` may be a `class_path` with `init_args`.

    Raises:
        ValueError: For an option that contradicts `weights`.

    Example:
        >>> module = training.DenoiserModule("rotvec", levels=3, width=8)
        >>> module.loss(next(iter(training.MotionData("rotvec", window=64).val_dataloader()))).shape
        torch.Size([])
    """

    kind = DENOISER

    def __init__(
        self,
        manifold: str | None = None,
        *,
        weights: str | None = None,
        learning_rate: float = 2e-3,
        **options: Any,
    ) -> None:
        super().__init__(learning_rate)
        options["manifold"] = manifold
        given = {name: value for name, value in options.items() if value is not None}
        if "network" in given:
            given["network"] = build_network(given["network"], may_import=True)
        if weights is None:
            self.denoiser = LearnedDenoiser(given.pop("manifold", "so3"), **given)
        else:
            self.denoiser = _started_from(weights, given)
        self.manifold = self.denoiser.manifold
        # What a checkpoint holds must rebuild the module without the file that it started from.
        stored = {k: v for k, v in self.header()["options"].items() if k != "time_axis"}
        self.save_hyperparameters(stored | {"learning_rate": learning_rate})

    def forward(
        self, x: Tensor, lengths: Tensor | None = None, valid: Tensor | None = None
    ) -> Tensor:
        return self.denoiser(x, lengths, valid)

    def predict_step(self, batch: dict[str, Tensor], _: int) -> dict[str, Tensor]:
        marks = batch["length"], batch["valid"], batch.get("times")
        return batch | {"denoised": self.denoiser(batch["noisy"], *marks)}

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        """The mean error, scaled so that light and heavy noise, in any unit, count alike."""
        with without_autocast(batch["noisy"]):
            return denoising_loss(self.denoiser, batch)

    def _optimizer(self) -> torch.optim.Optimizer:
        if self.denoiser.options["network"] == "unet":
            return Muon(with_outputs_apart(self.denoiser.network), self.learning_rate)
        network = list(self.denoiser.network.parameters())
        groups: list[dict[str, Any]] = [{"params": network}]
        if xi := list(set(self.denoiser.parameters()) - set(network)):
            groups.append({"params": xi, "weight_decay": 0.0})
        if self.denoiser.options["network"] == "bands":
            return Muon(groups, self.learning_rate)
        return torch.optim.AdamW(
            groups, self.learning_rate, (0.9, 0.98), weight_decay=0.02, foreach=True
        )

    def header(self) -> dict[str, Any]:
        return denoiser_header(self.denoiser)

    @classmethod
    def stored_options(cls, checkpoint: dict[str, Any]) -> dict[str, Any]:
        options = super().stored_options(checkpoint)
        return upgraded_options(options, checkpoint[HEADER_KEY]["version"])

    @classmethod
    def _built(cls, options: dict[str, Any]) -> dict[str, Any]:
        if "network" not in options:
            return options
        return options | {"network": build_network(options["network"], may_import=False)}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        header = checkpoint[HEADER_KEY]
        self.hparams.update(implied_options(header["options"], header["version"]))


def _started_from(weights: str, given: dict[str, Any]) -> LearnedDenoiser:
    """Each given option holds, or is refused."""
    own = given.get("network")
    start = load_denoiser(weights, network=own if isinstance(own, nn.Module) else None)
    options: dict[str, Any] = start.options | given | {"time_axis": None}
    if "xi" not in given and not has_xi(options["mask"], options["decimation"]):
        options["xi"] = None
    elif "xi" not in given and start.options["learn_xi"] and not options["learn_xi"]:
        options["xi"] = start.xi.tolist()
    model, state = LearnedDenoiser(**options), start.state_dict()
    if "xi" in given or options["learn_xi"] != start.options["learn_xi"]:
        for key in [key for key in state if key.endswith("raw_xi")]:
            del state[key]
        state.update({k: v for k, v in model.state_dict().items() if k.endswith("raw_xi")})
    try:
        model.load_state_dict(state)
    except RuntimeError:
        unlike = [name for name in given if given[name] != start.options[name]]
        theirs = ", ".join(f"{name}={start.options[name]!r}" for name in unlike)
        raise ValueError(
            f"the weights {weights!r} do not fit these options; they have {theirs}"
        ) from None
    return model.train()
