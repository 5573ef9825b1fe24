"""A pyramid taken apart for an edit. All of this can be scripted, compiled and exported."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_pyramid._runtime import at_least_float32, has_values
from torch_pyramid.manifolds import layouts, registry
from torch_pyramid.manifolds.geometry import refuse
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.pyramid import Manifold, Pyramid, PyramidOrTuple, as_pyramid
from torch_pyramid.transform.boundary import level_lengths
from torch_pyramid.transform.gate.axes import (
    channels_back,
    channels_last,
    resolved_time_axis,
    time_beside_channels,
)
from torch_pyramid.transform.gate.marks import as_given, shaped_lengths
from torch_pyramid.transform.gate.values import length_fault


class PieceFacts(NamedTuple):
    """The facts of `Geometry` that edits need, which TorchScript cannot get from a name."""

    time: int
    point_rank: int
    detail_rank: int
    has_position: bool
    angle_scale: float
    has_angles: bool


class Piece(NamedTuple):
    """A pyramid with its channels last, or one part of a layout's."""

    pyramid: Pyramid
    facts: PieceFacts


def with_given_facts(
    pyramid: PyramidOrTuple,
    manifold: Manifold,
    lengths: Tensor | None,
    time_axis: int | None,
    channel_axis: int | None,
) -> Pyramid:
    """The pyramid with the facts that an edit was given. Only `lengths` may overrule its own."""
    own = as_pyramid(pyramid)
    if len(own.details) == 0:
        raise ValueError("expected a pyramid with at least one level of details")
    if not torch.jit.is_scripting():
        lengths = None if lengths is None else as_given(lengths)
    whole = own._replace(None, None, manifold, lengths, time_axis, channel_axis)
    known = own.manifold
    if known is not None and manifold is not None:
        first, second = layouts.name_of(known), layouts.name_of(manifold)
        if first != second:
            raise ValueError(f"this pyramid is of '{first}', but manifold is '{second}'")
    _require_same("time_axis", own.time_axis, whole.time_axis)
    _require_same("channel_axis", own.channel_axis, whole.channel_axis)
    return whole


def _require_same(name: str, own: int | None, given: int | None) -> None:
    if own is not None and given is not None and own != given:
        raise ValueError(f"this pyramid has {name}={own}, which is not the one given")


def pieces_of(pyramid: Pyramid) -> list[Piece]:
    """For edits that measure details: one for each part of a layout."""
    manifold = pyramid.manifold
    if manifold is None:
        raise ValueError(_unknown("manifold="))
    whole, terms = _arranged(pyramid), layout_terms(manifold)
    if len(terms) == 0:
        return [_piece(whole, _facts(manifold))]
    time = _piece(whole, _facts("euclidean")).facts.time
    points, tangents = [term.point_shape for term in terms], [term.detail_shape for term in terms]
    sizes = [whole.coarse.shape[-1], whole.details[-1].shape[-1]]
    if sizes != [layouts.size_of(points), layouts.size_of(tangents)]:
        raise ValueError(
            f"'{manifold}' has {layouts.size_of(points)} numbers in a point and "
            f"{layouts.size_of(tangents)} in a detail, but this pyramid has {sizes}"
        )
    levels = [layouts.split(detail, tangents) for detail in whole.details]
    pieces: list[Piece] = []
    for k, part in enumerate(layouts.split(whole.coarse, points)):
        own = Pyramid(part, [level[k] for level in levels], terms[k].name, whole.lengths, time)
        pieces.append(_piece(own, _facts(terms[k].name)))
    return pieces


def whole_of(pyramid: Pyramid) -> Piece:
    """For edits that measure nothing. They need only know where time is."""
    manifold, whole = pyramid.manifold, _arranged(pyramid)
    if whole.time_axis is not None:
        extra = whole.coarse.dim() - whole.details[-1].dim()  # a matrix has a vector of details
        return _piece(whole, PieceFacts(0, 1 + max(extra, 0), 1, False, 1.0, False))
    if manifold is None:
        raise ValueError(_unknown("manifold= or time_axis="))
    return _piece(whole, _facts("euclidean" if len(layout_terms(manifold)) > 0 else manifold))


def _unknown(arguments: str) -> str:
    return (
        f"this pyramid does not know its manifold; pass {arguments}, or edit what the layer gave "
        "with pyramid._replace(details=...)"
    )


