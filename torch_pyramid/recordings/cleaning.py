"""Denoise or enhance a whole recording."""

import torch
from torch import Tensor

from torch_pyramid import io
from torch_pyramid.denoising.loading import load_denoiser
from torch_pyramid.denoising.pipeline import Pipeline, Progress
from torch_pyramid.denoising.rules import sparse
from torch_pyramid.denoising.settings import Settings
from torch_pyramid.denoising.unet import require_skeleton, skeleton_of
from torch_pyramid.io.recording import require_settled
from torch_pyramid.live.filter import LiveFilter
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.recordings.exaggeration import exaggeration
from torch_pyramid.recordings.live_preview import Preview
from torch_pyramid.recordings.segments import (
    edit_segments,
    require_clock,
    samples_of,
    unrepeated_rows,
)
from torch_pyramid.sampling.jumps import without_jumps
from torch_pyramid.storage.weights import DENOISER
from torch_pyramid.transform.kernels.switch import kernels_if_worthwhile


class Cleaning:
    """Denoises recordings. A `delay` previews the live filter, and `network` may be imported."""

    def __init__(self, settings: Settings, delay: int | None, network: str | None) -> None:
        self.settings, self.delay, self.model = settings, delay, None
        name = None if settings.model is None else str(settings.model)
        if delay is not None and settings.cutoff is not None:
            raise ValueError("--cutoff looks ahead, and --delay previews a filter that does not")
        if delay is not None:  # refuse a bad delay or model before a file is read
            LiveFilter("quaternion", delay, model=name)
        elif name == "live":
            raise ValueError("the live filter needs a delay; pass --delay 0")
        elif name is not None and name != "general":
            self.model = load_denoiser(name, network=network)
        geometry = None if self.model is None else self.model.sequences.geometry
        if geometry is not None and not geometry.is_rotation:
            raise ValueError(f"{name} denoises {geometry.name!r} points, not rotations or poses")
        self.takes_poses = geometry is not None and geometry.has_position

    @torch.no_grad()
    def __call__(self, recording: io.Recording, progress: Progress) -> io.Recording:
        settings = self.settings
        if settings.cutoff is not None:
            require_clock(recording)
        require_settled(recording, "time_axis", "body_column")
        if recording.rotations is None and (
            self.model is not None or settings.max_angle is not None
        ):
            raise ValueError(
                "--model and --max-angle need rotations, and the recording holds points"
            )
        if recording.positions is None and self.takes_poses:
            raise ValueError(
                f"{settings.model} denoises poses, but the recording has no positions; use "
                "--model body, or none"
            )
        if recording.positions is None and settings.max_distance is not None:
            raise ValueError("--max-distance does not apply: the recording has no positions")
        if self.model is not None and (own := self.model.options["skeleton"]):
            joints = recording.valid.numel() // len(recording)
            require_skeleton(own, skeleton_of(joints, recording.names, recording.parents))
            _require_every_joint(recording)
        once = samples_of(recording, rows := unrepeated_rows(recording))
        owners = torch.searchsorted(rows, torch.arange(len(recording)), right=True) - 1
        return _edited(recording, self._points(once, progress)[..., owners, :])

    def _points(self, recording: io.Recording, progress: Progress) -> Tensor:
        """Rotations and positions go together, unless one is missing where the other is not."""
        parts, losses = recording.parts, [part.isnan().any(-1) for part in recording.parts.values()]
        if self.takes_poses or torch.equal(losses[0], losses[-1]):
            parts = {recording.manifold: recording.points}
        samples, results = recording.valid.numel() * len(parts), []

        def advance(done: float) -> None:
            progress(done / samples)

        for manifold, values in parts.items():
            settings = self._settings_for(recording, manifold)
            if self.delay is None:
                edit = Pipeline(manifold, settings, 2, advance, recording.rate)
                by_rates = settings.cutoff is None
                results.append(edit_segments(recording, values, edit, by_rates=by_rates))
            else:
                preview = Preview(manifold, settings, self.delay, advance)
                results.append(edit_segments(recording, values, preview))
        return torch.cat(results, -1)

    def _settings_for(self, recording: io.Recording, manifold: str) -> Settings:
        asked, geometry = self.settings, resolve_geometry(manifold)
        model = asked.model if asked.model in DENOISER.shipped else self.model
        is_skeleton = asked.model is None or (self.model is not None and self.model.joints)
        return Settings(
            _strength(asked, recording.rate),
            asked.model if self.delay is not None else model if geometry.is_rotation else None,
            asked.max_angle if geometry.has_angles else None,
            asked.max_distance if geometry.has_distances() else None,
            asked.cutoff,
            recording.parents if is_skeleton and geometry.is_rotation else None,
        )


