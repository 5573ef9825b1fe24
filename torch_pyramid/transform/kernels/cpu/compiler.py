"""What can be said of the CPU's kernels without importing Numba, which takes a second."""

from torch import Tensor

from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.registry import MANIFOLDS
from torch_pyramid.transform.kernels.backend import PARTS, Backend, Variant
from torch_pyramid.transform.kernels.cpu import disk
from torch_pyramid.transform.spec import PyramidSpec

NAME = "Numba"
WORTH_COMPILING = 3000
# More levels halve a million samples to one, and would only lengthen the compile.
_MOST_LEVELS = 19
# The reference takes as long for these as it does to launch the operations of a call.
_NUMBERS_PER_CALL = 50_000


def serves(spec: PyramidSpec, x: Tensor, levels: int) -> bool:
    kind = MANIFOLDS[spec.manifold]
    fits = kind.cpu_kernels is not None and kind.cpu_sizes[0] <= x.shape[-1] <= kind.cpu_sizes[1]
    return fits and x.is_cpu and spec.mean == "tangent" and levels <= _MOST_LEVELS


def variant(spec: PyramidSpec, x: Tensor, levels: int, adjoint: bool) -> Variant:
    return Variant(NAME, spec.manifold, x.dtype, x.device, adjoint, levels // PARTS)


def work(geometry: Geometry, x: Tensor, adjoint: bool) -> float:
    """A window mean takes a logarithm for every tap, and one of matrices an eigendecomposition."""
    effort = 1 if geometry.is_group else 10**geometry.point_rank
    return (3 if adjoint else 1) * (1 + effort * x.numel() / _NUMBERS_PER_CALL)


def is_on_disk(variant: Variant) -> bool:
    return disk.has_code(variant.label)


def load(variant: Variant, geometry: Geometry, spec: PyramidSpec) -> Backend:
    from torch_pyramid.transform.kernels.cpu.backend import NumbaBackend

    return NumbaBackend(variant, geometry, spec)
