"""Estimate a sequence's noise from its fourth differences, in which motion hardly shows."""

import torch
from torch import Tensor

from torch_pyramid.denoising.streams import outer


def noise_covariance(roughness: Tensor, sound: Tensor) -> Tensor:
    """`(G, N, d, d)`, from the results of `Repair.roughness`. Zero if there is nothing to go by.

    Spikes and jumps are left out. Differences between the axes count only as far as they exceed
    what chance would give.
    """
    size = roughness.shape[0]
    energy = roughness.square().sum(0)
    median = (
        energy.masked_fill(sound == 0, torch.nan).nanmedian(-1, keepdim=True).values.nan_to_num()
    )
    kept = sound * (energy <= median * (3 + 12 / size))
    count = kept.sum(-1).clamp_min(1)[..., None, None]
    covariance = (outer(roughness) * kept).sum(-1).movedim((0, 1), (-2, -1)) / count

    variance = covariance.diagonal(0, -2, -1).mean(-1)[..., None, None]
    round_part = variance * torch.eye(size, dtype=energy.dtype, device=energy.device)
    lopsided = (
        ((covariance - round_part) / variance.clamp_min(1e-30)).square().sum((-2, -1), keepdim=True)
    )
    # Neighbouring fourth differences overlap, so about 2.6 of them count as one sample.
    by_chance = 2.6 * (size + 2) * (size - 1) / count
    trust = (1.5 - 4 * by_chance / lopsided.clamp_min(1e-12)).clamp(0, 1)
    return trust * covariance + (1 - trust) * round_part


def whitening(covariance: Tensor) -> tuple[Tensor, Tensor]:
    """Matrices `(d, d, G, N, 1)` that bring the noise to unit variance, and back.

    Each axis is scaled on its own first, so that channels in very different units all count.
    """
    covariance = covariance.detach().double()
    variances = covariance.diagonal(0, -2, -1)
    scales = (variances + 1e-12 * variances.amax(-1, keepdim=True) + 1e-24).sqrt().unsqueeze(-1)
    eye = torch.eye(covariance.shape[-1], dtype=covariance.dtype, device=covariance.device)
    colour = scales * torch.linalg.cholesky(covariance / scales / scales.mT + 1e-4 * eye)
    whiten, colour = (
        m.movedim((-2, -1), (0, 1)).unsqueeze(-1) for m in (torch.linalg.inv(colour), colour)
    )
    return whiten, colour
