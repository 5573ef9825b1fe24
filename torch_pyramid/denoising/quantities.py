"""Tangent data as *quantities* `(d, G, N, T)`: G groups of d components that share one unit.

A pose has two quantities, position and rotation, each with its own noise. Other manifolds have one,
unless they have so many components that each is better treated alone.
"""

import torch
from torch import Tensor
from torch.nn import functional


def to_quantities(tangent: Tensor, rank: int, has_position: bool) -> Tensor:
    """From a packed tangent with `rank` component axes."""
    flat = tangent.flatten(0, rank - 1)
    if has_position:
        return flat.unflatten(0, (2, 3)).transpose(0, 1)
    return flat.unsqueeze(1 if flat.shape[0] <= 9 else 0)


def from_quantities(quantities: Tensor, like: Tensor) -> Tensor:
    """Back to a packed tangent shaped like `like`."""
    return quantities.transpose(0, 1).reshape(like.shape)


def shifted(values: Tensor, offset: int) -> Tensor:
    """The sample `offset` places later, and zero beyond the ends."""
    padded = functional.pad(values, [max(-offset, 0), max(offset, 0)])
    return padded[..., offset:] if offset >= 0 else padded[..., :offset]


def window_sum(values: Tensor, doublings: int) -> Tensor:
    """The sum under a triangular window that reaches `2^doublings - 1` samples to either side.

    No running total is used: it would lose float32 digits on long sequences.
    """
    width = 1 << doublings
    total = functional.pad(values, [width - 1, width - 1])
    if not torch.jit.is_scripting():
        if torch.compiler.is_compiling():  # slower to run, but two nodes in place of dozens
            return block_mean(block_mean(total, width, 1), width, 1) * width**2
    for step in range(2 * doublings):
        half = 1 << (step // 2)
        total = total[..., half:] + total[..., :-half]
    return total


def block_mean(values: Tensor, width: int, stride: int) -> Tensor:
    """The means of `width` samples, for values with at least three axes."""
    means = functional.avg_pool1d(values.flatten(0, -3), [width], [stride])
    return means.reshape(list(values.shape[:-1]) + [means.shape[-1]])


def with_weights(values: Tensor, weights: Tensor) -> Tensor:
    """Weighted values `(c, ...)`, and the weights as one more, to be summed alike."""
    return torch.cat([values * weights, weights.expand_as(values[:1])])


def weighted_mean(sums: Tensor) -> Tensor:
    """From sums of `with_weights` to means; 0 where there is no weight."""
    return sums[:-1] / sums[-1:].clamp_min(1e-6)


def local_mean(values: Tensor, weights: Tensor, doublings: int) -> Tensor:
    """The weighted mean of values `(c, ...)` under the window of `window_sum`."""
    return weighted_mean(window_sum(with_weights(values, weights), doublings))


def length_of(quantities: Tensor) -> Tensor:
    """The length of each vector."""
    return quantities.square().sum(0).sqrt()


def median_of(values: Tensor) -> Tensor:
    """Along time, without NaN. `nanmedian` raises on CUDA under deterministic algorithms."""
    return values.nanquantile(0.5, -1, interpolation="lower")
