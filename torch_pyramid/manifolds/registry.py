"""From what a user passes as `manifold` to its `Geometry`."""

from collections.abc import Callable

from torch_pyramid._geoopt import geoopt
from torch_pyramid._options import require_choice
from torch_pyramid.manifolds.base import GeometricManifold
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.poses import PoseGeometry, SE3Geometry
from torch_pyramid.manifolds.rotations import (
    QuaternionGeometry,
    RotationVectorGeometry,
    ScalarFirstGeometry,
    SixDGeometry,
    SO3Geometry,
)
from torch_pyramid.manifolds.spd import SPDGeometry
from torch_pyramid.manifolds.sphere import SphereGeometry
from torch_pyramid.manifolds.stock import StockGeometry, accurate_twin

GEOMETRIES: dict[str, Callable[[], Geometry]] = {
    geometry.name: geometry
    for geometry in (
        Geometry,
        SO3Geometry,
        QuaternionGeometry,
        SE3Geometry,
        PoseGeometry,
        SphereGeometry,
        SPDGeometry,
        ScalarFirstGeometry,
        RotationVectorGeometry,
        SixDGeometry,
    )
}


def resolve_geometry(manifold: "str | geoopt.Manifold") -> Geometry:
    """The geometry of a manifold's name, or of a geoopt manifold."""
    if not isinstance(manifold, geoopt.Manifold):
        require_choice("manifold", manifold, GEOMETRIES)
        return GEOMETRIES[manifold]()
    manifold = accurate_twin(manifold)
    if isinstance(manifold, GeometricManifold):
        return manifold.geometry
    if isinstance(manifold, geoopt.Euclidean) and manifold.ndim <= 1:
        return Geometry()
    return StockGeometry(manifold)
