"""Generated motion, for training and trying things without recordings."""

import torch
from torch import Tensor

from torch_pyramid._options import require_choice, require_integer
from torch_pyramid._runtime import on_the_cpu
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import MANIFOLDS, resolve_geometry


def generate_motion(manifold: str, count: int = 1, length: int = 1024, seed: int = 0) -> Tensor:
    """Smooth random curves `(count, length, *point)` in float64, like a hand's motion at 100 Hz.

    Each mixes slow sweeps with bursts of quicker motion. Vectors and matrices have size 3.

    Args:
        manifold: The name of a manifold.
        count: The number of curves.
        length: The samples in each.
        seed: Settles the curves.

    Returns:
        `(count, length, *point)` in float64.

    Raises:
        ValueError: For an unknown manifold.

    Example:
        >>> training.generate_motion("so3", count=2, length=50).shape
        torch.Size([2, 50, 3, 3])
    """
    require_integer("count", count, 1)
    require_integer("length", length, 1)
    require_choice("manifold", manifold, MANIFOLDS)
    device = torch.get_default_device()
    with on_the_cpu():  # the same curves on every device
        motion = _curves(resolve_geometry(manifold), count, length, seed)
    return motion.to(device)


def _curves(geometry: Geometry, count: int, length: int, seed: int) -> Tensor:
    generator = torch.Generator().manual_seed(seed)
    start = geometry.origin(torch.zeros(3, dtype=torch.float64))[..., None, None]
    shape = (*geometry.log(start, start).shape[:-2], count, 1)

    def uniform(*size: int) -> Tensor:
        return torch.rand(size, generator=generator, dtype=torch.float64)

    def wave(cycles: Tensor) -> Tensor:
        return torch.sin(2 * torch.pi * (cycles * torch.arange(length) + uniform(*cycles.shape)))

    tempo = 2 ** (2 * uniform(count, 1) - 1)
    burst = torch.sigmoid(4 * wave(0.002 * (1 + uniform(count, 1))))
    tangent = torch.zeros(*shape[:-1], length, dtype=torch.float64)
    for octave in range(6):
        size = 0.5 * 3.0**-octave * (0.3 + uniform(*shape)) * (burst if octave > 2 else 1)
        tangent += size * wave(tempo * 0.0008 * 2**octave * (0.7 + 0.6 * uniform(*shape)))
    origin = geometry.exp(start, 0.5 * torch.randn(shape, generator=generator, dtype=torch.float64))
    return geometry.unpack(geometry.exp(origin, tangent)).contiguous()
