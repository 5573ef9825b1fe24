"""`network="unet"`: a `PyramidUNet` that restores one skeleton, which it knows."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.tracks import Estimate, Tracks
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.nn.unet import PyramidUNet


def skeleton_of(
    joints: int, names: Sequence[str] | None = None, parents: Sequence[int] | None = None
) -> dict[str, Any]:
    """What tells one skeleton from another, as far as it is known."""
    known = {"names": names and list(names), "parents": parents and list(parents)}
    return {"joints": joints} | {key: value for key, value in known.items() if value}


def how_they_differ(own: dict[str, Any], other: dict[str, Any]) -> str:
    """In words about the other one, or nothing if they may be the same."""
    if own["joints"] != other["joints"]:
        return f"it has {other['joints']} joints, not {own['joints']}"
    for key, words in (("names", "is called"), ("parents", "has the parent")):
        for joint, (ours, theirs) in enumerate(
            zip(own.get(key, ()), other.get(key, ()), strict=False)
        ):
            if ours != theirs:
                return f"its joint {joint} {words} {theirs!r}, not {ours!r}"
    return ""


def require_skeleton(own: dict[str, Any], other: dict[str, Any]) -> None:
    if difference := how_they_differ(own, other):
        raise ValueError(
            f"the model was trained on another skeleton than this one: {difference}. Train on this "
            "skeleton, or leave the model out"
        )


class UNetMethod(nn.Module):
    def __init__(self, geometry: Geometry, skeleton: Any, levels: int, width: int) -> None:
        super().__init__()
        if not geometry.is_rotation or geometry.has_position:
            raise ValueError(f"network='unet' restores rotations, and not {geometry.name!r}")
        if not isinstance(skeleton, dict) or "joints" not in skeleton:
            raise ValueError(
                "network='unet' needs a skeleton, such as skeleton={'joints': 22}; in a config, "
                "`task: skeleton` takes it from the data"
            )
        self.geometry, self.repair, self.joints = geometry, Repair(geometry), skeleton["joints"]
        self.network = PyramidUNet("quaternion", self.joints, levels, width, validate=False)
        self.period, self.reach = 1 << levels, 20 << levels

    def xi(self) -> Tensor:
        return self.network.pyramid.xi

    def forward(self, tracks: Tracks, strength: float) -> Estimate:
        if tracks.joints != self.joints:
            raise ValueError(
                f"the model was trained on another skeleton, of {self.joints} joints; the last "
                f"batch axis that lengths does not cover has {tracks.joints}"
            )
        if strength > 1:
            raise ValueError("a skeleton's own model has no strength above 1; add a cutoff")
        x = tracks.points.unflatten(1, (-1, self.joints)).movedim(0, -1)
        lengths = tracks.lengths.reshape(-1, self.joints)[:, 0]
        y = self.network(x, lengths, tracks.usable.unflatten(0, (-1, self.joints)))
        points = y.movedim(-1, 0).flatten(1, 2)
        if strength < 1:
            way = self.geometry.log(points, tracks.points) * tracks.usable
            points = self.geometry.exp(points, (1 - strength) * way)
        return Estimate(points, torch.zeros_like(tracks.usable))
