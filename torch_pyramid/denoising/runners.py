"""From what a user passes as `model` to a function of `Tracks`."""

import copy
import functools
import os
from typing import Any, TypeAlias, cast

import torch
from torch import nn

from torch_pyramid.denoising.bands.method import BandMethod, BandNetworks
from torch_pyramid.denoising.learned import LearnedDenoiser, filter_options
from torch_pyramid.denoising.loading import load_denoiser, require_same_points
from torch_pyramid.denoising.tracks import Estimate, Tracks
from torch_pyramid.denoising.unet import UNetMethod
from torch_pyramid.manifolds.geometry import EuclideanGeometry, Geometry
from torch_pyramid.storage.weights import DENOISER

Model: TypeAlias = str | os.PathLike[str] | LearnedDenoiser | None


class Runner:
    """A denoiser's method, run in evaluation mode.

    Attributes:
        joints: Whether the joints of a skeleton must go through it together.
        overlap: Samples further away than this move the result by far less than the noise left.
        skeleton: The only one that the model restores, if it has one.
        movable: Whether a copy goes to the device of the points. If not, they come to it.
    """

    skeleton: dict[str, Any] | None = None

    def __init__(self, method: nn.Module, joints: bool, overlap: int, movable: bool) -> None:
        self.method, self.joints, self.overlap, self.movable = method, joints, overlap, movable

    def __call__(self, tracks: Tracks, strength: float) -> Estimate:
        home = tracks.points.device
        device = next((weight.device for weight in self.method.parameters()), home)
        if self.movable and device != home:
            self.method, device = copy.deepcopy(self.method).to(home), home
        points, lengths, usable, clock = (part.to(device) for part in tracks[:4])
        training = [module for module in self.method.modules() if module.training]
        try:
            for module in training:
                module.training = False
            estimate = self.method(Tracks(points, lengths, usable, clock, tracks.joints), strength)
        finally:
            for module in training:
                module.training = True
        return Estimate(*(part.to(home) for part in estimate))


class _PositionsApart(Runner):
    """Poses, for a model of rotations: the positions go through the general weights."""

    def __init__(self, rotations: Runner) -> None:
        super().__init__(rotations.method, rotations.joints, rotations.overlap, rotations.movable)
        self.skeleton = rotations.skeleton
        self.positions = runner_for(EuclideanGeometry(), None)

    def __call__(self, tracks: Tracks, strength: float) -> Estimate:
        moved = self.positions(tracks._replace(points=tracks.points[:3], joints=1), strength)
        turned = super().__call__(tracks._replace(points=tracks.points[3:]), strength)
        return Estimate(torch.cat([moved.points, turned.points]), moved.outliers | turned.outliers)


@functools.cache
def _general_weights() -> LearnedDenoiser:
    with torch.inference_mode(False):
        return load_denoiser("general")


def runner_for(geometry: Geometry, model: Model) -> Runner:
    """The runner for points of this geometry."""
    if model is None or (isinstance(model, str) and model == "general"):
        general = _general_weights()
        network = cast(BandNetworks, general.network)
        method = BandMethod(geometry, network, filter_options(general.options)).eval()
        return Runner(method, False, _overlap(general), movable=True)
    if not isinstance(model, str | os.PathLike | LearnedDenoiser):
        raise TypeError(
            f"model must be one of {DENOISER.shipped}, a file or a LearnedDenoiser, got "
            f"{type(model).__name__}"
        )
    loaded = model if isinstance(model, LearnedDenoiser) else load_denoiser(model)
    runner = Runner(loaded.method, loaded.joints, _overlap(loaded), movable=loaded is not model)
    runner.skeleton = loaded.options["skeleton"]
    theirs = loaded.sequences.geometry
    if geometry.has_position and theirs.is_rotation and not theirs.has_position:
        return _PositionsApart(runner)
    require_same_points(theirs, geometry, "the model" if loaded is model else repr(str(model)))
    return runner


def can_serve(model: LearnedDenoiser, geometry: Geometry) -> bool:
    theirs = model.sequences.geometry
    fits = (
        geometry.is_rotation and theirs.is_rotation and geometry.has_position >= theirs.has_position
    )
    return fits or theirs.name == geometry.name


def _overlap(model: LearnedDenoiser) -> int:
    if isinstance(model.method, BandMethod):
        return max(512, model.method.filter_reach)
    if isinstance(model.method, UNetMethod):
        return model.reach
    return max(1024 if model.joints else 4096, model.period)
