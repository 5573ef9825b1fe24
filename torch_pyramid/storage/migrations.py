"""From the weights, state dicts and runs of earlier releases to today's."""

import functools
import re
from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid.filters.reverse import has_xi

FORMER_XI = 0.64
# State dicts of 0.1 lack this entry. Their metadata would tell too, but safetensors drops that.
_MARK = "has_new_defaults"
_MOVED_IN_LAYERS = {"planar.learned.": "gamma."}
_MOVED_IN_DENOISERS = {
    "network.encoders.": "method.network.encoders.",
    "network.decoders.": "method.network.decoders.",
    "pyramid.learned.": "method.gamma.",
}
# The configs that runs of 0.1 wrote spell these out, and meant "those of the weights" by them.
_FORMER_DEFAULTS = {
    "network": "kernels", "levels": 6, "width": 48, "joints": False, "shifts": 8,
    "stationary": False, "xi": FORMER_XI, "learn_xi": False, "tol": 1e-3,
}  # fmt: skip
CONFIG_VERSION_KEY = "config_version"


def upgrade_layer_keys(layer: nn.Module, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """0.1 stored a stock manifold's parameters wherever a layer or a `Trajectory` held them."""
    _rename(state, prefix, _MOVED_IN_LAYERS)
    home = "layer.stock." if hasattr(layer, "layer") else "stock."
    for key in [key for key in state if key.startswith(prefix)]:
        if found := re.fullmatch(r"(?:.*geometry\.)?manifold\.(.*)", key.removeprefix(prefix)):
            state[prefix + home + found[1]] = state.pop(key)


def upgrade_denoiser_keys(state: dict[str, Tensor], prefix: str, network: Any) -> None:
    """`network` is None if the user has named none."""
    _rename(state, prefix, _MOVED_IN_DENOISERS)
    if network is None and any(k.startswith(f"{prefix}method.network.decoders.") for k in state):
        raise RuntimeError(
            'this state dict needs network="kernels", which was the default of torch_pyramid 0.1; '
            "pass that to LearnedDenoiser"
        )
    if network in (None, "bands"):
        state.setdefault(f"{prefix}method.smooth_ends", torch.zeros((), device="cpu"))


def _rename(state: dict[str, Tensor], prefix: str, moves: dict[str, str]) -> None:
    for old, new in moves.items():
        for key in [key for key in state if key.startswith(prefix + old)]:
            state[prefix + new + key.removeprefix(prefix + old)] = state.pop(key)


def implied_options(options: dict[str, Any], version: int) -> dict[str, Any]:
    """What held in spite of the options: before version 3, `"bands"` ignored its filter's."""
    if version >= 3 or options.get("network") != "bands":
        return {}
    return {"mask": "four_point", "decimation": "centered", "xi": None, "taps": None}


def upgraded_options(options: dict[str, Any], version: int) -> dict[str, Any]:
    """Today's options for the same denoiser."""
    new: dict[str, Any] = {"network": "kernels", "stationary": False} | options
    new |= implied_options(options, version)
    # Before version 5 there was a ξ even where it had no effect.
    return new if version >= 5 or has_xi(new["mask"], new["decimation"]) else new | {"xi": None}


def upgraded_config(config: dict[str, Any]) -> dict[str, Any]:
    """Today's keys for a `config.yaml` that a run of 0.1 has written."""
    config = {key: value for key, value in config.items() if key != "weights_only"}
    model, trainer = config.get("model"), config.get("trainer")
    is_written = isinstance(trainer, dict) and "fast_dev_run" in trainer
    if CONFIG_VERSION_KEY in config or not is_written or not isinstance(model, dict):
        return config
    if "class_path" in model:
        return config
    if config.get("task") == "live":
        return config | {"model": model | {"width": None}} if model.get("weights") else config
    model = {"network": "kernels"} | model
    if model.get("weights"):
        model = {key: value for key, value in model.items() if value != _FORMER_DEFAULTS.get(key)}
        if (model.get("mask"), model.get("decimation")) == ("bspline2", "projection"):
            del model["mask"], model["decimation"]
    elif not model.get("learn_xi"):
        is_stationary = model.get("stationary") or model["network"] == "bands"
        decimation = model.get("decimation") or ("centered" if is_stationary else "projection")
        if not has_xi(model.get("mask") or "four_point", decimation):
            model["xi"] = None
    return config | {"model": model}


@torch.inference_mode(False)
def guard_changed_defaults(module: nn.Module, matters: bool, restoring: list[str]) -> None:
    """A network that was trained under the defaults of 0.1 must not meet today's in silence.

    Args:
        module: A layer or a denoiser. Its state dicts are marked, and an unmarked one is refused.
        matters: Whether an option whose default has changed has any effect on it.
        restoring: For each of those that was left out, the argument that restores the old value.
    """
    if matters:
        module.register_buffer(_MARK, torch.ones(()))
    module.register_load_state_dict_pre_hook(functools.partial(_require_mark, restoring))


def _require_mark(
    restoring: list[str], module: nn.Module, state: dict[str, Tensor], prefix: str, *rest: Any
) -> None:
    key, (metadata, _, missing, _, errors) = prefix + _MARK, rest
    is_marked = state.pop(key, None) is not None
    if hasattr(module, _MARK):
        state[key] = torch.ones((), device="cpu")
    if is_marked or not restoring or metadata.get("version") == module._version:
        return
    advice = (
        f"if this state dict is of torch_pyramid 0.1, it needs {' and '.join(restoring)}, which "
        f"was the default then; pass that to {type(module).__name__}"
    )
    if "version" in metadata:
        errors.append(f"{prefix.rstrip('.') or 'the module'}: {advice}")
    else:  # it may be a part of a new one, which `strict=False` loads
        missing.append(f"{key} ({advice})")
