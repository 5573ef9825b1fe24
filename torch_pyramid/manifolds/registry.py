"""The one list of named manifolds, and the way from what a user passes to a `Geometry`."""

from collections.abc import Callable
from typing import NamedTuple

from torch_pyramid._geoopt import geoopt
from torch_pyramid._options import require_choice
from torch_pyramid.manifolds.angles import AngleGeometry
from torch_pyramid.manifolds.base import GeometricManifold
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.poses import PoseGeometry, SE3Geometry
from torch_pyramid.manifolds.rotations import (
    ColumnsGeometry,
    InterleavedGeometry,
    QuaternionGeometry,
    RotationVectorGeometry,
    ScalarFirstGeometry,
    SixDGeometry,
    SO3Geometry,
)
from torch_pyramid.manifolds.spd import SPDGeometry
from torch_pyramid.manifolds.sphere import SphereGeometry
from torch_pyramid.manifolds.stock import StockGeometry, accurate_twin


class Named(NamedTuple):
    """A geometry, and its twins as `module.name` in `transform/kernels/cpu` and `gpu`."""

    geometry: Callable[[], Geometry]
    cpu: str
    gpu: str | None


# A `.pyr` file names its manifold by its place here, so new ones go at the end.
MANIFOLDS = {
    named.geometry().name: named
    for named in (
        Named(Geometry, "space.Space", "vectors.vectors"),
        Named(QuaternionGeometry, "rotations.Quaternions", "rotations.quaternions"),
        Named(SO3Geometry, "rotations.RotationMatrices", "rotations.matrices"),
        Named(PoseGeometry, "poses.Poses", "poses.poses"),
        Named(SE3Geometry, "poses.PoseMatrices", "poses.pose_matrices"),
        Named(SphereGeometry, "sphere.Sphere", "sphere.directions"),
        Named(SPDGeometry, "spd.SPD", None),
        Named(ScalarFirstGeometry, "rotations.ScalarFirstQuaternions", "rotations.scalar_first"),
        Named(RotationVectorGeometry, "rotations.RotationVectors", "rotations.rotation_vectors"),
        Named(SixDGeometry, "rotations.RowPairs", "rotations.row_pairs"),
        Named(ColumnsGeometry, "rotations.ColumnPairs", "rotations.column_pairs"),
        Named(InterleavedGeometry, "rotations.InterleavedPairs", "rotations.interleaved_pairs"),
        Named(AngleGeometry, "angles.Angles", "vectors.angles"),
    )
}


def _facts(g: Geometry) -> tuple[str, int, int, bool, float, float, int, int]:
    """The last two are the sizes of a point's axes and of a detail, or 3 where those are free."""
    point, detail = (3 if shape[0] < 0 else shape[0] for shape in (g.point_shape, g.detail_shape))
    return (
        g.name,
        g.point_rank,
        g.detail_rank,
        g.has_position,
        g.angle_scale,
        g.radius,
        point,
        detail,
    )


# As plain tuples, which TorchScript can read.
FACTS = tuple(_facts(named.geometry()) for named in MANIFOLDS.values())


def is_layout(name: str) -> bool:
    return "+" in name or len(name.split()) > 1


def resolve_geometry(manifold: "str | geoopt.Manifold") -> Geometry:
    """The geometry of a manifold's name, or of a geoopt manifold."""
    if isinstance(manifold, str) and is_layout(manifold):
        raise ValueError(
            f"this takes one manifold, and no layout such as {manifold!r}; pass each part alone"
        )
    if not isinstance(manifold, geoopt.Manifold):
        require_choice("manifold", manifold, MANIFOLDS)
        return MANIFOLDS[manifold].geometry()
    manifold = accurate_twin(manifold)
    if isinstance(manifold, GeometricManifold):
        return manifold.geometry
    if isinstance(manifold, geoopt.Euclidean) and manifold.ndim <= 1:
        return Geometry()
    return StockGeometry(manifold)
