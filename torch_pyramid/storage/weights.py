"""Weights with the options that build their module: shipped, in a file, or in a checkpoint."""

import json
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import safetensors.torch
import torch
from torch import Tensor, nn

from torch_pyramid._atomic import replacing

HEADER_KEY = "torch_pyramid"
Module = TypeVar("Module", bound=nn.Module)
_DAMAGE = (
    safetensors.SafetensorError, pickle.UnpicklingError, RuntimeError, ValueError, KeyError,
    TypeError, OSError, EOFError,
)  # fmt: skip


class Kind(NamedTuple):
    """A kind of model. `version` is today's, and `prefix` starts its keys in a checkpoint."""

    name: str
    version: int
    shipped: tuple[str, ...]
    prefix: str
    advice: str


DENOISER = Kind(
    "denoiser", 5, ("body", "camera", "general"), "denoiser.",
    "a denoiser that looks ahead, and no live filter",
)  # fmt: skip
LIVE = Kind(
    "live", 1, ("live",), "network.", "a live filter; pass it to LiveFilter, or add --delay"
)


def header_of(kind: Kind, options: dict[str, Any]) -> dict[str, Any]:
    """What is stored beside the weights."""
    return {"kind": kind.name, "version": kind.version, "options": options}


def kind_of(header: dict[str, Any]) -> Kind:
    return LIVE if header.get("kind") == LIVE.name else DENOISER


def require_kind(header: dict[str, Any], kind: Kind, what: str) -> None:
    """Refuse another kind of model, and a version that this release cannot read."""
    if kind_of(header) != kind:
        raise ValueError(f"{what} holds {kind_of(header).advice}")
    if header.get("version") not in range(1, kind.version + 1):
        raise ValueError(
            f"{what} has the format version {header.get('version')}, and this release reads "
            f"versions 1 to {kind.version}; if it is newer, upgrade torch_pyramid"
        )


def save_weights(path: str | os.PathLike[str], header: dict[str, Any], module: nn.Module) -> None:
    weights = {name: weight.cpu().contiguous() for name, weight in module.state_dict().items()}
    with replacing(path) as scratch:
        scratch.write_bytes(safetensors.torch.save(weights, {HEADER_KEY: json.dumps(header)}))


def load_weights(
    name: str | os.PathLike[str], kind: Kind, build: Callable[[dict[str, Any]], Module]
) -> Module:
    """What `build` makes of the header, with the weights, on the CPU. No stored code is run."""
    header, weights = read_weights(name, kind)
    require_kind(header, kind, str(name))
    if not all(weight.isfinite().all() for weight in weights.values()):
        raise ValueError(f"{name}: the weights hold NaN or infinity")
    try:
        # The user's random numbers stay as they are.
        with torch.device("cpu"), torch.random.fork_rng([]), torch.inference_mode(False):
            module = build(header).float()
            module.load_state_dict({k.removeprefix(kind.prefix): w for k, w in weights.items()})
    except (KeyError, TypeError, RuntimeError) as cause:
        raise ValueError(f"{name}: the weights do not fit their options: {cause}") from None
    return module


def read_weights(
    name: str | os.PathLike[str], expected: Kind = DENOISER
) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The header and the weights, of any kind and version."""
    path = Path(name)
    if name in (*DENOISER.shipped, *LIVE.shipped):
        path = Path(__file__).parent / "shipped" / f"{name}.safetensors"
    if not path.is_file():
        words = "live filter" if expected == LIVE else "denoiser"
        raise FileNotFoundError(
            f"no {words} {str(name)!r}: expected one of {expected.shipped}, or a file"
        )
    try:
        if is_checkpoint(path):
            checkpoint = torch.load(path, map_location="cpu", weights_only=True)
            return dict(checkpoint[HEADER_KEY]), checkpoint["state_dict"]
        with safetensors.safe_open(path, "pt") as file:
            return dict(json.loads(file.metadata()[HEADER_KEY])), safetensors.torch.load_file(path)
    except _DAMAGE:
        raise ValueError(
            f"{path} is damaged or not a denoiser; expected a checkpoint of `torch-pyramid fit` "
            "or a file of `save_denoiser`"
        ) from None


def is_checkpoint(path: Path) -> bool:
    """torch writes a ZIP archive."""
    with path.open("rb") as file:
        return file.read(2) == b"PK"
