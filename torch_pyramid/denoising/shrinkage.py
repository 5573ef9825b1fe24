"""The denoiser that needs no training: Wiener shrinkage of the details, averaged over shifts."""

import functools
from collections.abc import Callable

import geoopt
import torch
from torch import Tensor

from torch_pyramid._modes import without_autocast
from torch_pyramid.denoising import wiener
from torch_pyramid.denoising.base import CHUNK, OVERLAP, Denoiser
from torch_pyramid.denoising.noise import noise_covariance, whitening
from torch_pyramid.denoising.spinning import delayed, grid_shifts, realigned
from torch_pyramid.denoising.streams import apply, from_streams
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.chunks import lengths_within, spans
from torch_pyramid.transform.planar import PlanarPyramid

_LEVELS = 7
_SHIFTS = 16
_SAMPLES_AT_ONCE = 1 << 17


def denoise(
    x: Tensor,
    manifold: "str | geoopt.Manifold",
    *,
    lengths: Tensor | None = None,
    valid: Tensor | None = None,
) -> Tensor:
    """Remove noise and outliers, with no training and nothing to tune.

    The noise is estimated for each sequence, and for positions and rotations apart. It should be
    independent from sample to sample: drift looks like motion, and stays. Not differentiable.

    Args:
        x: `(..., T, *point)`, evenly spaced in time.
        manifold: As for `PseudoReversePyramid`.
        lengths: The true lengths in a padded batch.
        valid: `(..., T)`, False where a sample is missing. Those are filled, and may be NaN.

    >>> clean = torch.linspace(0, 9, 500).sin()[:, None]
    >>> noisy = clean + 0.1 * torch.randn(500, 1)
    >>> bool((denoise(noisy, "euclidean") - clean).std() < 0.04)
    True
    """
    return Shrinkage(manifold)(x, lengths, valid)


def _pyramid(geometry: Geometry, boundary: str) -> PlanarPyramid:
    return PlanarPyramid(
        geometry,
        levels=_LEVELS,
        mask="bspline2",
        decimation="projection",
        tol=1e-3,
        boundary=boundary,
        averaging_frame=True,
    )


@functools.cache
def _noise_gains() -> list[float]:
    """The RMS detail that unit white noise leaves at each level, from impulses at every phase."""
    pyramid, period = _pyramid(Geometry(), "periodic"), 1 << _LEVELS
    impulses = torch.eye(period, 16 * period, dtype=torch.float64, device="cpu").unsqueeze(0)
    return [
        float(16 * d.square().sum() / d.shape[-1]) ** 0.5
        for d in pyramid.details(pyramid.coarsen(impulses))
    ]


