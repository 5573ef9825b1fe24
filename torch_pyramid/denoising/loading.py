"""Store a learned denoiser, and load one: shipped weights, a saved file or a checkpoint."""

import os
from typing import Any

from torch import nn

from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import are_forms_of_one, resolve_geometry
from torch_pyramid.storage.class_paths import build_network, describe_network
from torch_pyramid.storage.migrations import upgraded_options
from torch_pyramid.storage.weights import DENOISER, header_of, load_weights, save_weights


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

    Returns:
        A `LearnedDenoiser`.

    Raises:
        ValueError: If the file holds no denoiser, is too new, or cannot serve `manifold`.

    Example:
        >>> load_denoiser("body", manifold="rotvec")(0.1 * torch.randn(22, 40, 3)).shape
        torch.Size([22, 40, 3])
    """

    def build(header: dict[str, Any]) -> LearnedDenoiser:
        options = upgraded_options(header["options"], header["version"])
        if manifold is not None and name_or_path != "general":
            stored, wanted = resolve_geometry(options["manifold"]), resolve_geometry(manifold)
            require_same_points(stored, wanted, os.fspath(name_or_path))
        options["manifold"] = manifold or options["manifold"]
        options["time_axis"] = options.get("time_axis") if time_axis is None else time_axis
        options["network"] = _network(options["network"], network)
        return LearnedDenoiser(**options)

    return load_weights(name_or_path, DENOISER, build).eval()


def _network(stored: Any, given: str | nn.Module | None) -> str | nn.Module:
    if isinstance(given, nn.Module):
        return given
    if given is not None and isinstance(stored, dict):
        return build_network(stored | {"class_path": given}, may_import=True)
    return build_network(stored, may_import=False)


def require_same_points(first: Geometry, second: Geometry, what: str) -> None:
    """Refuse weights for the first geometry, unless the second is another form of its points."""
    if not are_forms_of_one(first, second):
        raise ValueError(f"{what} denoises {first.name!r} points, and cannot take {second.name!r}")


def denoiser_header(model: LearnedDenoiser) -> dict[str, Any]:
    network = describe_network(model.options["network"])
    return header_of(DENOISER, model.options | {"network": network})


def save_denoiser(model: LearnedDenoiser, path: str | os.PathLike[str]) -> None:
    """Write a denoiser's options and weights as one safetensors file.

    Args:
        model: The denoiser.
        path: The file. It is written whole or not at all.

    Raises:
        ValueError: If `model` holds a network of your own that could not be built again.

    Example:
        >>> save_denoiser(load_denoiser("camera"), "mine.safetensors")
        >>> load_denoiser("mine.safetensors").manifold
        'pose'
    """
    save_weights(path, denoiser_header(model), model)
