"""How a sequence continues beyond its ends, and what its padding holds. Time is the last axis."""

import torch
from torch import Tensor

from torch_pyramid._runtime import is_traced

BOUNDARIES = ("geodesic", "constant", "reflect", "periodic")


def take(samples: Tensor, index: Tensor) -> Tensor:
    """The samples at `index`, which is shared `(n,)` or one row for each sequence `(..., n)`."""
    return samples.gather(-1, index.expand(list(samples.shape[:-1]) + [index.shape[-1]]))


def evens(samples: Tensor) -> Tensor:
    """Every second sample. A tracer gets indices: it would tie a view to an even length."""
    if is_traced():
        return take(samples, torch.arange(0, samples.shape[-1], 2, device=samples.device))
    return samples[..., ::2]


def alternate(phases: Tensor, count: int) -> Tensor:
    """From even and odd samples `(..., 2, n)` to the first `count` of all. See `evens`."""
    if is_traced():
        places = torch.arange(count, device=phases.device)
        even, odd = take(phases, places // 2).unbind(-2)
        return torch.where(places % 2 == 0, even, odd)
    return phases.transpose(-2, -1).flatten(-2).narrow(-1, 0, count)


def looked_up(lengths: Tensor | None, longest: int) -> Tensor | None:
    """The same lengths. One outside `1..longest` is an index error, even in a graph."""
    if lengths is None:
        return None
    index = torch.where(lengths < 1, longest, lengths - 1).flatten()
    return (torch.arange(longest, device=lengths.device) + 1).gather(0, index).view_as(lengths)


def last_index(samples: Tensor, lengths: Tensor | None) -> Tensor:
    """The index of each sequence's last sample, shaped to broadcast against positions."""
    if lengths is None:
        return torch.full((1,), samples.shape[-1] - 1, dtype=torch.long, device=samples.device)
    return lengths - 1


def boundary_index(positions: Tensor, last: Tensor, boundary: str) -> Tensor:
    """The sample of `0..last` that stands at each position.

    `"geodesic"` mirrors like `"reflect"`; the caller then turns the mirrored stretches around.
    """
    if boundary == "constant":
        return positions.clamp_min(0).minimum(last)
    if boundary == "periodic":
        return positions.remainder(last + 1)
    return last - (positions.remainder((2 * last).clamp_min(1)) - last).abs()


def sources(
    first: int, stop: int, samples: Tensor, lengths: Tensor | None, boundary: str
) -> Tensor:
    """`boundary_index` from `first` to `stop`. Plain numbers halve the operations of a mirror."""
    if lengths is None and boundary in ["geodesic", "reflect"] and not is_traced():
        last = samples.shape[-1] - 1
        shifted = torch.arange(first + last, stop + last, device=samples.device)
        return (shifted.remainder(max(2 * last, 1)) - last).abs()
    positions = torch.arange(first, stop, device=samples.device)
    return boundary_index(positions, last_index(samples, lengths), boundary)


def repeat_last(samples: Tensor, lengths: Tensor | None) -> Tensor:
    """Replace each sequence's padding by its last sample."""
    if lengths is None:
        return samples
    positions = torch.arange(samples.shape[-1], device=samples.device)
    return take(samples, positions.minimum(lengths - 1))


def zero_padding(samples: Tensor, lengths: Tensor | None) -> Tensor:
    """Replace each sequence's padding by zeros."""
    if lengths is None:
        return samples
    positions = torch.arange(samples.shape[-1], device=samples.device)
    return samples.masked_fill(positions >= lengths, 0.0)


def level_lengths(lengths: Tensor | None, depth: int, stationary: bool) -> Tensor | None:
    """The lengths of the level that lies `depth` below the finest."""
    return lengths if stationary else halved(lengths, depth)


def halved(lengths: Tensor | None, times: int = 1) -> Tensor | None:
    """The lengths that many levels down."""
    return None if lengths is None else (lengths + (1 << times) - 1) // (1 << times)
