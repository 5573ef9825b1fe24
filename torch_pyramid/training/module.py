"""The Lightning module."""

from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid._runtime import without_autocast
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.denoising.storage import (
    CHECKPOINT_KEY,
    header_of,
    load_denoiser,
    require_denoiser,
)
from torch_pyramid.denoising.user_networks import build_network, describe_network
from torch_pyramid.denoising.versions import implied_options, upgraded_options
from torch_pyramid.training.base import Training
from torch_pyramid.training.losses import denoising_loss
from torch_pyramid.training.muon import Muon
from torch_pyramid.transform.weights import has_xi


class DenoiserModule(Training):
    """Trains a `LearnedDenoiser` to lower the mean geodesic error.

    Args:
        manifold: The manifold's name; by default that of `weights`, or else `"so3"`.
        weights: Start from these: `"body"`, `"camera"`, a checkpoint or saved weights. Options
            that you leave out are then those of the weights, and otherwise `LearnedDenoiser`'s.
        network: `"bands"`, the default; `"kernels"`; or your own on the details: a module, or its
            `class_path` and `init_args`. See `LearnedDenoiser`.
        levels: The pyramid's levels.
        width: The network's channels at the coarse levels.
        joints: Share context across the joints of a skeleton.
        shifts: Shifts of the pyramid to average over, once trained.
        stationary: Give your own network the details of a pyramid without decimation.
        mask: The subdivision mask's name; by default, one that suits the network.
        decimation: `"projection"`, `"centered"` or `"causal"`; by default likewise.
        xi: ξ, or where a learned one starts: one number, or one for each level.
        learn_xi: Learn one ξ for each level.
        tol: γ is cut where it falls below this.
        taps: Cut γ to this many coefficients instead.
        learning_rate: The peak of a schedule that warms up, then falls to zero by the last step.
    """

    def __init__(
        self,
        manifold: str | None = None,
        *,
        weights: str | None = None,
        network: Any = None,
        levels: int | None = None,
        width: int | None = None,
        joints: bool | None = None,
        shifts: int | None = None,
        stationary: bool | None = None,
        mask: str | None = None,
        decimation: str | None = None,
        xi: float | list[float] | None = None,
        learn_xi: bool | None = None,
        tol: float | None = None,
        taps: int | None = None,
        learning_rate: float = 2e-3,
    ) -> None:
        super().__init__(learning_rate)
        options: dict[str, Any] = {
            "manifold": manifold, "network": network, "levels": levels, "width": width,
            "joints": joints, "shifts": shifts, "mask": mask, "decimation": decimation, "xi": xi,
            "learn_xi": learn_xi, "tol": tol, "taps": taps, "stationary": stationary,
        }  # fmt: skip
        given = {name: value for name, value in options.items() if value is not None}
        if network is not None:
            given["network"] = build_network(network, may_import=True)
        if weights is None:
            self.denoiser = LearnedDenoiser(given.pop("manifold", "so3"), **given)
        else:
            self.denoiser = _started_from(weights, given)
        self.manifold = self.denoiser.manifold
        # What a checkpoint holds must rebuild the module without the file that it started from.
        stored = {name: self.denoiser.options[name] for name in options}
        stored["network"] = describe_network(stored["network"])
        self.save_hyperparameters(stored | {"learning_rate": learning_rate})

    def forward(
        self, x: Tensor, lengths: Tensor | None = None, valid: Tensor | None = None
    ) -> Tensor:
        return self.denoiser(x, lengths, valid)

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        """The mean error, scaled so that light and heavy noise, in any unit, count alike."""
        with without_autocast(batch["noisy"]):
            return denoising_loss(self.denoiser, batch)

    def _optimizer(self) -> torch.optim.Optimizer:
        network = list(self.denoiser.network.parameters())
        groups: list[dict[str, Any]] = [{"params": network}]
        if xi := list(set(self.denoiser.parameters()) - set(network)):
            groups.append({"params": xi, "weight_decay": 0.0})
        if self.denoiser.options["network"] == "bands":
            return Muon(groups, self.learning_rate)
        return torch.optim.AdamW(
            groups, self.learning_rate, (0.9, 0.98), weight_decay=0.02, foreach=True
        )

    def _header(self) -> dict[str, Any]:
        return header_of(self.denoiser)

    @classmethod
    def stored_options(cls, checkpoint: dict[str, Any]) -> dict[str, Any]:
        header = checkpoint.get(CHECKPOINT_KEY, {})
        require_denoiser(header, "the checkpoint")
        return upgraded_options(checkpoint["hyper_parameters"], header["version"])

    @classmethod
    def _built(cls, options: dict[str, Any]) -> dict[str, Any]:
        if "network" not in options:
            return options
        return options | {"network": build_network(options["network"], may_import=False)}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        header = checkpoint[CHECKPOINT_KEY]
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
