"""What can be said of the CPU's kernels without importing Numba, which takes a second."""

from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.kernels.cpu import disk
from torch_pyramid.transform.kernels.path import Need, Path
from torch_pyramid.transform.plan import Plan

NAME = "Numba"
WORTH_COMPILING = 3000
# Numba compiles anew for each length of a tuple, so the parts are filled up to a multiple of this.
PARTS = 10
# More levels halve a million samples to one, and would only lengthen the compile.
_MOST_LEVELS = 19
# Beyond this size, LAPACK decomposes a matrix faster than the kernels' Jacobi sweeps.
_LARGEST_SPD = 12
# The reference takes as long for these as it does to launch the operations of a call.
_NUMBERS_PER_CALL = 50_000


def serves(plan: Plan, x: Tensor, levels: int) -> bool:
    fits = plan.manifold != "spd" or x.shape[-1] <= _LARGEST_SPD
    return fits and x.is_cpu and plan.mean == "tangent" and levels <= _MOST_LEVELS


def need(plan: Plan, x: Tensor, levels: int, adjoint: bool) -> Need:
    return Need(NAME, plan.manifold, x.dtype, x.device, adjoint, levels // PARTS)


def work(geometry: Geometry, x: Tensor, adjoint: bool) -> float:
    """A window mean takes a logarithm for every tap, and one of matrices an eigendecomposition."""
    effort = 1 if geometry.is_group else 10**geometry.point_rank
    return (3 if adjoint else 1) * (1 + effort * x.numel() / _NUMBERS_PER_CALL)


def is_on_disk(need: Need) -> bool:
    return disk.holds(need.label)


def load(need: Need, geometry: Geometry, plan: Plan) -> Path:
    from torch_pyramid.transform.kernels.cpu.driver import NumbaPath

    return NumbaPath(need, geometry, plan)
