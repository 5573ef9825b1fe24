"""Matrix Wiener filters on details that are scaled to unit noise, as quantities `(d, ..., T)`.

The local covariance of the details says along which axes there is motion. A knee bends about one
axis only, so its noise about the other two goes altogether.
"""

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.denoising.quantities import (
    block_mean,
    local_mean,
    weighted_mean,
    window_sum,
    with_weights,
)
from torch_pyramid.transform.boundary import take


def wide_covariance(vectors: Tensor, inside: Tensor) -> Tensor:
    """The covariance around every fourth sample: a blend of windows reaching 30 and 125 samples."""
    size, weighted = vectors.shape[0], with_weights(outer(vectors).flatten(0, 1), inside)
    sums = block_mean(functional.pad(weighted, [0, 3]), 4, 4)
    near, far = weighted_mean(window_sum(sums, 3)), weighted_mean(window_sum(sums, 5))
    return torch.lerp(near, far, 0.6).unflatten(0, (size, size))


def noise_part(vectors: Tensor, covariance: Tensor) -> Tensor:
    """What a Wiener filter takes away, given the signal's `wide_covariance`."""
    return apply(upsampled(ridge_inverse(covariance), vectors.shape[-1], 4), vectors)


def first_estimate(vectors: Tensor, inside: Tensor, covariance: Tensor) -> Tensor:
    """Shrink noisy details, given their own `wide_covariance`.

    That covariance holds the noise too, so the first pass is strict. The second takes the
    signal's covariance from the first, which sends axes that hold only noise to zero.
    """
    strict = vectors - noise_part(vectors, covariance / 4)
    return vectors - noise_part(vectors, wide_covariance(strict, inside))


def upsampled(values: Tensor, count: int, factor: int) -> Tensor:
    """Repeat each sample `factor` times, to `count` samples in all."""
    return take(values, torch.arange(count, device=values.device) // factor)


def local_covariance(quantities: Tensor, weights: Tensor) -> Tensor:
    """The mean outer product within three samples, `(d, d, ...)`."""
    size = quantities.shape[0]
    return local_mean(outer(quantities).flatten(0, 1), weights, 2).unflatten(0, (size, size))


def outer(quantities: Tensor) -> Tensor:
    """Each vector's outer product, `(d, d, ...)`."""
    return quantities.unsqueeze(1) * quantities.unsqueeze(0)


def apply(matrices: Tensor, quantities: Tensor) -> Tensor:
    """Matrices `(d, d, ...)` times vectors `(d, ...)`."""
    return (matrices * quantities.unsqueeze(0)).sum(1)


def ridge_inverse(covariance: Tensor) -> Tensor:
    """`(C + I)⁻¹` for positive semi-definite `(d, d, ...)`.

    The ridge grows where C is so large that rounding would swamp it.
    """
    size = covariance.shape[0]
    eye = torch.eye(size, dtype=covariance.dtype, device=covariance.device)
    eye = eye.reshape([size, size] + [1] * (covariance.dim() - 2)).expand_as(covariance)
    ridge = 1 + 1e-4 * (covariance * eye).sum([0, 1])
    # Eliminating A from [[A, I], [I, 0]] leaves -A⁻¹. On values that beats a batched solver.
    top = torch.cat([covariance / ridge + eye, eye], 1)
    table = torch.cat([top, torch.cat([eye, torch.zeros_like(eye)], 1)])
    for _ in range(size):
        column = table[1:, :1]
        table = torch.addcmul(table[1:, 1:], column, column.transpose(0, 1) / table[0, 0], value=-1)
    return table / -ridge
