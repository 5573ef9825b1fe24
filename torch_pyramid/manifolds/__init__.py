"""Geometry: `geoopt.Manifold` subclasses that stay accurate for small steps. Knows no filter."""

from torch_pyramid.manifolds.poses import SE3, Pose
from torch_pyramid.manifolds.rotations import SO3, UnitQuaternion
from torch_pyramid.manifolds.spd import SPD
from torch_pyramid.manifolds.sphere import Sphere

__all__ = ["SE3", "SO3", "SPD", "Pose", "Sphere", "UnitQuaternion"]
