"""Samples that a logger holds until its sensor has a new one. Each counts once, at any rate."""

from collections.abc import Callable

import torch
from torch import Tensor

from torch_pyramid.denoising.tracks import Estimate, Tracks, places_of
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.boundary import take

_FEWEST_HOLDS = 24


def denoised_once_each(
    geometry: Geometry, tracks: Tracks, denoised: Callable[[Tracks], Estimate]
) -> Estimate:
    """`denoised` sees one row of each hold, and all rows of the hold get its result.

    The position and the rotation of a pose may come from two sensors.
    """
    parts = [slice(0, 3), slice(3, 7)] if geometry.has_position else [slice(None)]
    first, *others = (_new_samples(tracks, tracks.points[part]) for part in parts)
    estimate = _on_rows(tracks, first, denoised)
    if not others or torch.equal(first, others[0]):
        return estimate
    turned = _on_rows(tracks, others[0], denoised)
    points = torch.cat([estimate.points[:3], turned.points[3:]])
    return Estimate(points, estimate.outliers | turned.outliers)


def _new_samples(tracks: Tracks, points: Tensor) -> Tensor:
    """`(N, T)`: the rows that count. The joints of a skeleton share theirs."""
    values = points.flatten(0, -3).unflatten(1, (-1, tracks.joints))
    is_real = places_of(tracks) < tracks.lengths[:: tracks.joints]
    usable = tracks.usable.unflatten(0, (-1, tracks.joints)).any(1)
    moves = (values[..., 1:] != values[..., :-1]).any(0).any(1)
    is_new = torch.nn.functional.pad(moves, [1, 0], value=True) & is_real
    counts, repeats = is_new.sum(-1), (usable & ~is_new).sum(-1)
    result = torch.ones_like(is_new)
    for row in ((counts >= _FEWEST_HOLDS) & (repeats > counts / 2)).nonzero()[:, 0].tolist():
        starts = is_new[row].nonzero()[:, 0]
        lengths = starts.diff(append=is_real[row].sum()[None])
        usual = lengths.median()
        period = lengths[lengths <= 2 * usual].float().mean()
        is_steady = ((lengths - period).abs() < (period / 4).clamp_min(1)).float().mean() > 0.85
        # Contacts and coarsely rounded values stand still too, but then move by one grain.
        steps = values[:, row, :, starts].flatten(0, 1).diff().abs()
        is_rounded = steps[steps.any(-1)].median() < 1.5 * steps[steps > 0].min()
        if usual > 1 and is_steady and not is_rounded:
            result[row] = _split_where_long(is_new[row], starts, lengths, usual)
    return result.repeat_interleave(tracks.joints, 0)


def _split_where_long(is_new: Tensor, starts: Tensor, lengths: Tensor, usual: Tensor) -> Tensor:
    """A far longer hold is a rest or a dropout, and keeps its share of the time."""
    hold = is_new.cumsum(0) - 1
    age = torch.arange(len(hold), device=hold.device) - starts[hold]
    return is_new | ((lengths[hold] > 2 * usual) & (age % usual == 0))


def _on_rows(tracks: Tracks, counted: Tensor, denoised: Callable[[Tracks], Estimate]) -> Estimate:
    if counted.all():
        return denoised(tracks)
    counted = counted & (places_of(tracks) < tracks.lengths)
    lengths, owners = counted.sum(-1, keepdim=True), counted.cumsum(-1) - 1
    rows = torch.argsort((~counted).byte(), stable=True)[:, : int(lengths.max())]
    places = places_of(tracks)[: rows.shape[1]]
    rows = take(rows, places.minimum(lengths - 1))
    # The sensor's clock is steadier than the rows at which its samples show.
    is_held = lengths < tracks.lengths
    clock = torch.where(is_held, places.minimum(lengths - 1), take(tracks.clock, rows))
    usable = take(tracks.usable, rows) & (places < lengths)
    fewer = Tracks(take(tracks.points, rows), lengths, usable, clock, tracks.joints)
    return Estimate(*(take(part, owners) for part in denoised(fewer)))
