"""The velocity and the acceleration of a spline, in the frame of a detail at each point."""

from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.sampling.spline import Cubic

# Of an interval. In float64, differences over five points then leave about ten digits.
_STEP = 1 / 64
_WEIGHTS = {1: (2 / 3, -1 / 12), 2: (4 / 3, -1 / 12)}  # for one and two steps ahead


def rate_of_change(geometry: Geometry, cubic: Cubic, derivative: int) -> Tensor:
    """Per second, or per second squared. The acceleration is zero along a geodesic."""
    if geometry.is_group and not geometry.is_rotation:
        return cubic.tangent(derivative) / cubic.seconds**derivative
    # The ways from a point to those beside it are normal coordinates, whose plain derivatives are
    # the velocity and the covariant acceleration. A cubic carries on smoothly beyond its interval.
    exact = Cubic(*(part.double() for part in cubic))
    here = exact.points(geometry)

    def way(steps: int) -> Tensor:
        beside = exact._replace(share=exact.share + steps * _STEP).points(geometry)
        return geometry.difference(here, beside)

    total = sum(
        weight * (way(steps) + (-1) ** derivative * way(-steps))
        for steps, weight in enumerate(_WEIGHTS[derivative], 1)
    )
    return (total / (_STEP * exact.seconds) ** derivative).to(cubic.start.dtype)
