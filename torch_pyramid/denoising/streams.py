"""Tangent data as *streams* `(d, G, N, T)`: G groups of d components that share one unit.

A pose has two streams, position and rotation, each with its own noise. Other manifolds have one,
unless they have so many components that each is better treated alone.
"""

import torch
from torch import Tensor

from torch_pyramid.transform.boundary import take


def to_streams(tangent: Tensor, rank: int, has_position: bool) -> Tensor:
    """From planes with `rank` component axes."""
    flat = tangent.flatten(0, rank - 1)
    if has_position:
        return flat.unflatten(0, (2, 3)).transpose(0, 1)
    return flat.unsqueeze(1 if flat.shape[0] <= 9 else 0)


def from_streams(streams: Tensor, like: Tensor) -> Tensor:
    """Back to planes shaped like `like`."""
    return streams.transpose(0, 1).reshape(like.shape)


def shifted(planes: Tensor, offset: int) -> Tensor:
    """The sample `offset` places later, and zero beyond the ends."""
    count = planes.shape[-1]
    padded = torch.nn.functional.pad(planes, [max(-offset, 0), max(offset, 0)])
    return padded[..., max(offset, 0) : max(offset, 0) + count]


def upsampled(planes: Tensor, count: int, factor: int) -> Tensor:
    """Repeat each sample `factor` times, to `count` samples in all."""
    return take(planes, torch.arange(count, device=planes.device) // factor)


def window_sum(planes: Tensor, doublings: int) -> Tensor:
    """The sum under a triangular window that reaches `2^doublings - 1` samples to either side.

    Built from shifted sums: a running total would lose float32 digits on long sequences.
    """
    reach = (1 << doublings) - 1
    total = torch.nn.functional.pad(planes, [reach, reach])
    for step in range(2 * doublings):
        width = 1 << (step // 2)
        total = total[..., width:] + total[..., :-width]
    return total


def local_mean(planes: Tensor, weights: Tensor, doublings: int) -> Tensor:
    """The weighted mean under the window of `window_sum`; 0 where it holds no weight."""
    return window_sum(planes * weights, doublings) / window_sum(weights, doublings).clamp_min(1e-6)


def outer(streams: Tensor) -> Tensor:
    """Each vector's outer product, `(d, d, ...)`."""
    return streams.unsqueeze(1) * streams.unsqueeze(0)


def apply(matrices: Tensor, streams: Tensor) -> Tensor:
    """Matrices `(d, d, ...)` times vectors `(d, ...)`."""
    return (matrices * streams.unsqueeze(0)).sum(1)


def ridge_inverse(covariance: Tensor) -> Tensor:
    """`(C + I)⁻¹` for positive semi-definite `(d, d, ...)`.

    The ridge grows where C is so large that rounding would swamp it.
    """
    size = covariance.shape[0]
    trace = covariance[0, 0]
    for axis in range(1, size):
        trace = trace + covariance[axis, axis]
    ridge = 1 + 1e-4 * trace
    eye = torch.eye(size, dtype=covariance.dtype, device=covariance.device)
    matrix = covariance / ridge + eye.reshape([size, size] + [1] * trace.dim())
    if size != 3:
        inverse = torch.linalg.inv(matrix.movedim([0, 1], [-2, -1]))
        return inverse.movedim([-2, -1], [0, 1]) / ridge
    # Elimination on planes: faster than a batched solver, and ONNX has none.
    a, b, c, _, d, e, _, _, f = matrix.flatten(0, 1).unbind(0)
    p, q = b / a, c / a
    second = d - p * b
    r = (e - p * c) / second
    zz = 1 / (f - q * c - r * r * second)
    s = p * r - q
    xz, yz = s * zz, -r * zz
    xy = -p / second - r * xz
    entries = [1 / a + p * p / second + s * xz, xy, xz, xy, 1 / second - r * yz, yz, xz, yz, zz]
    return torch.stack(entries).unflatten(0, (3, 3)) / ridge
