"""What training lowers. Light and heavy noise, in any unit, count alike."""

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.denoising.bands.method import BandMethod
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.denoising.quantities import shifted
from torch_pyramid.denoising.repair import Repair
from torch_pyramid.denoising.tracks import Tracks
from torch_pyramid.denoising.unet import UNetMethod
from torch_pyramid.manifolds import quaternions
from torch_pyramid.manifolds.geometry import smooth_norm

_NOISE_FLOOR = 0.03
_STEP_WEIGHT = 0.55
# Rough motion and slow noise can be one signal. So harm costs more than a missed gain.
_HARM_WEIGHT = 1.75


def denoising_loss(model: LearnedDenoiser, batch: dict[str, Tensor]) -> Tensor:
    """The loss of a batch of `Examples`."""
    noisy, lengths, method = batch["noisy"], batch["length"], model.method
    if isinstance(method, UNetMethod):
        geometry = method.geometry
        batch = batch | {
            key: geometry.pack(batch[key]).movedim(0, -1) for key in ("noisy", "target")
        }
        return restoring_loss(method.network(batch["noisy"], lengths, batch["valid"]), batch)
    tracks = model.sequences(noisy, lengths, batch["valid"], batch.get("times"))
    target = model.sequences(batch["target"], lengths, None, None).points
    errors, usable = _Errors(method.repair, target, tracks.lengths, len(lengths)), tracks.usable
    if not isinstance(method, BandMethod):
        left = errors.mean(errors.of(method(tracks, 1.0).points))
        added = errors.mean(errors.of(model.sequences(noisy, lengths, None, None).points))
        typical = added.mean(-1, keepdim=True).clamp_min(1e-9)
        return (left / (typical * (added / typical + 0.15) ** 0.75)).mean()

    estimate, logits = method.with_logits(tracks, 1.0)
    way, weights = errors.way(estimate.points), torch.where(usable, 1.0, 0.25)
    bend, added = errors.mean(errors.bend), errors.mean(errors.of(tracks.points) * usable)
    # A logarithm makes every example count alike. Its floor is what the motion itself leaves open.
    floor, low_floor = 0.25 * bend + 1e-6, 0.03 * bend + 1e-6
    left = errors.mean(_length(way) * weights) + floor
    steps = errors.mean(_length(way - shifted(way, -1)) * weights) + floor
    smoothing = (left / (added + floor)).log() + _STEP_WEIGHT * (steps / (added + floor)).log()
    harm = ((errors.mean(_length(way) * usable) + low_floor) / (added + low_floor)).log().relu()
    scale = left.detach().minimum(added + floor)
    return (smoothing + _HARM_WEIGHT * harm).mean() + _outlier_loss(errors, logits, tracks, scale)


def restoring_loss(restored: Tensor, batch: dict[str, Tensor]) -> Tensor:
    """For quaternions: the error of given samples against their noise, and that of hidden ones."""
    target, valid = batch["target"].movedim(-1, 0), batch["valid"]
    inside = torch.arange(target.shape[-1], device=target.device) < batch["length"][:, None, None]
    left, added = (
        _length(quaternions.between(target, x.movedim(-1, 0))) for x in (restored, batch["noisy"])
    )
    given, hidden = (valid & inside).expand_as(left), (~valid & inside).expand_as(left)

    def means(errors: Tensor, counted: Tensor) -> Tensor:
        return (errors * counted).sum((1, 2)) / counted.sum((1, 2)).clamp_min(1)

    smoothing = means(left, given) / (means(added, given) + _NOISE_FLOOR)
    return smoothing.mean().log() + (means(left, hidden).mean() + 1e-3).log()


def _length(quantities: Tensor) -> Tensor:
    return smooth_norm(quantities.square().sum(0), 1e-14)


class _Errors:
    """Distances to the target, `(G, N, T)`, and their means for each example, `(G, batch)`."""

    def __init__(self, repair: Repair, target: Tensor, lengths: Tensor, examples: int) -> None:
        self.repair, self.target, self.lengths, self.examples = repair, target, lengths, examples
        self.inside = torch.arange(target.shape[-1], device=target.device) < lengths
        around = repair.neighbours(target, lengths)
        self.bend = _length(around[..., 2, :] + around[..., 4, :]) / 2
        self.detour = _length(around[..., 0, :] + around[..., 6, :]) / 2

    def way(self, points: Tensor) -> Tensor:
        return self.repair.quantities(self.repair.geometry.log(self.target, points))

    def of(self, points: Tensor) -> Tensor:
        return _length(self.way(points))

    def mean(self, values: Tensor) -> Tensor:
        means = (values * self.inside).sum(-1) / self.lengths[:, 0]
        return means.unflatten(-1, (self.examples, -1)).mean(-1)


def _outlier_loss(errors: _Errors, logits: Tensor, tracks: Tracks, scale: Tensor) -> Tensor:
    """Cross-entropy in which each sample weighs what a wrong decision about it would cost."""
    points, usable, clock = tracks.points, tracks.usable, tracks.clock
    kept = errors.of(points)
    usual = kept.masked_fill(~usable, torch.nan).nanquantile(0.35, -1, keepdim=True)
    suspect = (kept > 4.5 * usual + 1e-5).any(0)
    sound = usable & ~suspect
    sound = torch.where(sound.any(-1, keepdim=True), sound, usable)
    bridged = errors.of(errors.repair.bridge(points, sound, clock))
    saving = torch.where(suspect, kept - bridged - usual, -0.5 * usual - errors.detour)
    scale = scale.repeat_interleave(points.shape[-2] // errors.examples, -1).unsqueeze(-1)
    saving = (saving / scale).clamp(-300, 300) * usable
    logits = logits.reshape(-1, *saving.shape).amax(0)
    # The quantities of a pose decide together, but each must also manage alone.
    logits = torch.cat([logits, logits.amax(0, keepdim=True)])
    saving = torch.cat([saving, saving.mean(0, keepdim=True)])
    entropy = functional.binary_cross_entropy_with_logits(
        logits, (saving > 0).to(logits.dtype), reduction="none"
    )
    return errors.mean(entropy * saving.abs()).mean()