class Shrinkage(Denoiser):
    """`denoise` as a module. `progress` is told the share of the work that each step has done."""

    def __init__(
        self,
        manifold: "str | geoopt.Manifold",
        progress: Callable[[float], object] = lambda _: None,
    ) -> None:
        super().__init__(_pyramid(resolve_geometry(manifold), "reflect"), validate=True)
        self.progress = progress

    @torch.no_grad()
    def forward(
        self, x: Tensor, lengths: Tensor | None = None, valid: Tensor | None = None
    ) -> Tensor:
        self.gate.check_shape(x)
        return without_autocast(self._denoised, x, x, lengths, valid)

    @torch.no_grad()
    def noise(self, x: Tensor, valid: Tensor | None = None) -> Tensor:
        """The RMS noise on one axis, `(G, N)`: for a pose, position and then rotation."""
        covariance = self._repaired(*self.planes_in(x, None, valid))[1]
        return covariance.diagonal(0, -2, -1).mean(-1).sqrt()

    def bridged(self, x: Tensor, lengths: Tensor | None, valid: Tensor) -> Tensor:
        """Only fill the missing samples, along geodesics."""
        if x.numel() == 0:
            return x
        points, counts, usable = self.planes_in(x, lengths, valid)
        return self.planes_out(self.repair.bridge(points, usable), counts, x)

    def _denoised(self, x: Tensor, lengths: Tensor | None, valid: Tensor | None) -> Tensor:
        points, counts, usable = self.planes_in(x, lengths, valid)
        if points.numel() == 0:
            return x.clone()
        rows = max(1, _SAMPLES_AT_ONCE // points.shape[-1])
        groups = zip(points.split(rows, -2), counts.split(rows), usable.split(rows), strict=True)
        cleaned = [self._rows(*group, share=len(group[1]) / len(counts)) for group in groups]
        return self.planes_out(torch.cat(cleaned, -2), counts, x)

    def _rows(self, points: Tensor, lengths: Tensor, usable: Tensor, share: float) -> Tensor:
        points, covariance = self._repaired(points, lengths, usable)
        matrices = [matrix.to(points.dtype) for matrix in whitening(covariance)]
        pilot = self._shrunk(points, None, lengths, matrices, share / 2)
        # The pilot's ends are steadier than noisy samples, so bridge the dropouts anew from it.
        size = covariance.diagonal(0, -2, -1).sum(-1, keepdim=True).sqrt()
        if bool((usable.sum(-1, keepdim=True) < lengths).any()):
            points = torch.where(usable, points, self.repair.bridge(pilot, usable, size / 8))
        return self._shrunk(points, pilot, lengths, matrices, share / 2)

    def _repaired(self, points: Tensor, lengths: Tensor, usable: Tensor) -> tuple[Tensor, Tensor]:
        """Points without spikes and dropouts, and the covariance of their noise."""
        bridged = self.repair.bridge(points, usable)
        cleaned, rough, sound = [], [], []
        for outer, inner in spans(points.shape[-1], CHUNK, 256):
            part, ends = bridged[..., outer], lengths_within(lengths, outer)
            neighbours = self.repair.neighbours(part, ends)
            roughness, weight = self.repair.roughness(neighbours, usable[..., outer])
            cleaned.append(
                self.repair.despike(part, neighbours, self.repair.local_noise(roughness, weight))[
                    ..., inner
                ]
            )
            rough.append(roughness[..., inner])
            sound.append(weight[..., inner])
        covariance = noise_covariance(torch.cat(rough, -1), torch.cat(sound, -1))
        size = covariance.diagonal(0, -2, -1).sum(-1, keepdim=True).sqrt()
        return self.repair.bridge(torch.cat(cleaned, -1), usable, size), covariance

    def _shrunk(
        self,
        points: Tensor,
        pilot: Tensor | None,
        lengths: Tensor,
        matrices: list[Tensor],
        share: float,
    ) -> Tensor:
        """One pass over the sequences, in chunks so that memory stays small."""
        chunks = list(spans(points.shape[-1], CHUNK, OVERLAP))
        pieces = [
            self._mean_over_shifts(
                points[..., outer],
                None if pilot is None else pilot[..., outer],
                lengths_within(lengths, outer),
                matrices,
                share / len(chunks),
            )[..., inner]
            for outer, inner in chunks
        ]
        return torch.cat(pieces, -1)

    def _mean_over_shifts(
        self,
        points: Tensor,
        pilot: Tensor | None,
        lengths: Tensor,
        matrices: list[Tensor],
        share: float,
    ) -> Tensor:
        geometry, (whiten, colour) = self.gate.geometry, (m.unsqueeze(-3) for m in matrices)
        count, offsets = points.shape[-1], grid_shifts(_SHIFTS, _LEVELS)
        at_once = max(
            1, _SAMPLES_AT_ONCE // (points.shape[-2] * count * (1 if geometry.is_group else 8))
        )
        first, total = None, torch.zeros(())
        for shifts in torch.tensor(offsets, device=points.device).split(at_once):
            ends = lengths + shifts[:, None, None]
            coarse, details = self.analyse(
                delayed(points, lengths, shifts, count + max(offsets)), ends
            )
            guides = (
                None
                if pilot is None
                else self.analyse(delayed(pilot, lengths, shifts, count + max(offsets)), ends)[1]
            )
            for level, (detail, gain) in enumerate(zip(details, _noise_gains(), strict=True)):
                inside = self.inside(level, detail.shape[-1], ends, detail)
                scaled = apply(whiten / gain, self.repair.streams(detail))
                if guides is None:
                    kept = wiener.first_estimate(
                        scaled, inside, wiener.wide_covariance(scaled, inside)
                    )
                else:
                    kept = wiener.refined_estimate(
                        scaled, apply(whiten / gain, self.repair.streams(guides[level])), inside
                    )
                details[level] = detail - from_streams(apply(colour * gain, scaled - kept), detail)
            mean = self.mean_of([realigned(self.synthesise(coarse, details, ends), shifts, count)])
            first = mean if first is None else first
            total = total + geometry.log(first, mean) * (len(shifts) / _SHIFTS)
            self.progress(share * len(shifts) / _SHIFTS)
        return points if first is None else geometry.exp(first, total)
