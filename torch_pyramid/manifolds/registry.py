"""The one list of named manifolds, and the way from what a user passes to a `Geometry`."""

from torch_pyramid._geoopt import geoopt
from torch_pyramid._options import require_choice
from torch_pyramid.manifolds.angles import AngleGeometry
from torch_pyramid.manifolds.base import GeometricManifold
from torch_pyramid.manifolds.geometry import EuclideanGeometry, Geometry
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
from torch_pyramid.manifolds.spd_log import LogEuclideanGeometry
from torch_pyramid.manifolds.sphere import SphereGeometry
from torch_pyramid.manifolds.stock import StockGeometry, accurate_twin

# A `.pyr` file names its manifold by its place here, so new ones go at the end.
_GEOMETRIES = (
    EuclideanGeometry,
    QuaternionGeometry,
    SO3Geometry,
    PoseGeometry,
    SE3Geometry,
    SphereGeometry,
    SPDGeometry,
    ScalarFirstGeometry,
    RotationVectorGeometry,
    SixDGeometry,
    ColumnsGeometry,
    InterleavedGeometry,
    AngleGeometry,
    LogEuclideanGeometry,
)
MANIFOLDS: dict[str, type[Geometry]] = {geometry.name: geometry for geometry in _GEOMETRIES}


def _edit_facts(g: Geometry) -> tuple[str, int, int, bool, float, bool]:
    return g.name, g.point_rank, g.detail_rank, g.has_position, g.angle_scale, g.has_angles


def _layout_facts(g: Geometry) -> tuple[str, bool, int, int, int]:
    """The last two are the sizes of a point's axes and of a detail, or 3 where those are free."""
    point, detail = (3 if shape[0] < 0 else shape[0] for shape in (g.point_shape, g.detail_shape))
    return g.name, g.has_channels, g.point_rank, point, detail


# As plain tuples, which TorchScript can read. It cannot build a geometry from a name.
EDIT_FACTS = tuple(_edit_facts(kind()) for kind in _GEOMETRIES)
LAYOUT_FACTS = tuple(_layout_facts(kind()) for kind in _GEOMETRIES if not kind.is_covariance)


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
        return MANIFOLDS[manifold]()
    manifold = accurate_twin(manifold)
    if isinstance(manifold, GeometricManifold):
        return manifold.geometry
    if isinstance(manifold, geoopt.Euclidean) and manifold.ndim <= 1:
        return EuclideanGeometry()
    return StockGeometry(manifold)


def are_forms_of_one(first: Geometry, second: Geometry) -> bool:
    """Whether both are packed alike."""
    alike = first.is_rotation and second.is_rotation and first.has_position == second.has_position
    return alike or first.name == second.name
