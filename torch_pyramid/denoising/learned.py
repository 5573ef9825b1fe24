"""The learned denoiser: a network reads invariants of the details and gives filter kernels."""

from typing import Any

import torch
from torch import Tensor

from torch_pyramid._modes import is_concrete, without_autocast
from torch_pyramid._options import require_integer
from torch_pyramid.denoising import wiener
from torch_pyramid.denoising.base import Denoiser
from torch_pyramid.denoising.network import KernelNetwork
from torch_pyramid.denoising.spinning import delayed, grid_shifts, realigned
from torch_pyramid.denoising.streams import (
    apply,
    from_streams,
    local_covariance,
    ridge_inverse,
    shifted,
    upsampled,
)
from torch_pyramid.manifolds.geometry import smooth_norm
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.boundary import take
from torch_pyramid.transform.planar import PlanarPyramid

_FEATURES = 18
_KERNEL = 20
_SAMPLES_AT_ONCE = 1 << 16


class LearnedDenoiser(Denoiser):
    """From noisy points to clean ones, at any length and without being told the noise level.

    The network sees only lengths of details and angles between them, in units of the noise that
    it gauges nearby, and its output is a bounded linear filter of the details. So it commutes
    with rigid changes of frame, does not depend on the unit of length, and keeps zero details.

    Args:
        manifold: The name of any manifold that `PseudoReversePyramid` knows.
        levels: The pyramid's levels.
        width: The network's channels at the coarse levels; the finest three have fewer.
        joints: The last batch axis holds the joints of one skeleton, which share context.
            If `lengths` covers that axis, its sequences are separate after all.
        shifts: In evaluation mode, average over this many shifts of the pyramid.
        mask, decimation, xi, learn_xi, tol, taps, validate: As for `PseudoReversePyramid`.

    Attributes:
        reach: How many samples to either side can affect an output, dropouts aside.
        period: Moving the start by a multiple of this changes nothing far from the ends.
    """

    _version = 1

    def __init__(
        self,
        manifold: str,
        *,
        levels: int = 6,
        width: int = 48,
        joints: bool = False,
        shifts: int = 8,
        mask: str = "bspline2",
        decimation: str = "projection",
        xi: float = 0.64,
        learn_xi: bool = False,
        tol: float = 1e-3,
        taps: int | None = None,
        validate: bool = True,
    ) -> None:
        if not isinstance(manifold, str) or not isinstance(mask, str):
            raise TypeError(
                "a learned denoiser takes its manifold and mask by name, so that it can be stored"
            )
        require_integer("width", width, 4)
        require_integer("shifts", shifts, 1)
        filters: dict[str, Any] = {
            "levels": levels, "mask": mask, "decimation": decimation, "xi": xi,
            "learn_xi": learn_xi, "tol": tol, "taps": taps,
        }  # fmt: skip
        pyramid = PlanarPyramid(
            resolve_geometry(manifold), boundary="reflect", averaging_frame=True, **filters
        )
        super().__init__(pyramid, validate)
        self.options = {
            "manifold": manifold,
            "width": width,
            "joints": joints,
            "shifts": shifts,
            **filters,
        }
        self.manifold, self.joints = manifold, joints
        self.shifts = grid_shifts(shifts, levels)
        widths = [width * min(depth + 2, 6) // 6 if depth < 3 else width for depth in range(levels)]
        self.network = KernelNetwork(widths[::-1], _FEATURES, _KERNEL)
        self.reach = pyramid.reach + 200 + (150 << levels)
        self.period = 2 << levels

    @property
    def xi(self) -> Tensor:
        """ξ of each level, from coarsest to finest."""
        return self.pyramid.xi()

    def forward(
        self, x: Tensor, lengths: Tensor | None = None, valid: Tensor | None = None
    ) -> Tensor:
        """Denoise `(..., T, *point)`.

        Args:
            x: The noisy points.
            lengths: The true lengths in a padded batch.
            valid: `(..., T)`, False where a sample is missing. Those are filled, and may be NaN.
        """
        if not torch.jit.is_scripting():
            self.gate.check_shape(x)
            lengths = None if lengths is None else torch.as_tensor(lengths)
            points, counts, usable, noise = without_autocast(self._repaired, x, x, lengths, valid)
        else:
            points, counts, usable, noise = self._repaired(x, lengths, valid)
        batch_rank = x.dim() - self.gate.geometry.point_rank - 1
        joints = 1
        if self.joints and batch_rank > (0 if lengths is None else lengths.dim()):
            joints = x.shape[batch_rank - 1]
        if points.numel() == 0:
            return x.clone()

        offsets = [0] if self.training else self.shifts
        at_once, room = len(offsets), points.shape[-1] + max(offsets)
        if not torch.jit.is_scripting():
            if is_concrete(points):  # a few shifts at a time stay in the cache
                at_once = max(1, min(at_once, _SAMPLES_AT_ONCE // usable.numel()))
            else:  # whole periods make every level's length a plain multiple, which traces fast
                room = (room // self.period + 2) * self.period
        copies = [
            self._copies(points, counts, usable, noise, shifts, room, joints)
            for shifts in torch.tensor(offsets, device=x.device).split(at_once)
        ]
        if not torch.jit.is_scripting():
            return self.planes_out(without_autocast(self.mean_of, x, copies), counts, x)
        return self.planes_out(self.mean_of(copies), counts, x)

    def _copies(
        self,
        points: Tensor,
        lengths: Tensor,
        usable: Tensor,
        noise: Tensor,
        shifts: Tensor,
        room: int,
        joints: int,
    ) -> Tensor:
        """One estimate for each shift, `(..., S, N, T)`."""
        ends = (lengths + shifts[:, None, None]).flatten(0, 1)
        spun = [
            delayed(part, lengths, shifts, room).flatten(-3, -2)
            for part in (points, noise, usable.to(points.dtype))
        ]
        coarse, details = self.analyse(spun[0], ends)
        details = self.filter_details(details, spun[1], spun[2], ends, joints)
        cleaned = self.synthesise(coarse, details, ends).unflatten(
            -2, (shifts.shape[0], points.shape[-2])
        )
        return realigned(cleaned, shifts, points.shape[-1])

    def _repaired(
        self, x: Tensor, lengths: Tensor | None, valid: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        points, counts, usable = self.planes_in(x, lengths, valid)
        if valid is not None:
            points = self.repair.bridge(points, usable)
        neighbours = self.repair.neighbours(points, counts)
        roughness, sound = self.repair.roughness(neighbours, usable)
        noise = self.repair.local_noise(roughness, sound)
        points = self.repair.despike(points, neighbours, noise)
        if valid is not None:
            points = self.repair.bridge(points, usable, noise)
        return points, counts, usable, noise

    def filter_details(
        self, details: list[Tensor], noise: Tensor, usable: Tensor, lengths: Tensor, joints: int
    ) -> list[Tensor]:
        """Each level's details, less the noise that the network's kernels pick out of them."""
        groups, levels = noise.shape[0], len(details)
        features: list[Tensor] = []
        masks: list[Tensor] = []
        bases: list[Tensor] = []
        units: list[Tensor] = []
        present: list[Tensor] = []
        coarser = noise
        for level, detail in enumerate(details):
            count, period = detail.shape[-1], 1 << (levels - 1 - level)
            places = torch.arange(count, device=detail.device) * period
            inside = self.inside(level, count, lengths, detail)
            vectors = self.repair.streams(detail) * inside
            # White noise has details of about unit variance in this unit, at every level.
            unit = take(noise, places) * (0.5 / vectors.shape[0] / period) ** 0.5
            # Exact data has next to no noise, and its ratios must not overflow.
            unit = smooth_norm(unit.square() + 1e-8 * vectors.square().sum(0), 1e-24)
            scaled = vectors / unit
            wide = wiener.wide_covariance(scaled, inside)
            pilot = wiener.first_estimate(scaled, inside, wide)
            # The axes along which the coarser level moves stand further out of the noise.
            above = wide if level == 0 else upsampled(coarser, wide.shape[-1], 2)
            coarser = wide
            local = apply(ridge_inverse(local_covariance(scaled, inside) / 8), scaled)
            parts = torch.stack(
                [scaled, pilot, scaled - wiener.noise_part(scaled, above / 8), scaled - local], 1
            )
            near = [shifted(parts[:, :3], offset) for offset in (-2, -1, 1, 2)]
            far = [shifted(parts[:, :2], offset) for offset in (-3, 3)]
            bases.append(torch.cat([parts] + near + far, 1))
            units.append(unit)
            spread = upsampled(
                torch.stack([wide.diagonal(0, 0, 1).mean(-1), wide.square().sum([0, 1])]), count, 4
            )
            present.append(take(usable, places))
            features.append(_rows(self.invariants(parts, spread, unit, present[-1])))
            masks.append(_rows(inside.expand(1, groups, -1, -1)))

        kernels = self.network(features, masks, joints * groups)
        filtered: list[Tensor] = []
        for level, basis in enumerate(bases):
            planes = kernels[level].to(basis.dtype).unflatten(0, (-1, groups)).permute(3, 1, 0, 2)
            removed = basis[:, 0] - basis[:, 1] - (basis * planes.contiguous()).sum(1)
            if not self.training:
                # No noise is eight times its usual size: that is a jump, or exact data, and stays.
                excess = removed.square().mean(0) * present[level] / 64
                removed = removed * (1 + excess.square()).pow(-0.25)
            filtered.append(from_streams((basis[:, 0] - removed) * units[level], details[level]))
        return filtered

    def invariants(self, parts: Tensor, spread: Tensor, unit: Tensor, usable: Tensor) -> Tensor:
        """`(features, G, N, T)`, unchanged by any rotation of the components."""
        energies = parts.square().sum(0)
        pair, own = parts[:, :2], energies[:2]
        cosines = [
            2
            * (shifted(pair, -lag // 2) * shifted(pair, lag + -lag // 2)).sum(0)
            / (1 + (shifted(own, -lag // 2) + shifted(own, lag + -lag // 2)) / 2)
            for lag in (1, 2, 4)
        ]
        energy, level, squares = energies[0], spread[0], spread[1]
        agreement = 2 * (parts[:, 0] * parts[:, 1]).sum(0) / (1 + energy)
        is_position = torch.zeros_like(energy)
        if self.gate.geometry.has_position:
            is_position = is_position + (torch.arange(2, device=energy.device) == 0)[:, None, None]
        # Unlike lengths, angles have a natural scale, which tells clean recordings from noisy.
        size = (
            (unit.clamp(1e-5, 1.0).log() + 5)
            / 2
            * (1 - is_position)
            * float(self.gate.geometry.radius < 4)
        )
        parity = (torch.arange(energy.shape[-1], device=energy.device) % 2 * 2 - 1).to(energy.dtype)
        lean = squares / (parts.shape[0] ** 2 * level.square() + 1e-3)
        extras = [
            agreement,
            level.clamp_max(1e6).log1p() / 2 - 0.5,
            level.clamp_max(3.0) - 1.5,
            4 * lean - 2,
            size,
            is_position,
            parity.expand_as(energy),
            (1 - usable).expand_as(energy),
        ]
        return torch.cat(
            [energies.clamp_max(1e6).log1p() / 2 - 0.5] + cosines + [torch.stack(extras)]
        )


def _rows(planes: Tensor) -> Tensor:
    """From `(features, G, N, T)` to `(N · G, T, features)`."""
    return planes.permute(2, 1, 3, 0).flatten(0, 1).contiguous()
