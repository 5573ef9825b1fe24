"""Matrix Wiener filters on details that are scaled to unit noise, as streams `(d, ..., T)`.

The local covariance of the details says along which axes there is motion. A knee bends about one
axis only, so its noise about the other two goes altogether.
"""

import torch
from torch import Tensor
from torch.nn import functional

from torch_pyramid.denoising.streams import apply, outer, ridge_inverse, upsampled, window_sum


def _pooled(planes: Tensor) -> Tensor:
    """Means of blocks of four samples: wide windows need no finer steps."""
    rows = functional.pad(planes, [0, 3]).unsqueeze(0).flatten(0, -2).unsqueeze(0)
    pooled = functional.avg_pool1d(rows, 4)
    return pooled.reshape(list(planes.shape[:-1]) + [pooled.shape[-1]])


def wide_covariance(vectors: Tensor, inside: Tensor) -> Tensor:
    """The covariance around every fourth sample: a blend of windows reaching 30 and 125 samples."""
    sums, weights = _pooled(outer(vectors * inside)), _pooled(inside)
    near = window_sum(sums, 3) / window_sum(weights, 3).clamp_min(1e-6)
    far = window_sum(sums, 5) / window_sum(weights, 5).clamp_min(1e-6)
    return 0.4 * near + 0.6 * far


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


def refined_estimate(vectors: Tensor, pilot: Tensor, inside: Tensor) -> Tensor:
    """Shrink noisy details again, now following the quick changes of a `pilot` estimate."""
    near = window_sum(outer(pilot * inside), 2) / window_sum(inside, 2).clamp_min(1e-6)
    far = upsampled(wide_covariance(pilot, inside), vectors.shape[-1], 4)
    return vectors - apply(ridge_inverse(torch.lerp(near, far, 0.35) / 0.6), vectors)
