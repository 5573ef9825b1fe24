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
from torch import Tensor, nn

from torch_pyramid._atomic import replacing
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.denoising.user_networks import build_network, describe_network
from torch_pyramid.denoising.versions import FORMAT_VERSION, require_known_version, upgraded_options
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import resolve_geometry

CHECKPOINT_KEY = "torch_pyramid"
SHIPPED = ("body", "camera", "general")


def load_denoiser(
    name_or_path: str | os.PathLike[str],
    *,
    manifold: str | None = None,
    time_axis: int | None = None,
    network: str | nn.Module | None = None,
) -> LearnedDenoiser:
    """A denoiser in evaluation mode, on the CPU. No code from the file is run.

    Args:
        name_or_path: `"body"` for skeletons as `(..., joints, T, 4)` quaternions, `"camera"` for
            `(..., T, 7)` poses, `"general"`, which `denoise` uses and which takes any manifold, a
            checkpoint of `torch-pyramid fit`, or a file of `save_denoiser`.
        manifold: Another representation of the same points, such as `"rotvec"` or `"se3"`.
        time_axis: The axis of the input that is time.
        network: For weights of your own network: a module to load them into, or the class path
            that may be imported. It is not needed if that class is imported already.
    """
    name = os.fspath(name_or_path)
    if isinstance(name_or_path, str) and name in SHIPPED:
        shipped = resources.files(__package__) / "weights" / f"{name}.safetensors"
        with resources.as_file(shipped) as path:
            header, weights = read_stored(path)
    else:
        header, weights = read_stored(Path(name))
    try:
        options = upgraded_options(header["options"], header["version"])
        if manifold is not None and (name != "general" or not isinstance(name_or_path, str)):
            require_same_points(
                resolve_geometry(options["manifold"]), resolve_geometry(manifold), name
            )
        options["manifold"] = manifold or options["manifold"]
        options["time_axis"] = options.get("time_axis") if time_axis is None else time_axis
        with torch.device("cpu"):
            options["network"] = _network(options["network"], network)
        model = _with_weights(options, weights)
    except (KeyError, TypeError, RuntimeError) as cause:
        raise ValueError(f"{name}: the weights do not fit their options: {cause}") from None
    if not all(weight.isfinite().all() for weight in weights.values()):
        raise ValueError(f"{name}: the weights hold NaN or infinity")
    return model.eval()


def _with_weights(options: dict[str, Any], weights: dict[str, Tensor]) -> LearnedDenoiser:
    """A built-in network starts empty, so that loading draws no random numbers."""
    is_built_in = isinstance(options["network"], str)
    with torch.device("meta" if is_built_in else "cpu"):
        model = LearnedDenoiser(**options)
    if is_built_in:
        weights = {name: weight.float() for name, weight in weights.items()}
    model.load_state_dict(weights, assign=is_built_in)
    return model


def _network(stored: Any, given: str | nn.Module | None) -> str | nn.Module:
    if isinstance(given, nn.Module):
        return given
    if given is not None and isinstance(stored, dict):
        return build_network(stored | {"class_path": given}, may_import=True)
    return build_network(stored, may_import=False)


def require_same_points(first: Geometry, second: Geometry, what: str) -> None:
    """Refuse weights for the first geometry, unless the second is another form of its points."""
    alike = first.is_rotation and second.is_rotation and first.has_position == second.has_position
    if first.name != second.name and not alike:
        raise ValueError(f"{what} denoises {first.name!r} points, and cannot take {second.name!r}")


def read_stored(path: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The header and the weights of a checkpoint, or of a file of `save_denoiser`."""
    if not path.is_file():
        raise FileNotFoundError(f"no denoiser {str(path)!r}: expected one of {SHIPPED}, or a file")
    header, weights = read_file(path)
    require_denoiser(header, str(path))
    return header, weights


def require_denoiser(header: dict[str, Any], what: str) -> None:
    if header.get("kind") == "live":
        raise ValueError(f"{what} holds a live filter; pass it to LiveFilter, or add --delay")
    require_known_version(header.get("version"), what)


def read_file(path: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The same for a model of any kind and version."""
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
    return header, weights


def header_of(model: LearnedDenoiser) -> dict[str, Any]:
    """What a stored file says beside the weights."""
    network = describe_network(model.options["network"])
    return {"version": FORMAT_VERSION, "options": model.options | {"network": network}}


def save_denoiser(model: LearnedDenoiser, path: str | os.PathLike[str]) -> None:
    """Write a denoiser's options and weights as one safetensors file."""
    header = json.dumps(header_of(model))
    weights = {
        name: weight.detach().cpu().contiguous() for name, weight in model.state_dict().items()
    }
    with replacing(path) as scratch:
        scratch.write_bytes(safetensors.torch.save(weights, {CHECKPOINT_KEY: header}))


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
