"""Edits of a pyramid. No option is keyword-only, which TorchScript would refuse."""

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
    """The distance of each sample from its prediction. For rotations it is √2 times the angle.

    Args:
        pyramid: A `Pyramid`, or `(coarse, details)`.
        metres_per_radian: For poses, the length that counts as much as one radian.
        manifold, lengths, time_axis, channel_axis: As for the layer. Only a plain tuple needs them.

    Returns:
        For each level `(..., T_level)`. A layout has one more axis, with a length for each of its
        points. A run of `euclidean` or `angle` channels is one point.

    Raises:
        ValueError: If a plain tuple comes without its manifold.

    Example:
        >>> pyramid = PseudoReversePyramid("rotvec", levels=2)(0.1 * torch.randn(16, 3))
        >>> [norms.shape for norms in ops.detail_norms(pyramid)]
        [torch.Size([8]), torch.Size([16])]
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
    """Set the even-indexed details to zero, as an exact reverse would have left them.

    Args:
        pyramid: A `Pyramid`, or `(coarse, details)`.
        manifold, lengths, time_axis, channel_axis: As for the layer. Only a plain tuple needs them.

    Returns:
        A new pyramid.

    Raises:
        ValueError: For a stationary pyramid, in which no detail is even.

    Example:
        >>> pyramid = PseudoReversePyramid("rotvec", levels=2)(0.1 * torch.randn(16, 3))
        >>> bool(ops.drop_even(pyramid).details[-1][::2].any())
        False
    """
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
    """Keep the largest details over all levels.

    Args:
        pyramid: A `Pyramid`, or `(coarse, details)`.
        count: How many details of each sequence to keep.
        fraction: Or what share of them, rounded down.
        metres_per_radian: For poses, the length that counts as much as one radian.
        manifold, lengths, time_axis, channel_axis: As for the layer. Only a plain tuple needs them.

    Returns:
        A new pyramid, whose other details are zero.

    Raises:
        ValueError: Unless exactly one of `count` and `fraction` is given.

    Example:
        >>> pyramid = PseudoReversePyramid("rotvec", levels=2)(0.1 * torch.randn(16, 3))
        >>> int(ops.flatten(ops.keep_largest(pyramid, count=5)).any(-1).sum())
        5
    """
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

    Args:
        pyramid: A `Pyramid`, or `(coarse, details)`.
        fraction: The share of each level that is raised.
        gain: The factor.
        metres_per_radian: For poses, the length that counts as much as one radian.
        manifold, lengths, time_axis, channel_axis: As for the layer. Only a plain tuple needs them.

    Returns:
        A new pyramid.

    Raises:
        ValueError: For a fraction outside 0 to 1, or a negative gain.

    Example:
        >>> pyramid = PseudoReversePyramid("rotvec", levels=2)(0.1 * torch.randn(16, 3))
        >>> livelier = ops.enhance(pyramid, fraction=1.0, gain=2.0)
        >>> torch.allclose(livelier.details[0], 2 * pyramid.details[0])
        True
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
    """Shorten each detail without turning it. Those below the threshold become zero.

    Args:
        pyramid: A `Pyramid`, or `(coarse, details)`.
        threshold: In the units of `detail_norms`: one number, or one for each level. A tensor
            may also be `(levels, *batch)`, for each sequence, and may be learned.
        mode: `"soft"` takes the threshold off each length, `"hard"` leaves the rest alone, and
            `"garrote"` lies between them.
        metres_per_radian: For poses, the length that counts as much as one radian.
        manifold, lengths, time_axis, channel_axis: As for the layer. Only a plain tuple needs them.

    Returns:
        A new pyramid.

    Raises:
        ValueError: For an unknown mode, or thresholds that are negative or of another shape.

    Example:
        >>> pyramid = PseudoReversePyramid("rotvec", levels=2)(0.1 * torch.randn(16, 3))
        >>> bool(ops.flatten(ops.shrink(pyramid, threshold=5.0)).any())
        False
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
    """All details as one tensor: the levels, coarsest first, joined along time.

    Args:
        pyramid: A `Pyramid`, or `(coarse, details)`.
        manifold, lengths, time_axis, channel_axis: As for the layer. Only a plain tuple needs them.

    Returns:
        `(..., T_all, *detail)`, with time in its usual place.

    Raises:
        ValueError: If a plain tuple comes without its manifold.

    Example:
        >>> pyramid = PseudoReversePyramid("rotvec", levels=2)(0.1 * torch.randn(16, 3))
        >>> ops.flatten(pyramid).shape
        torch.Size([24, 3])
    """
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
    """The inverse of `flatten`.

    Args:
        flat: Details, as `flatten` gives them.
        like: The pyramid that gives the coarse curve and the sizes of the levels.
        manifold, lengths, time_axis, channel_axis: As for the layer. Only a plain tuple needs them.

    Returns:
        A new pyramid.

    Raises:
        ValueError: If `flat` does not fit `like`.

    Example:
        >>> pyramid = PseudoReversePyramid("rotvec", levels=2)(0.1 * torch.randn(16, 3))
        >>> torch.equal(ops.unflatten(ops.flatten(pyramid), pyramid).details[0], pyramid.details[0])
        True
    """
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
