"""From what a user passes as `model` to a function of packed sequences."""

import functools
import os
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

from torch_pyramid.denoising.bands.method import BandMethod
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.denoising.storage import SHIPPED, load_denoiser, require_same_points
from torch_pyramid.manifolds.geometry import Geometry

if TYPE_CHECKING:
    from torch_pyramid.denoising.pipeline import Model


class Cleaner:
    """A denoiser's method, run in evaluation mode wherever its weights are or can be.

    Attributes:
        joints: Whether the joints of a skeleton must go through it together.
        overlap: Samples further away than this move the result by far less than the noise left.
    """

    def __init__(self, method: nn.Module, joints: bool, overlap: int, movable: bool) -> None:
        self.method, self.joints, self.overlap, self.movable = method, joints, overlap, movable

    def __call__(
        self,
        points: Tensor,
        lengths: Tensor,
        usable: Tensor,
        clock: Tensor,
        joints: int,
        strength: float,
    ) -> Tensor:
        if self.movable:
            self.method.to(points.device)
        device = next((weight.device for weight in self.method.parameters()), points.device)
        inputs = [part.to(device) for part in (points, lengths, usable, clock)]
        modes = [(module, module.training) for module in self.method.modules()]
        try:
            return self.method.eval()(*inputs, joints, strength).to(points.device)
        finally:
            for module, training in modes:
                module.training = training


class _PositionsApart(Cleaner):
    """Poses, for a model of rotations: the positions go through the general weights."""

    def __init__(self, rotations: Cleaner) -> None:
        super().__init__(rotations.method, rotations.joints, rotations.overlap, rotations.movable)
        self.positions = cleaner_for(Geometry(), None)

    def __call__(
        self,
        points: Tensor,
        lengths: Tensor,
        usable: Tensor,
        clock: Tensor,
        joints: int,
        strength: float,
    ) -> Tensor:
        moved = self.positions(points[:3], lengths, usable, clock, 1, strength)
        return torch.cat(
            [moved, super().__call__(points[3:], lengths, usable, clock, joints, strength)]
        )


@functools.cache
def _general_weights() -> LearnedDenoiser:
    with torch.inference_mode(False):
        return load_denoiser("general")


def cleaner_for(geometry: Geometry, model: "Model") -> Cleaner:
    """The cleaner for points of this geometry."""
    if model is None or (isinstance(model, str) and model == "general"):
        general = _general_weights()
        with torch.random.fork_rng(devices=[]), torch.device("cpu"):
            method = BandMethod(geometry, general.options["levels"], general.options["width"])
        method.network.load_state_dict(general.network.state_dict())
        return Cleaner(method, False, _overlap(general), movable=True)
    if not isinstance(model, str | os.PathLike | LearnedDenoiser):
        raise TypeError(
            f"model must be one of {SHIPPED}, a file or a LearnedDenoiser, got "
            f"{type(model).__name__}"
        )
    loaded = model if isinstance(model, LearnedDenoiser) else load_denoiser(model)
    cleaner = Cleaner(loaded.method, loaded.joints, _overlap(loaded), movable=loaded is not model)
    theirs = loaded.sequences.geometry
    if geometry.has_position and theirs.is_rotation and not theirs.has_position:
        return _PositionsApart(cleaner)
    require_same_points(theirs, geometry, "the model" if loaded is model else repr(str(model)))
    return cleaner


def _overlap(model: LearnedDenoiser) -> int:
    if isinstance(model.method, BandMethod):
        return max(512, 4 << model.method.levels)
    return max(1024 if model.joints else 4096, model.period)
