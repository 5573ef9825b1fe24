"""How a sequence continues beyond its ends. Time is the last axis throughout."""

import functools

import torch
from torch import Tensor

from torch_pyramid._modes import is_concrete

BOUNDARIES = ("geodesic", "constant", "reflect", "periodic")


def take(planes: Tensor, index: Tensor) -> Tensor:
    """The samples at `index`, which is shared `(n,)` or one row for each sequence `(..., n)`."""
    return planes.gather(-1, index.expand(list(planes.shape[:-1]) + [index.shape[-1]]))


def take_around(inner: Tensor, planes: Tensor, index: Tensor, start: int) -> list[Tensor]:
    """`take` in three parts, if it is known to give `inner` from `start` on. Gathering is slow."""
    stop = min(start + inner.shape[-1], len(index))
    return [take(planes, index[:start]), inner[..., : stop - start], take(planes, index[stop:])]


def head(planes: Tensor, count: int) -> Tensor:
    """The first `count` samples."""
    if not torch.jit.is_scripting():
        if torch.compiler.is_exporting():
            # The exporter cannot prove that a slice such as [:T] of 2·ceil(T / 2) samples fits.
            return take(planes, torch.arange(count, device=planes.device))
    return planes[..., :count]


def interleave(phases: Tensor) -> Tensor:
    """From `(..., phases, n)` to `(..., n · phases)`, for one phase or two."""
    if phases.shape[-2] == 1:
        return phases.squeeze(-2)
    even, odd = phases.unbind(-2)
    return alternate(even, odd)


def alternate(even: Tensor, odd: Tensor) -> Tensor:
    """The samples of two sequences in turn."""
    if not torch.jit.is_scripting():
        if torch.compiler.is_exporting():
            # Merging two axes makes the exporter ask things of n that it cannot prove.
            index = torch.arange(2 * even.shape[-1], device=even.device)
            return take(torch.cat([even, odd], -1), index // 2 + index % 2 * even.shape[-1])
        if is_concrete(even):  # the same memory layout as `stack` gives, three times as fast
            return torch.view_as_real(torch.complex(even, odd)).flatten(-2)
    return torch.stack([even, odd], -1).flatten(-2)


def last_index(planes: Tensor, lengths: Tensor | None) -> Tensor:
    """The index of each sequence's last sample, shaped to broadcast against positions."""
    if lengths is None:
        return torch.full((1,), planes.shape[-1] - 1, dtype=torch.long, device=planes.device)
    return lengths - 1


def fold(positions: Tensor, last: Tensor, boundary: str) -> Tensor:
    """The sample of `0..last` that stands at each position.

    `"geodesic"` folds like `"reflect"`; the caller then turns the mirrored stretches around.
    """
    if boundary == "constant":
        return positions.clamp_min(0).minimum(last)
    if boundary == "periodic":
        return positions.remainder(last + 1)
    return last - (positions.remainder((2 * last).clamp_min(1)) - last).abs()


def walk(
    planes: Tensor, lengths: Tensor | None, start: int, count: int, spacing: int, boundary: str
) -> tuple[Tensor, Tensor]:
    """Indices of `count` places from `start` on, along every `spacing`-th sample and beyond.

    Also gives the direction of the step from each: 1 forwards, -1 where it is mirrored.
    """
    if not torch.jit.is_scripting():
        if lengths is None and is_concrete(planes) and count <= 16384:
            return _remembered_walk(
                planes.shape[-1], start, count, spacing, boundary, planes.dtype, planes.device
            )
    return _walk(last_index(planes, lengths), start, count, spacing, boundary, planes.dtype)


def _walk(
    last: Tensor, start: int, count: int, spacing: int, boundary: str, dtype: torch.dtype
) -> tuple[Tensor, Tensor]:
    index = fold(torch.arange(count + 1, device=last.device) + start, last // spacing, boundary)
    return index[..., :-1] * spacing, (index[..., 1:] - index[..., :-1]).to(dtype)


@functools.lru_cache(maxsize=128)
def _remembered_walk(
    length: int,
    start: int,
    count: int,
    spacing: int,
    boundary: str,
    dtype: torch.dtype,
    device: torch.device,
) -> tuple[Tensor, Tensor]:
    """For short sequences, working out the indices costs as much as using them."""
    with torch.inference_mode(False):
        return _walk(
            torch.tensor([length - 1], device=device), start, count, spacing, boundary, dtype
        )


def hold_last(planes: Tensor, lengths: Tensor | None) -> Tensor:
    """Replace each sequence's padding by its last sample."""
    if lengths is None:
        return planes
    return take(planes, torch.arange(planes.shape[-1], device=planes.device).minimum(lengths - 1))


def zero_padding(planes: Tensor, lengths: Tensor | None) -> Tensor:
    """Replace each sequence's padding by zeros."""
    if lengths is None:
        return planes
    return planes.masked_fill(torch.arange(planes.shape[-1], device=planes.device) >= lengths, 0.0)


def halved(lengths: Tensor | None) -> Tensor | None:
    """The lengths one level down."""
    return None if lengths is None else (lengths + 1) // 2
