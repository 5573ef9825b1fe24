"""Edits of a pyramid. Each returns a new one, and treats each sequence of a batch on its own.

Two options recur:

- `manifold`: A pyramid does not name its manifold. Rotations and poses are known by their shapes;
  anything else is measured as flat unless this says otherwise.
- `metres_per_radian`: For poses, the length that counts as much as one radian. The default, √2,
  gives the paper's metric `√(distance² + 2·angle²)`.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import geoopt
import torch
from torch import Tensor

from torch_pyramid._options import require_choice, require_integer
from torch_pyramid.manifolds.geometry import Geometry, components_first, smooth_norm
from torch_pyramid.manifolds.registry import GEOMETRIES, resolve_geometry
from torch_pyramid.transform.layer import PseudoReversePyramid
from torch_pyramid.transform.pyramid import Pyramid

Manifold: TypeAlias = str | geoopt.Manifold | None
_PAPER_WEIGHT = math.sqrt(2)


def detail_norms(
    pyramid: Pyramid, manifold: Manifold = None, *, metres_per_radian: float = _PAPER_WEIGHT
) -> list[Tensor]:
    """Each level's `(..., T_level)` lengths in the manifold's metric: for rotations, √2 · angle.

    Where the metric varies from point to point, as in a Poincaré ball, it is taken at the
    predictions of a default layer with the same number of levels.
    """
    geometry = geometry_of(pyramid, manifold)
    if not 0 <= metres_per_radian < math.inf:
        raise ValueError(
            f"metres_per_radian must be finite and not negative, got {metres_per_radian}"
        )
    norms, points = [], pyramid.coarse
    planar = (
        None if geometry.has_uniform_metric else PseudoReversePyramid(manifold, levels=1).planar
    )
    for detail in pyramid.details:
        planes = components_first(detail, geometry.detail_rank)
        if geometry.has_position:
            planes = torch.cat(
                [planes[:3], planes[3:] * (metres_per_radian / geometry.angle_scale)]
            )
        base = planes if planar is None else planar.refine(geometry.pack(points), planes.shape[-1])
        if planar is not None:
            points = geometry.unpack(planar.displace(base, planes))
        squared = geometry.squared_length(base, planes)
        norms.append(smooth_norm(squared, torch.finfo(squared.dtype).tiny) * (squared != 0))
    return norms


def drop_even(pyramid: Pyramid) -> Pyramid:
    """Set the even-indexed details to zero, as an exact reverse would have left them."""
    axis = pyramid.details[0].dim() - geometry_of(pyramid, None).detail_rank - 1
    odd = [
        torch.arange(d.shape[axis], device=d.device).expand(d.shape[: axis + 1]) % 2
        for d in pyramid.details
    ]
    return _scaled(pyramid, odd)


def keep_largest(
    pyramid: Pyramid,
    *,
    count: int | None = None,
    fraction: float | None = None,
    manifold: Manifold = None,
    metres_per_radian: float = _PAPER_WEIGHT,
) -> Pyramid:
    """Keep the largest details over all levels: a `count`, or a `fraction` (rounded down)."""
    if (count is None) == (fraction is None):
        raise ValueError("give exactly one of count and fraction")
    norms = detail_norms(pyramid, manifold, metres_per_radian=metres_per_radian)
    joined = torch.cat(norms, -1)
    count = _share(fraction or 0.0, joined.shape[-1]) if count is None else count
    require_integer("count", count, 0)
    return _scaled(pyramid, _largest(joined, count).split([n.shape[-1] for n in norms], -1))


def enhance(
    pyramid: Pyramid,
    *,
    fraction: float = 0.2,
    gain: float = 1.4,
    manifold: Manifold = None,
    metres_per_radian: float = _PAPER_WEIGHT,
) -> Pyramid:
    """Multiply the largest `fraction` of each level's details (rounded down) by `gain`.

    No detail is raised beyond the injectivity radius, where it would wrap around.
    """
    if not 0 <= gain < math.inf:
        raise ValueError(f"gain must be finite and not negative, got {gain}")
    geometry = geometry_of(pyramid, manifold)
    factors = []
    for detail, norms in zip(
        pyramid.details,
        detail_norms(pyramid, manifold, metres_per_radian=metres_per_radian),
        strict=True,
    ):
        gains = torch.full_like(norms, gain)
        if geometry.radius < math.inf:
            turn = detail[..., 3:] if geometry.has_position else detail
            angles = smooth_norm(turn.square().flatten(norms.dim()).sum(-1))
            gains = gains.minimum((0.999 * geometry.radius / angles).clamp_min(1))
        factors.append(torch.where(_largest(norms, _share(fraction, norms.shape[-1])), gains, 1))
    return _scaled(pyramid, factors)


def shrink(
    pyramid: Pyramid,
    threshold: float | Sequence[float] | Tensor,
    *,
    mode: str = "soft",
    manifold: Manifold = None,
    metres_per_radian: float = _PAPER_WEIGHT,
) -> Pyramid:
    """Shorten each detail without turning it; those below the threshold become zero.

    Args:
        pyramid: What to shrink.
        threshold: In the units of `detail_norms`: one number, or one for each level.
        mode: `"soft"` takes the threshold off each length, `"hard"` leaves the rest alone, and
            `"garrote"` lies between them.
        manifold, metres_per_radian: See the module.
    """
    require_choice("mode", mode, ("soft", "hard", "garrote"))
    limits = torch.as_tensor(
        threshold, dtype=pyramid.details[0].dtype, device=pyramid.coarse.device
    )
    if limits.shape not in ((), (len(pyramid.details),)) or not (limits >= 0).all():
        raise ValueError(
            f"expected one threshold >= 0, or {len(pyramid.details)} of them, got {threshold}"
        )
    factors = []
    norms = detail_norms(pyramid, manifold, metres_per_radian=metres_per_radian)
    for lengths, limit in zip(norms, limits.expand(len(norms)), strict=True):
        above = lengths > limit
        ratio = torch.where(above, limit, 0) / torch.where(above, lengths, 1)
        factors.append(above * {"soft": 1 - ratio, "hard": 1, "garrote": 1 - ratio**2}[mode])
    return _scaled(pyramid, factors)


def upsample(
    x: Tensor, manifold: "str | geoopt.Manifold", *, times: int = 1, mask: str = "four_point"
) -> Tensor:
    """Refine `times` times: T points become `(T - 1) · 2^times + 1`, spanning the same time.

    The default mask passes through the given points; `"bspline3"` gives a smoother curve near them.
    """
    require_integer("times", times, 0)
    layer = PseudoReversePyramid(manifold, levels=1, mask=mask)
    layer.gate.check_shape(x)
    axis = -1 - layer.gate.geometry.point_rank
    for _ in range(times):
        x = layer.refine(x).narrow(axis, 0, 2 * x.shape[axis] - 1)
    return x


def geometry_of(pyramid: Pyramid, manifold: Manifold) -> Geometry:
    """The named manifold's geometry, or the first whose shapes fit the pyramid."""
    if manifold is not None:
        return resolve_geometry(manifold)
    coarse, finest = list(pyramid.coarse.shape), list(pyramid.details[-1].shape)
    for geometry in (build() for build in GEOMETRIES.values()):
        time = len(coarse) - geometry.point_rank - 1
        if time < 0 or not geometry.fits_point(coarse) or finest[:time] != coarse[:time]:
            continue
        if finest[time + 1 :] == geometry.detail_shape_at(coarse):
            if -(-finest[time] // 2 ** len(pyramid.details)) == coarse[time]:
                return geometry
    raise ValueError(
        f"a coarse shape {coarse} and finest details {finest} fit no known manifold; pass manifold="
    )


def _share(fraction: float, total: int) -> int:
    if not 0 <= fraction <= 1:
        raise ValueError(f"fraction must lie between 0 and 1, got {fraction}")
    return math.floor(fraction * total + 1e-9)


def _largest(norms: Tensor, count: int) -> Tensor:
    order = norms.argsort(dim=-1, descending=True, stable=True)
    return torch.zeros_like(norms, dtype=torch.bool).scatter(-1, order[..., :count], True)


def _scaled(pyramid: Pyramid, factors: Sequence[Tensor]) -> Pyramid:
    details = [
        detail * factor.reshape(factor.shape + (1,) * (detail.dim() - factor.dim()))
        for detail, factor in zip(pyramid.details, factors, strict=True)
    ]
    return Pyramid(pyramid.coarse.clone(), details)
