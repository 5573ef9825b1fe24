"""Small matrices at every sample of streams `(d, ..., T)`."""

import torch
from torch import Tensor

from torch_pyramid.denoising.streams import local_mean
from torch_pyramid.transform.boundary import take


def upsampled(values: Tensor, count: int, factor: int) -> Tensor:
    """Repeat each sample `factor` times, to `count` samples in all."""
    return take(values, torch.arange(count, device=values.device) // factor)


def local_covariance(streams: Tensor, weights: Tensor) -> Tensor:
    """The mean outer product within three samples, `(d, d, ...)`."""
    size = streams.shape[0]
    return local_mean(outer(streams).flatten(0, 1), weights, 2).unflatten(0, (size, size))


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