def _require_every_joint(recording: io.Recording) -> None:
    """A skeleton's own model reads all joints at once, so a made-up one would move the others."""
    valid = recording.valid.reshape(-1, len(recording))
    for segment in recording.segments():
        is_seen = valid[:, segment].any(1)
        if is_seen.any() and not is_seen.all():
            joint = int(is_seen.int().argmin())
            raise ValueError(
                f"joint {(recording.names or range(len(valid)))[joint]!r} is missing in all of "
                f"samples {segment.start} to {segment.stop - 1}, and this model needs each joint "
                "at least once; leave --model out"
            )


def _strength(asked: Settings, rate: float | None) -> float | None:
    """Sparse samples are refused, unless the user says what to do with them."""
    if asked.strength is not None or rate is None or rate >= sparse.SPARSE_RATE:
        return asked.strength
    if asked.cutoff is not None:
        return 0.0
    hint = ". If the stamps count frames, give --sample-rate" * (rate == 1)
    raise ValueError(sparse.too_sparse_message(f"{rate:.3g} Hz", sparse.NAME_A_STRENGTH + hint))


@torch.no_grad()
def enhanced(
    recording: io.Recording, fraction: float, gain: float, progress: Progress
) -> io.Recording:
    """Positions and rotations are ranked apart, so units do not matter."""
    require_settled(recording, "time_axis", "body_column")

    def part(values: Tensor, manifold: str) -> Tensor:
        geometry, fill = resolve_geometry(manifold), Pipeline(manifold, Settings(strength=0))

        def edit(x: Tensor, lengths: Tensor, valid: Tensor, times: Tensor | None) -> Tensor:
            x = fill(x, lengths, valid, times)
            for segment, length in zip(x, lengths.tolist(), strict=True):
                points = geometry.pack(segment[:, :length])
                steps = without_jumps(geometry, geometry.log(points[..., :-1], points[..., 1:]))
                change = exaggeration(geometry, steps, fraction, gain)
                segment[:, :length] = geometry.unpack(geometry.exp(points, change))
            return x

        with kernels_if_worthwhile(values[..., 0].numel()):
            edited = edit_segments(
                recording, values, edit, lambda share: progress(share / len(recording.parts))
            )
        return torch.where(values.isnan().any(-1, keepdim=True), values, edited)

    return _edited(recording, torch.cat([part(x, own) for own, x in recording.parts.items()], -1))


def _edited(original: io.Recording, points: Tensor) -> io.Recording:
    """Each quaternion keeps its sign, and values that only rounding has moved keep their text."""
    parts = original.with_points(points).parts
    if (turns := parts.get("quaternion")) is not None:
        parts["quaternion"] = torch.where(
            (turns * original.turns).sum(-1, keepdim=True) < 0, -turns, turns
        )
    kept = map(_unless_rounding, parts.values(), original.parts.values())
    return original.with_points(torch.cat([*kept], -1))


def _unless_rounding(new: Tensor, old: Tensor) -> Tensor:
    return torch.where(
        ((new - old).abs() <= 1e-13 * (1 + old.abs())).all(-1, keepdim=True), old, new
    )
