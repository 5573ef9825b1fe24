"""Each manifold as streams of rotations and flat vectors, which is all that the codec predicts."""

import torch
from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import MANIFOLDS


def _streams(geometry: Geometry) -> list[tuple[str, str]]:
    if geometry.is_rotation:
        return [("euclidean", "max_distance")] * geometry.has_position + [
            ("quaternion", "max_angle")
        ]
    # The predictions of directions and covariances magnify rounding errors without limit.
    return [("euclidean", "max_angle" if geometry.has_angles else "max_distance")]


# For each manifold, in the order of its number in the file: each stream's kind and its bound.
STREAMS = {name: _streams(kind()) for name, kind in MANIFOLDS.items()}


def stream_sizes(geometry: Geometry, size: int) -> list[int]:
    """The components of each stream, for points whose last axis has this size."""
    flat = 3 if geometry.has_position else size**geometry.point_rank
    return [4 if kind == "quaternion" else flat for kind, _ in STREAMS[geometry.name]]


def worst_errors(geometry: Geometry, first: Tensor, second: Tensor) -> list[float]:
    """The largest error of each stream, in radians or in the manifold's distance."""
    way = geometry.log(first, second).flatten(0, geometry.detail_rank - 1)
    parts = way.split(3) if geometry.has_position else [way]
    return [float(torch.linalg.vector_norm(part, dim=0).max()) for part in parts]
