"""Covariances in the log-Euclidean metric: flat vectors, once their logarithms are taken."""

from torch import Tensor

from torch_pyramid.manifolds.geometry import Fault, Geometry, components_first, components_last
from torch_pyramid.manifolds.spd import SPDGeometry, covariance_faults
from torch_pyramid.manifolds.spectra import matrix_function


class LogEuclideanGeometry(Geometry):
    """A packed point is the matrix's logarithm, and a detail is a difference of two of those."""

    name = "spd_log"
    layout = "(..., T, n, n)"
    is_covariance = True
    needs_float64 = True
    boundary = "reflect"  # carried on, noisy covariances become all but singular
    exports = ("torchscript", "pt2")  # ONNX has no eigendecomposition
    cpu_kernels, cpu_sizes = "spd_log.LogEuclidean", SPDGeometry.cpu_sizes

    def __init__(self) -> None:
        super().__init__((-1, -1), (-1, -1))

    def pack(self, x: Tensor) -> Tensor:
        return components_first(matrix_function(x, "log"), 2).to(x.dtype).contiguous()

    def unpack(self, points: Tensor) -> Tensor:
        return matrix_function(components_last(points, 2), "exp").to(points.dtype)

    def from_chart(self, numbers: Tensor, size: int) -> Tensor:
        return numbers.unflatten(0, (size, size))

    def faults(self, x: Tensor) -> list[Fault]:
        return covariance_faults(x)
