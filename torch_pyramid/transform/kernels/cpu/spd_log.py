"""Covariances in the log-Euclidean metric: a vector space, once they are packed."""

from torch_pyramid.transform.kernels.cpu.decorators import Rows
from torch_pyramid.transform.kernels.cpu.matrices import (
    EXP,
    LOG,
    function,
    function_adjoint,
    symmetric,
)
from torch_pyramid.transform.kernels.cpu.space import Space
from torch_pyramid.transform.kernels.cpu.spd import SPD


class LogEuclidean(Space):
    def pack(self, x: Rows) -> Rows:
        return symmetric(function(symmetric(x), LOG))

    def pack_adjoint(self, x: Rows, back: Rows) -> Rows:
        return symmetric(function_adjoint(symmetric(x), LOG, symmetric(back)))

    def unpack(self, points: Rows) -> Rows:
        return symmetric(function(symmetric(points), EXP))

    def unpack_adjoint(self, points: Rows, back: Rows) -> Rows:
        return symmetric(function_adjoint(symmetric(points), EXP, symmetric(back)))

    is_doubtful = SPD.is_doubtful
