"""`denoise`: any sequence, with shipped weights or a user's, in bounded memory."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._geoopt import geoopt
from torch_pyramid._runtime import eager_only, has_values, without_autocast
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.denoising.quantities import from_quantities, shifted
from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.rules import authored, held_samples, sparse
from torch_pyramid.denoising.rules.bounds import Bounds
from torch_pyramid.denoising.rules.cautions import cautions
from torch_pyramid.denoising.rules.rhythm import repeating_part
from torch_pyramid.denoising.runners import Model, runner_for
from torch_pyramid.denoising.settings import Settings
from torch_pyramid.denoising.skeletons import as_skeleton
from torch_pyramid.denoising.tracks import Estimate, TrackPacker, Tracks, places_of
from torch_pyramid.denoising.unet import require_skeleton, skeleton_of
from torch_pyramid.filters.laurent import Array
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.layouts import LayoutGeometry, parts_of, resolve_layout
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.manifolds.skeletons import checked_parents
from torch_pyramid.sampling import butterworth
from torch_pyramid.sampling.gaps import Bridge
from torch_pyramid.storage.weights import DENOISER
from torch_pyramid.transform.gate.gate import Gate, as_tensor, as_users
from torch_pyramid.transform.gate.marks import along_time, as_given, as_stamps
from torch_pyramid.transform.gate.time_order import require_time_where_taken
from torch_pyramid.transform.kernels.switch import kernels_if_worthwhile

Points = TypeVar("Points", Tensor, np.ndarray[Any, Any])
Progress = Callable[[float], object]

# This many samples at a time stay in the cache.
_SAMPLES_AT_ONCE = 1 << 13


@eager_only("use the module of load_denoiser")
def denoise(
    x: Points,
    manifold: "str | geoopt.Manifold",
    *,
    lengths: Tensor | None = None,
    valid: Tensor | None = None,
    times: Any = None,
    strength: float | None = None,
    model: Model = None,
    time_axis: int | None = None,
    max_angle: float | None = None,
    max_distance: float | None = None,
    channel_axis: int | None = None,
    cutoff: float | None = None,
    parents: Sequence[int] | None = None,
) -> Points:
    """Remove noise and outliers and fill gaps, with nothing to train or tune. Not differentiable.

    Motion without noise stays, and so do sparse key poses and a rest pose in the first sample.
    It warns where it has removed so much that you should look.

    Args:
        x: `(..., T, *point)`. An array gives an array.
        manifold, time_axis, channel_axis: As for `PseudoReversePyramid`.
        lengths: The true lengths in a padded batch.
        valid: `(..., T)`, False where a sample is missing. Those are filled, and may be NaN. The
            mask of a masked array counts too.
        times: `(T,)` or `(..., T)` increasing seconds in float64, if uneven or for `cutoff`.
        strength: By default 1. Above 1 smooths more, below 1 less, and 0 only fills gaps. Unless
            it is named, samples that are too far apart to tell noise from motion are refused.
        model: `"body"`, `"camera"`, a file, or a `LearnedDenoiser`. In a layout it serves the
            parts that it fits.
        max_angle: No valid rotation or direction turns by more, in radians, outliers included.
        max_distance: No valid position, vector or covariance moves further.
        cutoff: In Hz. Outliers and gaps go as ever, and the rest is SciPy's
            `sosfiltfilt(butter(2, cutoff))` on the manifold, whatever the model takes for motion.
        parents: For a skeleton, whose joints are the last batch axis: each joint's parent, or -1
            for a root. The joints are then cleaned together, so that planted feet stay.

    Returns:
        Points like `x`. Quaternions keep their signs.

    Raises:
        ValueError: If `x` holds no points, if its samples are too far apart, or if it plainly runs
            along another axis than `time_axis`.

    Example:
        >>> clean = torch.linspace(0, 9, 500).sin()[:, None]
        >>> noisy = clean + 0.1 * torch.randn(500, 1)
        >>> bool((denoise(noisy, "euclidean") - clean).std() < 0.04)
        True
    """
    whole, given = resolve_layout(manifold), as_tensor(x)
    if time_axis is None and isinstance(model, LearnedDenoiser):
        time_axis = model.options["time_axis"]
    gate = Gate(whole, time_axis, channel_axis)
    time = gate.time_of(points := gate.arranged(given))
    settings = Settings(strength, model, max_angle, max_distance, cutoff, parents)
    require_time_where_taken(gate, points, lengths, valid)
    pieces, is_layout = whole.split_points(points), isinstance(whole, LayoutGeometry)
    mask = torch.tensor(np.ma.asarray(x).mask) if np.ma.is_masked(x) else None
    masks = None if mask is None else whole.split_points(gate.arranged(mask))
    for k, own in enumerate(settings.for_parts(whole) if is_layout else [settings]):
        part = parts_of(whole)[k]
        has_joints = is_layout and pieces[k].dim() - part.point_rank == points.dim()
        present, stamps = (_for_joints(mark) if has_joints else mark for mark in (valid, times))
        clean = Pipeline(part.as_manifold(), own, time)
        if masks is None:
            pieces[k] = clean(pieces[k], lengths, present, stamps)
        else:
            pieces[k] = _with_mask(clean, pieces[k], masks[k], (lengths, present, stamps))
    return as_users(gate.restored(whole.join(pieces, points.dim()), given.dtype), x)


def _with_mask(clean: "Pipeline", x: Tensor, mask: Tensor, marks: tuple[Any, Any, Any]) -> Tensor:
    """A masked channel leaves the others their samples. One that is masked throughout stays NaN."""
    (lengths, valid, times), gate = marks, clean.sequences.gate
    is_dead = torch.zeros_like(mask)
    if gate.geometry.has_channels:
        time = gate.time_of(x)
        is_dead, seen = mask.all(time, keepdim=True), ~mask.movedim(time, -1)
        x = Bridge(gate.geometry)(x.masked_fill(mask, 0).movedim(time, -1), seen).movedim(-1, time)
        mask = mask.all(-1, keepdim=True).expand_as(mask)
    x, valid = gate.unmasked(np.ma.array(x.numpy(), mask=mask.numpy()), valid)
    return clean(x, lengths, valid, times).masked_fill(is_dead, torch.nan)


def _for_joints(marks: Any) -> Any:
    """A mask or stamps, which all points of a layout share."""
    if marks is None or np.ndim(marks) < 2:
        return marks
    return (marks if isinstance(marks, Tensor) else np.asarray(marks))[..., None]


class Pipeline:
    """`denoise` for many calls. `progress` is told how many samples each step has done.

    With a `rate`, `times` count steps of that many in a second, and may be left out if even.
    """

    def __init__(
        self,
        manifold: "str | geoopt.Manifold",
        settings: Settings,
        time_axis: int | None = None,
        progress: Progress = lambda _: None,
        rate: float | None = None,
    ) -> None:
        self.geometry = resolve_geometry(manifold)
        self.bounds = Bounds(self.geometry, settings.max_angle, settings.max_distance)
        self.parents = None if settings.parents is None else checked_parents(settings.parents)
        model = settings.model
        self.runner = runner_for(self.geometry, model)
        if self.parents is not None and self.runner.skeleton is not None:
            require_skeleton(
                self.runner.skeleton, skeleton_of(len(self.parents), None, self.parents)
            )
            self.parents = None  # the model knows how its joints move together
        if self.parents is not None:
            if not self.geometry.is_rotation:
                raise ValueError(f"parents need rotations or poses, not {self.geometry.name!r}")
            body = dataclasses.replace(
                settings, model=model or "body", parents=None, max_distance=None
            )
            self.body = Pipeline(
                "quaternion", dataclasses.replace(body, strength=settings.strength or 1)
            )
        # A user's own model may have been taught to remove what repeats.
        self.is_shipped = model is None or model in DENOISER.shipped
        self.is_told = settings.strength is not None or settings.cutoff is not None
        self.strength = 1.0 if settings.strength is None else float(settings.strength)
        self.cutoff, self.rate = settings.cutoff, rate
        self.sequences = TrackPacker(self.geometry, time_axis, validate=True, joints=True)
        self.repair, self.progress = Repair(self.geometry), progress

    @torch.no_grad()
    def __call__(
        self, x: Tensor, lengths: Any = None, valid: Any = None, times: Any = None
    ) -> Tensor:
        time = self.sequences.gate.time_of(x)
        lengths = None if lengths is None else as_given(lengths)
        stamps = None if times is None else as_stamps(times, "times")
        with without_autocast(x):
            tracks = self.sequences(x, lengths, valid, stamps)
            if tracks.points.numel() == 0:
                return x.clone()
            if self.parents is not None and len(self.parents) != tracks.joints:
                raise ValueError(
                    f"parents has {len(self.parents)} joints, but the last batch axis that lengths "
                    f"does not cover has {tracks.joints}"
                )
            notes: list[str] = []
            seconds = None if self.cutoff is None else self._seconds(x, time, stamps, tracks)
            at_rest = authored.rest_poses(self.geometry, tracks)[:, None] & (places_of(tracks) == 0)
            if self.strength == 0:
                cleaned = self.repair.bridge(tracks.points, tracks.usable, tracks.clock)
            else:
                with kernels_if_worthwhile(tracks.usable.numel()):
                    cleaned = self._cleaned(tracks, at_rest, stamps is not None, notes)
                    if self.parents is not None:
                        clean = functools.partial(
                            self.body._cleaned,
                            at_rest=at_rest,
                            timed=stamps is not None,
                            notes=[],
                        )
                        cleaned = as_skeleton(tracks, cleaned, self.parents, clean)
            if self.cutoff is not None and seconds is not None:
                cleaned = self._low_passed(cleaned, seconds, at_rest, self.cutoff)
            cleaned = self.bounds(tracks, cleaned, x.dtype)
            for note in dict.fromkeys(notes):
                warnings.warn(note, stacklevel=5)
            cleaned = _with_signs_of(self.geometry, cleaned, tracks.points)
            return self.sequences.restored(cleaned, tracks, x)

    def _seconds(self, x: Tensor, time: int, stamps: Tensor | None, tracks: Tracks) -> list[Array]:
        """Those of each sequence, without its padding."""
        if stamps is None and self.rate is None:
            raise ValueError("a cutoff in Hz needs a clock; pass times, such as arange(T) / rate")
        shape = list(x.shape[: -self.geometry.point_rank])
        stamps = places_of(tracks).cpu().double() if stamps is None else stamps.detach()
        stamps = along_time(stamps, "times", shape, time) / (self.rate or 1)
        rows = stamps.expand(*shape[:time], *shape[time + 1 :], -1).reshape(-1, shape[time]).numpy()
        seconds = [row[:n] for row, n in zip(rows, tracks.lengths[:, 0].tolist(), strict=True)]
        rates = [1 / butterworth.usual_step(row) for row in seconds if len(row) > 1]
        butterworth.require_below_half(self.cutoff or 0, self.rate or min(rates, default=math.inf))
        return seconds

    def _low_passed(
        self, points: Tensor, seconds: list[Array], at_rest: Tensor, cutoff: float
    ) -> Tensor:
        result = points.clone()
        for row, (own, first) in enumerate(zip(seconds, at_rest[:, 0].int().tolist(), strict=True)):
            part = ..., slice(row, row + 1), slice(first, len(own))
            result[part] = butterworth.low_passed(self.geometry, points[part], own[first:], cutoff)
        return result

    def _cleaned(self, tracks: Tracks, at_rest: Tensor, timed: bool, notes: list[str]) -> Tensor:
        """With a cutoff to come, only outliers and missing samples are replaced."""
        joints = tracks.joints if self.runner.joints else 1
        moving = tracks._replace(usable=tracks.usable & ~at_rest, joints=joints)
        denoised = functools.partial(self._in_chunks, timed=timed, notes=notes)
        if has_values(tracks.points):
            cleaned, outliers = held_samples.denoised_once_each(self.geometry, moving, denoised)
        else:
            cleaned, outliers = denoised(moving)
        stays = at_rest if self.cutoff is None else tracks.usable & ~outliers
        return torch.where(stays, tracks.points, cleaned)

    def _too_sparse(self, tracks: Tracks, timed: bool, notes: list[str]) -> Tensor:
        """`(N, 1)`: the sequences that stay as they are."""
        reason = f"they turn by over {sparse.SPARSE_DEGREES}° from one to the next"
        reasons = {reason: (key_poses := sparse.key_poses(self.geometry, tracks))}
        if timed and self.strength <= 1:
            reason = "they are key frames, which only a strength above 1 smooths"
            start = _part(tracks, slice(None), slice(0, _SAMPLES_AT_ONCE))
            reasons[reason] = sparse.key_frames(self.repair, start)
        for reason, found in reasons.items():
            if self.cutoff is None and has_values(found) and found.any():
                if not self.is_told and found is key_poses and found.all():
                    raise ValueError(sparse.too_sparse_message(reason, sparse.NAME_A_STRENGTH))
                notes.append(sparse.too_sparse_message(reason, "they were left as they are"))
        return torch.stack(list(reasons.values())).any(0)[:, None]

    def _in_chunks(self, tracks: Tracks, timed: bool, notes: list[str]) -> Estimate:
        result = Estimate(torch.empty_like(tracks.points), torch.empty_like(tracks.usable))
        kept = tracks.usable & self._too_sparse(tracks, timed, notes)
        for rows, outer, inner in self._chunks(tracks):
            part, stays = _part(tracks, rows, outer), kept[rows, outer]
            cleaned, outliers = self._estimate(part)
            estimate = Estimate(torch.where(stays, part.points, cleaned), outliers & ~stays)
            if has_values(cleaned):
                notes += cautions(self.repair, part, estimate, self.runner.skeleton is not None)
            for whole, own in zip(result, estimate, strict=True):
                whole[..., rows, outer][..., inner] = own[..., inner]
            self.progress(stays[:, inner].numel())
        return result

    def _chunks(self, tracks: Tracks) -> Iterator[tuple[slice, slice, slice]]:
        """The sequences of each, the samples to read, and the part of those to keep."""
        (sequences, count), joints = tracks.usable.shape, tracks.joints
        overlap = self.runner.overlap
        size = max(_SAMPLES_AT_ONCE // joints // overlap, 8 if joints == 1 else 3) * overlap
        rows = max(1, _SAMPLES_AT_ONCE // (min(count, size) * joints)) * joints
        for first in range(0, sequences, rows):
            for outer, inner in spans(count, size, overlap):
                yield slice(first, first + rows), outer, inner

    def _estimate(self, tracks: Tracks) -> Estimate:
        """The model finds outliers, bridges, analyses, weighs and synthesises the rest."""
        usable = tracks.usable | ~tracks.usable.any(-1, keepdim=True)
        tracks = tracks._replace(usable=usable & (places_of(tracks) < tracks.lengths))
        exact, spikes = authored.noise_free(self.repair, tracks, self.strength)
        usable = tracks.usable & ~spikes
        cleaned, outliers = self.runner(tracks._replace(usable=usable), self.strength)
        if self.is_shipped and has_values(cleaned):
            cleaned = self._with_rhythm(tracks, cleaned, usable & ~outliers)
        stays, way = exact & usable, self.geometry.log(tracks.points, cleaned)
        way = from_quantities(self.repair.quantities(way) * ~stays, way)
        cleaned = torch.where(stays.any(0), self.geometry.exp(tracks.points, way), cleaned)
        return Estimate(cleaned, (outliers & ~stays.all(0)) | spikes)

    def _with_rhythm(self, tracks: Tracks, cleaned: Tensor, sound: Tensor) -> Tensor:
        removed, log = self.geometry.log(cleaned, tracks.points), self.geometry.log
        bends = log(cleaned, cleaned.roll(1, -1)) + log(cleaned, cleaned.roll(-1, -1))
        is_inner = shifted(sound, 1) & shifted(sound, -1) & sound
        quantities = (
            self.repair.quantities(removed) * sound,
            self.repair.quantities(bends) * is_inner,
        )
        back = repeating_part(*quantities, self.geometry.has_angles) / max(self.strength, 1) ** 2
        return self.geometry.exp(cleaned, from_quantities(back, removed))


def _part(tracks: Tracks, rows: slice, samples: slice) -> Tracks:
    clock = tracks.clock[rows, samples]
    return tracks._replace(
        points=tracks.points[..., rows, samples],
        lengths=lengths_within(tracks.lengths[rows], samples),
        usable=tracks.usable[rows, samples],
        clock=clock - clock[:, :1],
    )


def _with_signs_of(geometry: Geometry, points: Tensor, given: Tensor) -> Tensor:
    """Each quaternion on the side of the one that the user gave."""
    if not geometry.is_rotation:
        return points
    opposite = (points[-4:] * given[-4:]).sum(0) < 0
    return torch.cat([points[:-4], torch.where(opposite, -points[-4:], points[-4:])])


def spans(count: int, size: int, overlap: int) -> Iterator[tuple[slice, slice]]:
    """For each chunk of `size` samples: what to read, and which part of the result to keep."""
    for start in range(0, count, size):
        first, stop = max(0, start - overlap), min(count, start + size)
        yield slice(first, min(count, stop + overlap)), slice(start - first, stop - first)


def lengths_within(lengths: Tensor, chunk: slice) -> Tensor:
    """The lengths of a padded batch inside a chunk; 1 for a sequence that ended before it."""
    return (lengths - chunk.start).clamp(1, chunk.stop - chunk.start)
