"""Store a learned denoiser, and load one: shipped weights, a saved file or a checkpoint."""

import json
import os
import pickle
from importlib import resources
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from torch_pyramid._atomic import replacing
from torch_pyramid.denoising.learned import LearnedDenoiser

FORMAT_VERSION = 1
CHECKPOINT_KEY = "torch_pyramid"
SHIPPED = ("body", "camera")


def load_denoiser(name_or_path: str | os.PathLike[str]) -> LearnedDenoiser:
    """A denoiser in evaluation mode, on the CPU. No code from the file is run.

    Args:
        name_or_path: `"body"` for skeletons as `(..., joints, T, 4)` quaternions, `"camera"` for
            `(..., T, 7)` poses, a checkpoint of `torch-pyramid fit`, or a file of `save_denoiser`.
    """
    if name_or_path in SHIPPED:
        shipped = resources.files(__package__) / "weights" / f"{name_or_path}.safetensors"
        with resources.as_file(shipped) as path:
            return load_denoiser(path)
    path = Path(name_or_path)
    if not path.is_file():
        raise FileNotFoundError(
            f"no denoiser {str(name_or_path)!r}: expected one of {SHIPPED}, or a file"
        )
    with path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
    try:
        header, weights = _read_checkpoint(path) if is_archive else _read_safetensors(path)
    except (
        safetensors.SafetensorError,
        pickle.UnpicklingError,
        RuntimeError,
        ValueError,
        KeyError,
        TypeError,
        OSError,
        EOFError,
    ):
        raise ValueError(
            f"{path} is damaged or not a denoiser; expected a checkpoint of `torch-pyramid fit` "
            "or a file of `save_denoiser`"
        ) from None
    require_known_version(header.get("version"), str(path))
    try:
        with torch.random.fork_rng(devices=[]):
            model = LearnedDenoiser(**header["options"])
        model.load_state_dict(weights)
    except (KeyError, TypeError, RuntimeError) as cause:
        raise ValueError(f"{path}: the weights do not fit their options: {cause}") from None
    if not all(weight.isfinite().all() for weight in weights.values()):
        raise ValueError(f"{path}: the weights hold NaN or infinity")
    return model.eval()


def save_denoiser(model: LearnedDenoiser, path: str | os.PathLike[str]) -> None:
    """Write a denoiser's options and weights as one safetensors file."""
    header = json.dumps({"version": FORMAT_VERSION, "options": model.options})
    weights = {
        name: weight.detach().cpu().contiguous() for name, weight in model.state_dict().items()
    }
    with replacing(path) as scratch:
        scratch.write_bytes(safetensors.torch.save(weights, {CHECKPOINT_KEY: header}))


def require_known_version(version: object, what: str) -> None:
    """Refuse a stored denoiser that this release cannot read."""
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{what} has the format version {version}, and this release reads version "
            f"{FORMAT_VERSION}; if it is newer, upgrade torch_pyramid"
        )


def _read_safetensors(path: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    with safetensors.safe_open(path, "pt") as file:
        header, names = dict(json.loads(file.metadata()[CHECKPOINT_KEY])), file.keys()
        return header, {name: file.get_tensor(name) for name in names}


def _read_checkpoint(path: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    weights = {
        name.removeprefix("denoiser."): weight for name, weight in checkpoint["state_dict"].items()
    }
    return dict(checkpoint[CHECKPOINT_KEY]), weights
