"""The lengths of details on a stock geoopt manifold, whose metric may vary from point to point."""

import json

from torch import Tensor

from torch_pyramid.filters.masks import Mask
from torch_pyramid.manifolds.geometry import components_first
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.ops.pieces import Piece, as_details, is_stationary
from torch_pyramid.transform.layer import PseudoReversePyramid


def stock_squares(piece: Piece, levels: list[Tensor]) -> list[Tensor]:
    """The squared lengths `(*batch, T)` of levels as `real_details` gives them."""
    pyramid, time = piece.pyramid, piece.facts.time
    geometry, rank = resolve_geometry(pyramid.manifold), piece.facts.detail_rank
    details = [
        components_first(detail.movedim(time, -1 - rank), rank).to(levels[0].dtype)
        for detail in as_details(levels, piece)
    ]
    if geometry.has_uniform_metric:
        return [geometry.squared_length(detail, detail) for detail in details]
    if pyramid.made_by is None or pyramid.is_from_version_1():
        raise ValueError(
            f"on {geometry.name} the length of a detail depends on the point that the layer "
            "predicts, and this pyramid does not know its layer; pass layer.with_facts(pyramid)"
        )
    coefficients, start, mean, boundary = json.loads(pyramid.made_by)
    layer = PseudoReversePyramid(
        pyramid.manifold,
        levels=1,
        mask=Mask(coefficients, start),
        mean=mean,
        boundary=boundary,
        stationary=is_stationary(piece),
    )
    reference, coarse = (
        layer.reference,
        layer.gate.precise(pyramid.coarse),
    )
    lengths = layer.gate.lengths_of(coarse, time, pyramid.lengths, details[-1].shape[-1])
    points, squares = reference.packed(coarse, time, reference.ends(lengths, len(details))), []
    alpha = reference.refinement.prepared(layer.alpha(points))
    for level, detail in enumerate(detail.to(points.dtype) for detail in details):
        ends = reference.ends(lengths, len(details) - level)
        base = reference.refine(points, alpha, detail.shape[-1], ends)
        squares.append(geometry.squared_length(base, detail).to(levels[0].dtype))
        points = geometry.displace(base, detail)
    return squares
