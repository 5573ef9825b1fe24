"""Edits of a pyramid. Each returns a new one, and treats each sequence of a batch on its own.

These options recur. They are not keyword-only, which TorchScript would refuse.

- `manifold`: A pyramid does not name its manifold. Rotations and poses are known by their shapes;
  anything else, `"rotvec"` too, is measured as flat unless this says otherwise. Each part of a
  layout is edited as it would be alone.
- `metres_per_radian`: For poses, the length that counts as much as one radian. The default, √2,
  gives the paper's metric `√(distance² + 2·angle²)`.
- `lengths`: Those of a padded batch. A sequence is then edited as it would be alone.
- `time_axis`: As for the layer. By default, the axis on which the levels differ. A stationary
  pyramid has none, so pass the layer's, unless time is the axis just before the point.
- `channel_axis`: As for the layer.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import torch
from torch import Tensor

from torch_pyramid._options import require_integer
from torch_pyramid._runtime import has_values, is_exporting
from torch_pyramid.edits.anatomy import (
    Manifold,
    Piece,
    as_details,
    from_pieces,
    is_stationary,
    layout_terms,
    pieces_of,
    real_details,
)
from torch_pyramid.edits.metric import varying_squares
from torch_pyramid.manifolds.geometry import exact_norm, smooth_norm
from torch_pyramid.transform.inputs import channels_back, channels_last
from torch_pyramid.transform.pyramid import Pyramid

if TYPE_CHECKING:
    Threshold: TypeAlias = float | Sequence[float] | Tensor
else:
    Threshold = float | int | list[float] | Tensor

_PAPER_WEIGHT = math.sqrt(2)


def detail_norms(
    pyramid: Pyramid,
    manifold: Manifold = None,
    metres_per_radian: float = _PAPER_WEIGHT,
    lengths: Tensor | None = None,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> list[Tensor]:
    """Each level's `(..., T_level)` lengths in the manifold's metric: for rotations, √2 · angle.

    Where the metric varies from point to point, as in a Poincaré ball, it is taken at the
    predictions of a default layer with the same number of levels. A layout has one more axis, with
    a length for each of its points; a run of `euclidean` or `angle` channels is one point.
    """
    pieces: list[list[Tensor]] = []
    for piece in pieces_of(pyramid, manifold, time_axis, channel_axis):
        norms = _norms(piece, real_details(piece, lengths)[0], manifold, metres_per_radian, lengths)
        pieces.append([n.movedim(-1, piece.anatomy.time).to(pyramid[1][0].dtype) for n in norms])
    if len(layout_terms(manifold)) == 0:
        return pieces[0]
    rank = pyramid[0].dim()
    columns = [[n if n.dim() == rank else n.unsqueeze(-1) for n in norms] for norms in pieces]
    return from_pieces(columns, pyramid, channel_axis).details


def drop_even(
    pyramid: Pyramid,
    manifold: Manifold = None,
    lengths: Tensor | None = None,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> Pyramid:
    """Set the even-indexed details to zero, as an exact reverse would have left them."""
    piece = _whole(pyramid, manifold, time_axis, channel_axis)
    if is_stationary(piece.pyramid, piece.anatomy.time):
        raise ValueError("drop_even needs stationary=False: without decimation no detail is even")
    odd = [
        level * (torch.arange(level.shape[-2], device=level.device) % 2).unsqueeze(-1)
        for level in real_details(piece, lengths)[0]
    ]
    return from_pieces([as_details(odd, piece)], pyramid, channel_axis)


def keep_largest(
    pyramid: Pyramid,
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
    edited: list[list[Tensor]] = []
    for piece in pieces_of(pyramid, manifold, time_axis, channel_axis):
        levels, masks = real_details(piece, lengths)
        norms, real = (
            _norms(piece, levels, manifold, metres_per_radian, lengths),
            torch.cat(masks, -1),
        )
        ranks = _ranks(torch.cat(norms, -1), real)
        if count is None:
            kept = ranks < _share(0.0 if fraction is None else fraction, real)
        else:
            kept = ranks < count
        flat = torch.cat(levels, -2) * kept.unsqueeze(-1)
        edited.append(as_details(_split_like(flat, -2, levels), piece))
    return from_pieces(edited, pyramid, channel_axis)


def enhance(
    pyramid: Pyramid,
    fraction: float = 0.2,
    gain: float = 1.4,
    manifold: Manifold = None,
    metres_per_radian: float = _PAPER_WEIGHT,
    lengths: Tensor | None = None,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> Pyramid:
    """Multiply the largest `fraction` of each level's details (rounded down) by `gain`.

    No detail is raised beyond the injectivity radius, where it would wrap around.
    """
    if not 0 <= gain < math.inf:
        raise ValueError(f"gain must be finite and not negative, got {gain}")
    edited: list[list[Tensor]] = []
    for piece in pieces_of(pyramid, manifold, time_axis, channel_axis):
        anatomy, (levels, masks) = piece.anatomy, real_details(piece, lengths)
        for place, norms in enumerate(_norms(piece, levels, manifold, metres_per_radian, lengths)):
            gains, level = torch.full_like(norms, gain), levels[place]
            if anatomy.radius < math.inf:
                turn = level[..., 3:] if anatomy.has_position else level
                angles = smooth_norm(turn.square().sum(-1), 1e-12)
                gains = gains.minimum((0.999 * anatomy.radius / angles).clamp_min(1))
            chosen = _ranks(norms, masks[place]) < _share(fraction, masks[place])
            levels[place] = level * torch.where(chosen, gains, 1.0).unsqueeze(-1)
        edited.append(as_details(levels, piece))
    return from_pieces(edited, pyramid, channel_axis)


def shrink(
    pyramid: Pyramid,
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
    edited: list[list[Tensor]] = []
    for piece in pieces_of(pyramid, manifold, time_axis, channel_axis):
        levels = real_details(piece, lengths)[0]
        norms = _norms(piece, levels, manifold, metres_per_radian, lengths)
        limits = _limits(threshold, len(levels), norms[0])
        for place, norm in enumerate(norms):
            above = norm > limits[place]
            ratio = torch.where(above, limits[place], 0.0) / torch.where(above, norm, 1.0)
            lost = ratio if mode == "soft" else ratio.square() if mode == "garrote" else 0 * ratio
            levels[place] = levels[place] * (above * (1 - lost)).unsqueeze(-1)
        edited.append(as_details(levels, piece))
    return from_pieces(edited, pyramid, channel_axis)


def flatten(
    pyramid: Pyramid,
    manifold: Manifold = None,
    lengths: Tensor | None = None,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> Tensor:
    """All details as one tensor: the levels, coarsest first, joined along time."""
    piece = _whole(pyramid, manifold, time_axis, channel_axis)
    details = as_details(real_details(piece, lengths)[0], piece)
    return channels_back(torch.cat(details, piece.anatomy.time), channel_axis)


def unflatten(
    flat: Tensor,
    like: Pyramid,
    manifold: Manifold = None,
    lengths: Tensor | None = None,
    time_axis: int | None = None,
    channel_axis: int | None = None,
) -> Pyramid:
    """The inverse of `flatten`. The coarse points, and the sizes of the levels, are from `like`."""
    (coarse, details), anatomy = _whole(like, manifold, time_axis, channel_axis)
    rows, expected = channels_last(flat, channel_axis), list(details[0].shape)
    expected[anatomy.time] = sum([detail.shape[anatomy.time] for detail in details])
    if list(rows.shape) != expected:
        raise ValueError(
            f"flat must have the shape {expected} to fit the pyramid, got {list(rows.shape)}"
        )
    piece = Piece(Pyramid(coarse, _split_like(rows, anatomy.time, details)), anatomy)
    return from_pieces([as_details(real_details(piece, lengths)[0], piece)], like, channel_axis)


def _whole(
    pyramid: Pyramid, manifold: Manifold, time_axis: int | None, channel_axis: int | None
) -> Piece:
    """For edits that measure nothing. To those a layout is flat, and need not be named."""
    is_flat = len(layout_terms(manifold)) > 0
    if manifold is None and len(pyramid[1]) > 0 and pyramid[0].dim() == pyramid[1][-1].dim():
        axis = -1 if channel_axis is None else channel_axis
        is_flat = pyramid[0].shape[axis] > pyramid[1][-1].shape[axis]
    if is_flat:
        return pieces_of(pyramid, "euclidean", time_axis, channel_axis)[0]
    return pieces_of(pyramid, manifold, time_axis, channel_axis)[0]


def _norms(
    piece: Piece,
    levels: list[Tensor],
    manifold: Manifold,
    metres_per_radian: float,
    lengths: Tensor | None,
) -> list[Tensor]:
    pyramid, anatomy = piece
    if not 0 <= metres_per_radian < math.inf:
        raise ValueError(
            f"metres_per_radian must be finite and not negative, got {metres_per_radian}"
        )
    if not torch.jit.is_scripting():
        if not (manifold is None or isinstance(manifold, str)):
            real = Pyramid(pyramid.coarse, as_details(levels, piece))
            stationary = is_stationary(pyramid, anatomy.time)
            squares = varying_squares(real, manifold, anatomy.time, lengths, stationary)
            if squares is not None:
                return [exact_norm(square) for square in squares]
    if anatomy.has_position:
        return [
            exact_norm(
                d[..., :3].square().sum(-1) + (metres_per_radian * d[..., 3:]).square().sum(-1)
            )
            for d in levels
        ]
    return [anatomy.angle_scale * exact_norm(level.square().sum(-1)) for level in levels]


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
