"""The live filter's weights: shipped, saved, or in a checkpoint."""

import json
import os
from importlib import resources
from pathlib import Path
from typing import Any

import safetensors.torch
import torch

from torch_pyramid._atomic import replacing
from torch_pyramid.denoising.storage import CHECKPOINT_KEY, read_file
from torch_pyramid.live.network import LiveNetwork

KIND, FORMAT_VERSION = "live", 1
_WIDEST = 1024


def header_of(network: LiveNetwork) -> dict[str, Any]:
    return {"kind": KIND, "version": FORMAT_VERSION, "options": {"width": network.width}}


def require_known(header: dict[str, Any], what: str) -> None:
    if header.get("kind") != KIND:
        raise ValueError(f"{what} holds a denoiser that looks ahead, and no live filter")
    if header.get("version") not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{what} has the format version {header.get('version')}, and this release reads "
            f"version {FORMAT_VERSION}; if it is newer, upgrade torch_pyramid"
        )


def is_live(name: str) -> bool:
    """Whether this names the shipped live weights, or a file of some."""
    return name == KIND or (Path(name).is_file() and read_file(Path(name))[0].get("kind") == KIND)


def load_network(name_or_path: str | os.PathLike[str]) -> LiveNetwork:
    """On the CPU. It leaves the user's random numbers alone, and runs no code from the file."""
    if name_or_path == KIND:
        with resources.as_file(resources.files(__package__) / "weights.safetensors") as path:
            header, weights = read_file(path)
    elif not Path(name_or_path).is_file():
        raise FileNotFoundError(f"no live filter {str(name_or_path)!r}: expected 'live', or a file")
    else:
        header, weights = read_file(Path(name_or_path))
    require_known(header, str(name_or_path))
    try:
        with torch.device("cpu"), torch.random.fork_rng([]), torch.inference_mode(False):
            network = LiveNetwork(min(header["options"]["width"], _WIDEST))
            network.load_state_dict({k.removeprefix("network."): w for k, w in weights.items()})
    except (KeyError, TypeError, RuntimeError) as cause:
        raise ValueError(f"{name_or_path}: the weights do not fit their options: {cause}") from None
    if not all(weight.isfinite().all() for weight in weights.values()):
        raise ValueError(f"{name_or_path}: the weights hold NaN or infinity")
    return network.float()


def save_network(network: LiveNetwork, path: str | os.PathLike[str]) -> None:
    weights = {name: weight.cpu().contiguous() for name, weight in network.state_dict().items()}
    with replacing(path) as scratch:
        metadata = {CHECKPOINT_KEY: json.dumps(header_of(network))}
        scratch.write_bytes(safetensors.torch.save(weights, metadata))