def _arranged(pyramid: Pyramid) -> Pyramid:
    coarse, axis = pyramid.coarse, pyramid.channel_axis
    return Pyramid(
        channels_last(coarse, axis),
        [channels_last(detail, axis) for detail in pyramid.details],
        pyramid.manifold,
        pyramid.lengths,
        time_beside_channels(pyramid.time_axis, axis, coarse.dim()),
        None,
        pyramid.made_by,
    )


def layout_terms(manifold: Manifold) -> list[layouts.Term]:
    """None, unless it is a layout."""
    terms: list[layouts.Term] = []
    if isinstance(manifold, str) and registry.is_layout(manifold):
        terms = layouts.terms_of(manifold)
    return terms


def from_pieces(edited: list[list[Tensor]], like: Pyramid) -> Pyramid:
    """A new pyramid from the details of each piece."""
    details = [
        channels_back(
            layouts.joined([piece[level] for piece in edited], detail.dim()), like.channel_axis
        )
        for level, detail in enumerate(like.details)
    ]
    return like._replace(like.coarse.clone(), details)


def _piece(pyramid: Pyramid, facts: PieceFacts) -> Piece:
    shape, finest = list(pyramid.coarse.shape), list(pyramid.details[-1].shape)
    _, point_rank, detail_rank, has_position, angle_scale, has_angles = facts
    leading = len(shape) - point_rank
    if leading < 1 or len(finest) - detail_rank != leading:
        raise ValueError(
            f"a coarse shape {shape} and finest details {finest} do not fit the manifold"
        )
    time = resolved_time_axis(pyramid.time_axis, len(shape), point_rank)
    for axis in range(leading):
        if axis != time and shape[axis] != finest[axis]:
            raise ValueError(
                f"coarse points {shape} and details {finest} differ on axis {axis}, but axis "
                f"{time} is taken for time; pass the layer's time_axis and channel_axis"
            )
    return Piece(
        pyramid, PieceFacts(time, point_rank, detail_rank, has_position, angle_scale, has_angles)
    )


def is_stationary(piece: Piece) -> bool:
    """A single sample counts as decimated, which is the same."""
    count = piece.pyramid.details[-1].shape[piece.facts.time]
    return count > 1 and piece.pyramid.coarse.shape[piece.facts.time] == count


def _facts(manifold: Manifold) -> PieceFacts:
    if not torch.jit.is_scripting():
        if not isinstance(manifold, str):
            g = resolve_geometry(manifold)
            return PieceFacts(
                0, g.point_rank, g.detail_rank, g.has_position, g.angle_scale, g.has_angles
            )
    known: list[str] = []
    for name, point_rank, detail_rank, has_position, angle_scale, has_angles in registry.EDIT_FACTS:
        if manifold is not None and manifold == name:
            return PieceFacts(0, point_rank, detail_rank, has_position, angle_scale, has_angles)
        known.append(name)
    raise ValueError(
        f"unknown manifold '{manifold}'; expected one of {', '.join(known)}. A saved pyramid holds "
        "only the name of a stock geoopt manifold, so pass that again as manifold="
    )


def real_details(piece: Piece) -> tuple[list[Tensor], list[Tensor]]:
    """Each level as `(*batch, T, components)` in at least float32, and where it is no padding."""
    details, lengths, time = piece.pyramid.details, piece.pyramid.lengths, piece.facts.time
    leading = list(details[-1].shape[: -piece.facts.detail_rank])
    is_checked = not isinstance(lengths, Tensor) or lengths.is_cpu
    lengths = shaped_lengths(
        lengths, leading[:time] + leading[time + 1 :], leading[time], details[-1]
    )
    if not torch.jit.is_scripting():
        if lengths is not None and not is_checked and has_values(lengths):
            refuse([length_fault(lengths, leading[time])])
    levels: list[Tensor] = []
    masks: list[Tensor] = []
    for level, detail in enumerate(details):
        rows = at_least_float32(detail).flatten(len(leading)).movedim(time, -2)
        places, depth = torch.arange(rows.shape[-2], device=rows.device), len(details) - 1 - level
        ends = level_lengths(lengths, depth, lengths is not None and is_stationary(piece))
        masks.append(places >= 0 if ends is None else places < ends)
        levels.append(rows if ends is None else rows.masked_fill(~masks[-1].unsqueeze(-1), 0.0))
    return levels, masks


def as_details(levels: list[Tensor], piece: Piece) -> list[Tensor]:
    """Levels as `real_details` gives them, in the shape and dtype of the piece's own."""
    return [
        levels[level].movedim(-2, piece.facts.time).reshape(like.shape).to(like.dtype)
        for level, like in enumerate(piece.pyramid.details)
    ]
