"""Matrix Wiener filters on details that are scaled to unit noise, as streams `(d, ..., T)`.

The local covariance of the details says along which axes there is motion. A knee bends about one
axis only, so its noise about the other two goes altogether.
"""

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.denoising.shifted.covariances import apply, outer, ridge_inverse, upsampled
from torch_pyramid.denoising.streams import block_mean, weighted_mean, window_sum, with_weights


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
