"""Edits of a pyramid. Each returns a new one, and treats each sequence of a batch on its own.

A `Pyramid` from a layer knows its manifold, axes and lengths, and so does the result. These
options recur. They are not keyword-only, which TorchScript would refuse.

- `manifold`, `lengths`, `time_axis`, `channel_axis`: As for the layer. A plain `(coarse, details)`
  needs them. Each part of a layout is edited as it would be alone, and so is a padded sequence.
- `metres_per_radian`: For poses, the length that counts as much as one radian. The default, √2,
  gives the paper's metric `√(distance² + 2·angle²)`.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._options import require_integer
from torch_pyramid._runtime import has_values, is_exporting
from torch_pyramid.manifolds.geometry import exact_norm, smooth_norm
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.ops.pieces import (
    Piece,
    as_details,
    from_pieces,
    is_stationary,
    layout_terms,
    pieces_of,
    real_details,
    whole_of,
    with_given_facts,
)
from torch_pyramid.ops.stock_metric import stock_squares
from torch_pyramid.pyramid import Manifold, Pyramid, PyramidOrTuple
from torch_pyramid.transform.gate.axes import channels_back, channels_last

if TYPE_CHECKING:
    Threshold: TypeAlias = float | Sequence[float] | Tensor
else:
    Threshold = float | int | list[float] | Tensor

_PAPER_WEIGHT = math.sqrt(2)


def detail_norms(
    pyramid: PyramidOrTuple,
    manifold: Manifold = None,
    metres_per_radian: float = _PAPER_WEIGHT,
    lengths: Tensor | None = None,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> list[Tensor]:
    """Each level's `(..., T_level)` lengths in the manifold's metric: for rotations, √2 · angle.

    That is the distance of each sample from its prediction. A layout has one more axis, with a
    length for each of its points; a run of `euclidean` or `angle` channels is one point.
    """
    whole = with_given_facts(pyramid, manifold, lengths, time_axis, channel_axis)
    pieces: list[list[Tensor]] = []
    for piece in pieces_of(whole):
        norms = _norms(piece, real_details(piece)[0], metres_per_radian)
        pieces.append([n.movedim(-1, piece.facts.time).to(whole.details[0].dtype) for n in norms])
    if len(layout_terms(whole.manifold)) == 0:
        return pieces[0]
    rank = whole.coarse.dim()
    columns = [[n if n.dim() == rank else n.unsqueeze(-1) for n in norms] for norms in pieces]
    return from_pieces(columns, whole).details


def drop_even(
    pyramid: PyramidOrTuple,
    manifold: Manifold = None,
    lengths: Tensor | None = None,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> Pyramid:
    """Set the even-indexed details to zero, as an exact reverse would have left them."""
    whole = with_given_facts(pyramid, manifold, lengths, time_axis, channel_axis)
    piece = whole_of(whole)
    if is_stationary(piece):
        raise ValueError("drop_even needs stationary=False: without decimation no detail is even")
    odd = [
        level * (torch.arange(level.shape[-2], device=level.device) % 2).unsqueeze(-1)
        for level in real_details(piece)[0]
    ]
    return from_pieces([as_details(odd, piece)], whole)


def keep_largest(
    pyramid: PyramidOrTuple,
    count: int | None = None,
    fraction: float | None = None,
    manifold: Manifold = None,
    metres_per_radian: float = _PAPER_WEIGHT,
    lengths: Tensor | None = None,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> Pyramid:
    """Keep the largest details over all levels: a `count`, or a `fraction` (rounded down)."""
    if (count is None) == (fraction is None):
        raise ValueError("give exactly one of count and fraction")
    if not torch.jit.is_scripting():
        require_integer("count", 0 if count is None else count, 0)
    whole = with_given_facts(pyramid, manifold, lengths, time_axis, channel_axis)
    edited: list[list[Tensor]] = []
    for piece in pieces_of(whole):
        levels, masks = real_details(piece)
        norms, real = (
            _norms(piece, levels, metres_per_radian),
            torch.cat(masks, -1),
        )
        ranks = _ranks(torch.cat(norms, -1), real)
        if count is None:
            kept = ranks < _share(0.0 if fraction is None else fraction, real)
        else:
            kept = ranks < count
        flat = torch.cat(levels, -2) * kept.unsqueeze(-1)
        edited.append(as_details(_split_like(flat, -2, levels), piece))
    return from_pieces(edited, whole)


def enhance(
    pyramid: PyramidOrTuple,
    fraction: float = 0.2,
    gain: float = 1.4,
    manifold: Manifold = None,
    metres_per_radian: float = _PAPER_WEIGHT,
    lengths: Tensor | None = None,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> Pyramid:
    """Multiply the largest `fraction` of each level's details (rounded down) by `gain`.

    No detail is raised beyond a half turn, where it would wrap around.
    """
    if not 0 <= gain < math.inf:
        raise ValueError(f"gain must be finite and not negative, got {gain}")
    whole = with_given_facts(pyramid, manifold, lengths, time_axis, channel_axis)
    edited: list[list[Tensor]] = []
    for piece in pieces_of(whole):
        facts, (levels, masks) = piece.facts, real_details(piece)
        for place, norms in enumerate(_norms(piece, levels, metres_per_radian)):
            gains, level = torch.full_like(norms, gain), levels[place]
            if facts.has_angles:
                turn = level[..., 3:] if facts.has_position else level
                angles = smooth_norm(turn.square().sum(-1), 1e-12)
                gains = gains.minimum((0.999 * math.pi / angles).clamp_min(1))
            chosen = _ranks(norms, masks[place]) < _share(fraction, masks[place])
            levels[place] = level * torch.where(chosen, gains, 1.0).unsqueeze(-1)
        edited.append(as_details(levels, piece))
    return from_pieces(edited, whole)


def shrink(
    pyramid: PyramidOrTuple,
    threshold: Threshold,
    mode: str = "soft",
    manifold: Manifold = None,
    metres_per_radian: float = _PAPER_WEIGHT,
    lengths: Tensor | None = None,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> Pyramid:
    """Shorten each detail without turning it; those below the threshold become zero.

    Args:
        pyramid: What to shrink.
        threshold: In the units of `detail_norms`: one number, or one for each level. A tensor
            may also be `(levels, *batch)`, for each sequence, and may be learned.
        mode: `"soft"` takes the threshold off each length, `"hard"` leaves the rest alone, and
            `"garrote"` lies between them.
        manifold, metres_per_radian, lengths, time_axis, channel_axis: See the module.
    """
    if mode not in ["soft", "hard", "garrote"]:
        raise ValueError(f"unknown mode '{mode}'; expected one of ['soft', 'hard', 'garrote']")
    whole = with_given_facts(pyramid, manifold, lengths, time_axis, channel_axis)
    edited: list[list[Tensor]] = []
    for piece in pieces_of(whole):
        levels = real_details(piece)[0]
        norms = _norms(piece, levels, metres_per_radian)
        limits = _limits(threshold, len(levels), norms[0])
        for place, norm in enumerate(norms):
            above = norm > limits[place]
            ratio = torch.where(above, limits[place], 0.0) / torch.where(above, norm, 1.0)
            lost = ratio if mode == "soft" else ratio.square() if mode == "garrote" else 0 * ratio
            levels[place] = levels[place] * (above * (1 - lost)).unsqueeze(-1)
        edited.append(as_details(levels, piece))
    return from_pieces(edited, whole)


def flatten(
    pyramid: PyramidOrTuple,
    manifold: Manifold = None,
    lengths: Tensor | None = None,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> Tensor:
    """All details as one tensor: the levels, coarsest first, joined along time."""
    whole = with_given_facts(pyramid, manifold, lengths, time_axis, channel_axis)
    piece = whole_of(whole)
    details = as_details(real_details(piece)[0], piece)
    return channels_back(torch.cat(details, piece.facts.time), whole.channel_axis)


def unflatten(
    flat: Tensor,
    like: PyramidOrTuple,
    manifold: Manifold = None,
    lengths: Tensor | None = None,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> Pyramid:
    """The inverse of `flatten`. The coarse points, and the sizes of the levels, are from `like`."""
    whole = with_given_facts(like, manifold, lengths, time_axis, channel_axis)
    arranged, facts = whole_of(whole)
    details = arranged.details
    rows, expected = channels_last(flat, whole.channel_axis), list(details[0].shape)
    expected[facts.time] = sum([detail.shape[facts.time] for detail in details])
    if list(rows.shape) != expected:
        raise ValueError(
            f"flat must have the shape {expected} to fit the pyramid, got {list(rows.shape)}"
        )
    piece = Piece(arranged._replace(details=_split_like(rows, facts.time, details)), facts)
    return from_pieces([as_details(real_details(piece)[0], piece)], whole)


def _norms(piece: Piece, levels: list[Tensor], metres_per_radian: float) -> list[Tensor]:
    facts = piece.facts
    if not 0 <= metres_per_radian < math.inf:
        raise ValueError(
            f"metres_per_radian must be finite and not negative, got {metres_per_radian}"
        )
    if not torch.jit.is_scripting():
        manifold = piece.pyramid.manifold
        if not isinstance(manifold, str) and resolve_geometry(manifold).as_manifold() is manifold:
            return [exact_norm(square) for square in stock_squares(piece, levels)]
    if facts.has_position:
        return [
            exact_norm(
                d[..., :3].square().sum(-1) + (metres_per_radian * d[..., 3:]).square().sum(-1)
            )
            for d in levels
        ]
    return [facts.angle_scale * exact_norm(level.square().sum(-1)) for level in levels]


def _limits(threshold: Threshold, count: int, norms: Tensor) -> Tensor:
    """`(count, *batch, 1)`, up to broadcasting. They cover the first batch axes."""
    limits = _as_tensor(threshold, norms)
    limits = limits.expand(count) if limits.dim() == 0 else limits
    shape, allowed = list(limits.shape), [count] + list(norms.shape[:-1])
    if shape != allowed[: len(shape)]:
        raise ValueError(
            f"expected one threshold >= 0, or {count} of them, or the shape {allowed}; got {shape}"
        )
    if not _is_nowhere_negative(threshold):
        raise ValueError(f"expected one threshold >= 0, or {count} of them, got {limits}")
    return limits.reshape(shape + [1] * (len(allowed) + 1 - len(shape)))


def _is_nowhere_negative(threshold: Threshold) -> bool:
    """As it was given, so that plain numbers make no GPU wait."""
    if isinstance(threshold, (int, float)):
        return float(threshold) >= 0
    if not torch.jit.is_scripting():
        if not isinstance(threshold, Tensor):
            return torch.compiler.is_compiling() or bool((np.array(threshold) >= 0).all())
        if not has_values(threshold):
            return True
    given = threshold if isinstance(threshold, Tensor) else torch.tensor(threshold)
    return bool((given >= 0).all())


def _as_tensor(threshold: Threshold, like: Tensor) -> Tensor:
    if isinstance(threshold, Tensor):
        return threshold.to(like)
    if isinstance(threshold, (int, float)):
        return like.new_full([], float(threshold))
    return torch.tensor(threshold, dtype=like.dtype, device=like.device)


def _share(fraction: float, real: Tensor) -> Tensor:
    """That share of each sequence's details, in integers, so that no rounding loses one."""
    if not 0 <= fraction <= 1:
        raise ValueError(f"fraction must lie between 0 and 1, got {fraction}")
    return real.long().sum(-1, keepdim=True) * math.ceil(fraction * 1e9 - 1e-4) // 1000000000


def _ranks(norms: Tensor, real: Tensor) -> Tensor:
    """0 for the largest. Equal ones count in their order, and padding comes last."""
    norms, stable = torch.where(real, norms.detach(), -1.0), True
    if not torch.jit.is_scripting():
        stable = not is_exporting()  # ONNX has no such option, and sorts stably anyway
    order = (
        norms.argsort(dim=-1, descending=True, stable=True) if stable else norms.argsort(-1, True)
    )
    places = torch.arange(order.shape[-1], device=order.device).expand_as(order)
    return torch.zeros_like(order).scatter(-1, order, places)


def _split_like(flat: Tensor, axis: int, levels: list[Tensor]) -> list[Tensor]:
    parts: list[Tensor] = []
    start = 0
    for level in levels:
        places = torch.arange(level.shape[axis], device=flat.device) + start
        parts.append(flat.index_select(axis, places))
        start += level.shape[axis]
    return parts
