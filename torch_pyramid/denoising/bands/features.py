"""What the two networks see: lengths and angles, in units of the local roughness.

So the result commutes with a rigid change of frame, and does not depend on the unit of length.
"""

import torch
from torch import Tensor

from torch_pyramid.denoising.quantities import local_mean, shifted, window_sum
from torch_pyramid.transform.boundary import take


def pool_by_four(values: Tensor) -> Tensor:
    """The means of four samples at a time, for at least three axes.

    Two spare means follow, because an exporter takes no size for 1.
    """
    padded = torch.nn.functional.pad(values.flatten(0, -3), [0, 11])
    means = torch.nn.functional.avg_pool1d(padded, [4])
    return means.reshape(list(values.shape[:-1]) + [means.shape[-1]])


def interpolated(values: Tensor, lengths: Tensor, count: int) -> Tensor:
    """From one value for each block to one for each sample, along straight lines."""
    places = torch.arange(count, device=values.device)
    last, before = (lengths - 1) // 4, (places + 2) // 4 - 1
    share = ((places + 2) % 4).to(values.dtype) / 4 + 0.125
    left = take(values, before.clamp_min(0).minimum(last))
    return left + share * (take(values, (before + 1).minimum(last)) - left)


def typical(energy: Tensor, usable: Tensor, lengths: Tensor) -> Tensor:
    """The geometric mean within about 120 samples, which outliers hardly move.

    Rounded or repeated samples have exact zeros, which would collapse it. So it never falls below
    a small share of the plain mean.
    """
    # Next to a bridged sample, the curve is smoother than its noise.
    weight = usable * (0.05 + shifted(usable, -1) * shifted(usable, 1))
    terms = [energy.clamp_min(1e-26).log() * weight, energy * weight, weight.expand_as(energy)]
    sums = window_sum(pool_by_four(torch.stack(terms)), 5)
    means = interpolated(sums[:2] / sums[2].clamp_min(1e-9), lengths, energy.shape[-1])
    return means[0].exp().maximum(1e-4 * means[1]).clamp_min(1e-24)


def squashed(ratio: Tensor) -> Tensor:
    """A ratio of energies, as a number of size about 1."""
    return (ratio.clamp_max(1e12) + 0.01).log() / 5


def setting(unit: Tensor, is_angle: Tensor, staleness: Tensor) -> Tensor:
    """Three features: the kind of quantity, the roughness if it is an angle, and stale samples."""
    size = is_angle * (unit.clamp(1e-12, 1.0).log() + 11) / 4
    return torch.stack([is_angle.expand_as(unit) - 0.5, size, staleness.expand_as(unit)])


def principal_axes(bands: Tensor, inside: Tensor) -> Tensor:
    """`(2, levels, 3, 3, G, N, T / 4)`: soft projectors on each band's longest and shortest axis.

    The covariance is that of the band and the next coarser one, where motion stands further out of
    the noise. Its powers, and those of its adjugate, stand in for an eigendecomposition.
    """
    products = pool_by_four(bands.unsqueeze(1) * (bands * inside).unsqueeze(2))
    covariance = window_sum(products, 3)
    covariance = _unit_trace(covariance + 2 * torch.cat([covariance[1:], covariance[-1:]]))
    eye = torch.eye(3, dtype=bands.dtype, device=bands.device).reshape(3, 3, 1, 1, 1)
    covariance = _unit_trace(covariance + 1e-3 * eye)
    square = _squared(covariance)
    adjugate = square - covariance + (1 - _trace(square)) / 2 * eye
    shortest = _unit_trace(_squared(_squared(_unit_trace(adjugate))))
    return torch.stack([_unit_trace(_squared(square)), shortest])


def _trace(matrices: Tensor) -> Tensor:
    return (matrices[:, 0, 0] + matrices[:, 1, 1] + matrices[:, 2, 2])[:, None, None]


def _unit_trace(matrices: Tensor) -> Tensor:
    return matrices / _trace(matrices).clamp_min(1e-30)


def _squared(matrices: Tensor) -> Tensor:
    return (matrices.unsqueeze(3) * matrices.unsqueeze(1)).sum(2)


def band_features(
    bands: Tensor, parts: Tensor, unit: Tensor, inside: Tensor
) -> tuple[Tensor, Tensor]:
    """Of each sample, `2·levels + 5` features, and of each block, `6·levels`."""
    energies = bands.square().sum(1) / unit
    by_axis = parts.square().sum(2).flatten(0, 1) / unit * inside
    # A jump shows in all bands at once and in step; noise does not.
    in_step = (bands[1:] * bands[:-1]).sum(1) / unit / (0.1 + energies[1:] + energies[:-1])
    finest = parts[:, :2].square().sum(2).flatten(0, 1) / unit
    fine = torch.cat([squashed(energies), 2 * in_step, squashed(finest)])
    pooled = pool_by_four(by_axis)
    wide = local_mean(pooled, pool_by_four(inside.unsqueeze(0)).sign(), 4)
    return fine, squashed(torch.cat([pooled, wide]))
