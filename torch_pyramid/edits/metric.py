"""The lengths of details on a manifold whose metric varies from point to point."""

from torch import Tensor

from torch_pyramid._geoopt import geoopt
from torch_pyramid._runtime import at_least_float32
from torch_pyramid.manifolds.geometry import components_first
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.layer import PseudoReversePyramid
from torch_pyramid.transform.pyramid import Pyramid


def varying_squares(
    pyramid: Pyramid,
    manifold: "geoopt.Manifold",
    time: int,
    lengths: Tensor | None,
    stationary: bool,
) -> list[Tensor] | None:
    """Each level's squared lengths `(*batch, T)` at a default layer's predictions.

    None if the metric is the same everywhere.
    """
    geometry = resolve_geometry(manifold)
    if geometry.has_uniform_metric:
        return None
    layer, rank = (
        PseudoReversePyramid(manifold, levels=1, stationary=stationary),
        geometry.detail_rank,
    )
    lengths = layer.checks.lengths_of(
        pyramid.coarse, time, lengths, pyramid.details[-1].shape[time]
    )
    points, squares = layer.reference.packed(at_least_float32(pyramid.coarse), time, None), []
    alpha = layer.reference.refinement.prepared(layer.alpha(points))
    for level, given in enumerate(pyramid.details):
        detail = components_first(at_least_float32(given).movedim(time, -1 - rank), rank)
        ends = layer.reference.ends(lengths, len(pyramid.details) - level)
        base = layer.reference.refine(points, alpha, detail.shape[-1], ends)
        squares.append(geometry.squared_length(base, detail))
        points = geometry.displace(base, detail)
    return squares
