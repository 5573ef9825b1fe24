"""What a pyramid's shapes say about it. All of this can be scripted, compiled and exported."""

from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import torch
from torch import Tensor

from torch_pyramid._geoopt import geoopt
from torch_pyramid._runtime import at_least_float32, has_values
from torch_pyramid.manifolds import layouts, registry
from torch_pyramid.manifolds.geometry import refuse
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.transform.boundary import level_lengths
from torch_pyramid.transform.inputs import (
    channels_back,
    channels_last,
    resolved_time_axis,
    shaped_lengths,
    time_beside_channels,
)
from torch_pyramid.transform.pyramid import Pyramid
from torch_pyramid.transform.values import length_fault

if TYPE_CHECKING:
    Manifold: TypeAlias = str | geoopt.Manifold | None
else:
    Manifold = str | None  # all that TorchScript can take


class Anatomy(NamedTuple):
    """The facts of `Geometry` that edits need, which TorchScript cannot get from a name."""

    time: int
    point_rank: int
    detail_rank: int
    has_position: bool
    angle_scale: float
    radius: float


class Piece(NamedTuple):
    """A pyramid with its channels last, or one part of a layout's."""

    pyramid: Pyramid
    anatomy: Anatomy


def pieces_of(
    pyramid: Pyramid, manifold: Manifold, time_axis: int | None, channel_axis: int | None
) -> list[Piece]:
    coarse, details = pyramid
    time_axis = time_beside_channels(time_axis, channel_axis, coarse.dim())
    whole = Pyramid(
        channels_last(coarse, channel_axis), [channels_last(d, channel_axis) for d in details]
    )
    terms = layout_terms(manifold)
    if len(terms) == 0:
        return [Piece(whole, anatomy_of(whole, manifold, time_axis))]
    time = anatomy_of(whole, "euclidean", time_axis).time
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
        own = Pyramid(part, [level[k] for level in levels])
        pieces.append(Piece(own, anatomy_of(own, terms[k].name, time)))
    return pieces


def layout_terms(manifold: Manifold) -> list[layouts.Term]:
    """None, unless it is a layout."""
    terms: list[layouts.Term] = []
    if isinstance(manifold, str) and registry.is_layout(manifold):
        terms = layouts.terms_of(manifold)
    return terms


def from_pieces(edited: list[list[Tensor]], like: Pyramid, channel_axis: int | None) -> Pyramid:
    """A new pyramid from the details of each piece."""
    coarse, old = like
    details = [
        channels_back(
            layouts.joined([piece[level] for piece in edited], detail.dim()), channel_axis
        )
        for level, detail in enumerate(old)
    ]
    return Pyramid(coarse.clone(), details)


def anatomy_of(pyramid: Pyramid, manifold: Manifold, time_axis: int | None) -> Anatomy:
    """Without `time_axis`, time is the first axis on which the levels differ."""
    coarse, details = pyramid
    if len(details) == 0:
        raise ValueError("expected a pyramid with at least one level of details")
    shape, finest = list(coarse.shape), list(details[-1].shape)
    facts = _facts(name_by_shapes(shape, finest, time_axis) if manifold is None else manifold)
    leading = len(shape) - facts.point_rank
    if leading < 1 or len(finest) - facts.detail_rank != leading:
        raise ValueError(
            f"a coarse shape {shape} and finest details {finest} do not fit the manifold"
        )
    time = resolved_time_axis(time_axis, len(shape), facts.point_rank)
    for axis in range(leading - 1, -1, -1):
        if axis != time and shape[axis] != finest[axis]:
            if time_axis is not None or shape[time] != finest[time]:
                raise ValueError(
                    f"coarse points {shape} and details {finest} differ on axis {axis}, which is "
                    "not time"
                )
            time = axis
    return Anatomy(
        time,
        facts.point_rank,
        facts.detail_rank,
        facts.has_position,
        facts.angle_scale,
        facts.radius,
    )


def is_stationary(pyramid: Pyramid, time: int) -> bool:
    """A single sample counts as decimated, which is the same."""
    count = pyramid[1][-1].shape[time]
    return count > 1 and pyramid[0].shape[time] == count


def name_by_shapes(coarse: list[int], finest: list[int], time_axis: int | None) -> str:
    """Whatever has details shaped like its points is taken for flat."""
    if len(coarse) >= 2 and len(finest) >= 2:
        size, detail = coarse[-1], finest[-1]
        if len(coarse) == len(finest) + 1 and detail == 3 * (size - 2) and detail <= 6:
            return "so3" if size == 3 else "se3"
        if len(coarse) == len(finest) and size == detail:
            axis = 0 if time_axis is None else time_axis % len(coarse)
            is_matrix = axis < len(coarse) - 2
            is_matrix = is_matrix and finest[-2] == coarse[-2] and coarse[-2] == size and size > 1
            return "spd" if is_matrix else "euclidean"
        if len(coarse) == len(finest) and detail == 3 and (size == 4 or size == 6):
            return "quaternion" if size == 4 else "rot6d"
        if len(coarse) == len(finest) and detail == 6 and size == 7:
            return "pose"
    raise ValueError(
        f"a coarse shape {coarse} and finest details {finest} fit no known manifold; pass manifold="
    )


def _facts(manifold: Manifold) -> Anatomy:
    if not torch.jit.is_scripting():
        if not (isinstance(manifold, str) and torch.compiler.is_compiling()):
            g = resolve_geometry(manifold)
            return Anatomy(0, g.point_rank, g.detail_rank, g.has_position, g.angle_scale, g.radius)
    for name, point_rank, detail_rank, has_position, angle_scale, radius, _, _ in registry.FACTS:
        if manifold is not None and manifold == name:
            return Anatomy(0, point_rank, detail_rank, has_position, angle_scale, radius)
    raise ValueError(f"unknown manifold '{manifold}'")


def real_details(piece: Piece, lengths: Tensor | None) -> tuple[list[Tensor], list[Tensor]]:
    """Each level as `(*batch, T, components)` in at least float32, and where it is no padding."""
    pyramid, anatomy = piece
    details, time = pyramid.details, anatomy.time
    leading = list(details[-1].shape[: -anatomy.detail_rank])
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
        ends = level_lengths(lengths, depth, lengths is not None and is_stationary(pyramid, time))
        masks.append(places >= 0 if ends is None else places < ends)
        levels.append(rows if ends is None else rows.masked_fill(~masks[-1].unsqueeze(-1), 0.0))
    return levels, masks


def as_details(levels: list[Tensor], piece: Piece) -> list[Tensor]:
    """Levels as `real_details` gives them, in the shape and dtype of the piece's own."""
    return [
        levels[level].movedim(-2, piece.anatomy.time).reshape(like.shape).to(like.dtype)
        for level, like in enumerate(piece.pyramid.details)
    ]
