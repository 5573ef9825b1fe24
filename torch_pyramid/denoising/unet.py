"""`network="unet"`: a `PyramidUNet` that restores one skeleton, which it knows."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.tracks import Estimate, Tracks
from torch_pyramid.manifolds import quaternions
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.nn.unet import PyramidUNet
from torch_pyramid.sampling.gaps import Bridge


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
    """Runs in overlapping windows of the length it was trained on, which is all it has learned."""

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
        self.window: int = skeleton.get("window", 64)
        self.period, self.reach = max(self.window // 4, 1), 2 * self.window
        self.bridge = Bridge(geometry)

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
        points = self.restored(
            self.bridge(tracks.points, tracks.usable).unflatten(1, (-1, self.joints)),
            tracks.usable.unflatten(0, (-1, self.joints)),
            tracks.lengths.reshape(-1, self.joints)[:, :1],
        ).flatten(1, 2)
        if strength < 1:
            way = self.geometry.log(points, tracks.points) * tracks.usable
            points = self.geometry.exp(points, (1 - strength) * way)
        return Estimate(points, torch.zeros_like(tracks.usable))

    def restored(self, bridged: Tensor, valid: Tensor, lengths: Tensor) -> Tensor:
        """Of `(4, batch, joints, T)`. A gap that no window holds whole stays bridged."""
        size, steps = self.window, torch.arange(self.window, device=valid.device)
        starts = torch.arange(0, valid.shape[-1], self.period, device=valid.device)
        last, counts = (lengths - size).clamp_min(0), lengths.clamp_max(size)
        counted = (starts < last + self.period)[..., None] & (steps < counts[..., None])
        places = (starts.minimum(last)[..., None] + steps).minimum(lengths[..., None] - 1)
        index = places.flatten(1)[:, None].expand(4, -1, self.joints, -1)

        x = bridged.gather(-1, index).unflatten(-1, (-1, size))
        given = valid.gather(-1, index[0]).unflatten(-1, (-1, size))
        before = given.long().cumsum(-1)
        is_cut = ~given & ((before == 0) | (before == before[..., -1:]))
        y = self.network(
            x.permute(1, 3, 2, 4, 0).flatten(0, 1),
            counts.expand(-1, places.shape[1]).flatten(),
            (given | is_cut).transpose(1, 2).flatten(0, 1),
        )
        y = y.unflatten(0, (-1, places.shape[1])).permute(4, 0, 2, 1, 3)
        y = torch.where((x * y).sum(0) < 0, -y, y)
        weights = ((steps + 1) * (size - steps)) * (counted[:, None] & ~is_cut)
        total = torch.zeros_like(bridged).scatter_add(-1, index, (weights * y).flatten(-2))
        return quaternions.normalize(torch.where((total != 0).any(0), total, bridged))
