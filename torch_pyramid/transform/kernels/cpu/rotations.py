"""Rotations in every representation."""

import numpy as np

from torch_pyramid.manifolds.geometry import FAR
from torch_pyramid.transform.kernels.cpu import nearest
from torch_pyramid.transform.kernels.cpu import representations as convert
from torch_pyramid.transform.kernels.cpu import rotation_maps as maps
from torch_pyramid.transform.kernels.cpu.algebra import (
    Vector,
    cross,
    dot,
    dot4,
    quaternion_at,
)
from torch_pyramid.transform.kernels.cpu.decorators import (
    ONE,
    ZERO,
    Real,
    Rows,
    compiled,
    inlined,
    pasted,
)
from torch_pyramid.transform.kernels.cpu.rows import empty
from torch_pyramid.transform.kernels.cpu.space import Space

# A little stricter than the reference's checks, which have the last word.
_SHORTEST, _LONGEST, _SKEW, _FLATTEST = np.array([0.811, 1.209, 0.049, 1e-11], np.float32)
_ORTHONORMAL, _SKEWED_PAIR = np.array([2e-3, 0.1], np.float32)


@compiled
def off_unit_length(x: Rows) -> bool:
    off = False
    for i in range(x.shape[1]):
        squared = dot4(quaternion_at(x, i), quaternion_at(x, i))
        off |= (squared < _SHORTEST) | (squared > _LONGEST)
    return off


@pasted
def any_no_rotation(matrix: Rows) -> bool:
    return nearest.off_orthogonal(matrix, _SKEW)


@compiled
def any_turn_far(first: Rows, second: Rows) -> bool:
    found = False
    for i in range(first.shape[1]):
        cosine = dot4(quaternion_at(first, i), quaternion_at(second, i))
        found |= abs(cosine) < np.cos(FAR / 2)
    return found


@inlined
def _skew(first: Vector, second: Vector) -> Real:
    return abs(dot(first, first) - ONE) + abs(dot(second, second) - ONE) + abs(dot(first, second))


@compiled
def _any_odd_pair(x: Rows, is_interleaved: bool) -> bool:
    """A degenerate one, or one that is orthonormal only in the other order."""
    odd = False
    for i in range(x.shape[1]):
        in_turn = (x[0, i], x[1, i], x[2, i]), (x[3, i], x[4, i], x[5, i])
        interleaved = (x[0, i], x[2, i], x[4, i]), (x[1, i], x[3, i], x[5, i])
        first, second = interleaved if is_interleaved else in_turn
        other = in_turn if is_interleaved else interleaved
        area = cross(first, second)
        odd |= not dot(area, area) > _FLATTEST * dot(first, first) * dot(second, second)
        odd |= (_skew(other[0], other[1]) < _ORTHONORMAL) & (_skew(first, second) > _SKEWED_PAIR)
    return odd


@compiled
def make_signs_continuous(points: Rows, lanes: int) -> None:
    count, any_flip = points.shape[1] - lanes, False
    for i in range(count):
        following = quaternion_at(points, np.uintp(i + lanes))
        any_flip |= dot4(quaternion_at(points, i), following) < ZERO
    for i in range(count if any_flip else 0):
        if dot4(quaternion_at(points, i), quaternion_at(points, np.uintp(i + lanes))) < ZERO:
            for k in range(4):
                points[k, i + lanes] *= -ONE


@pasted
def _from_rows(pairs: Rows) -> Rows:
    return nearest.from_matrix(convert.orthonormalised(pairs))


@pasted
def _from_columns_adjoint(pairs: Rows, back: Rows) -> Rows:
    return convert.orthonormalised_adjoint(pairs, convert.inverted_adjoint(_from_rows(pairs), back))


@pasted
def _to_columns_adjoint(points: Rows, back: Rows) -> Rows:
    return convert.inverted_adjoint(
        points, convert.to_matrix_adjoint(convert.inverted(points), back)
    )


class Quaternions(Space):
    """Every representation is packed as unit xyzw quaternions."""

    def pack(self, x: Rows) -> Rows:
        return convert.normalised(x)

    def pack_adjoint(self, x: Rows, back: Rows) -> Rows:
        return convert.normalised_adjoint(x, back)

    def unpack_adjoint(self, points: Rows, back: Rows) -> Rows:
        return convert.components_adjoint(points, back)

    def is_doubtful(self, x: Rows) -> bool:
        return off_unit_length(x)

    def any_far(self, first: Rows, second: Rows) -> bool:
        return any_turn_far(first, second)

    def make_continuous(self, points: Rows, lanes: int) -> None:
        make_signs_continuous(points, lanes)

    def log(self, base: Rows, point: Rows) -> Rows:
        return maps.between(base, point, empty(3, base.shape[1], base))

    def log_adjoint(self, base: Rows, point: Rows, tangent: Rows, back: Rows) -> tuple[Rows, Rows]:
        return maps.between_adjoint(tangent, back)

    def retraced(self, base: Rows, point: Rows, tangent: Rows) -> Rows:
        return maps.retraced(base, point, tangent)

    def exp(self, base: Rows, tangent: Rows) -> Rows:
        return maps.advance(base, tangent, empty(4, base.shape[1], base))

    def exp_adjoint(self, base: Rows, tangent: Rows, back: Rows) -> tuple[Rows, Rows]:
        return maps.advance_adjoint(tangent, back)


class ScalarFirstQuaternions(Quaternions):
    def pack(self, x: Rows) -> Rows:
        return convert.normalised(convert.rolled(x, 1))

    def pack_adjoint(self, x: Rows, back: Rows) -> Rows:
        return convert.rolled(convert.normalised_adjoint(convert.rolled(x, 1), back), 3)

    def unpack(self, points: Rows) -> Rows:
        return convert.rolled(points, 3)

    def unpack_adjoint(self, points: Rows, back: Rows) -> Rows:
        return convert.components_adjoint(points, convert.rolled(back, 1))


class RotationVectors(Quaternions):
    def pack(self, x: Rows) -> Rows:
        return maps.exp(x)

    def pack_adjoint(self, x: Rows, back: Rows) -> Rows:
        return maps.advance_adjoint(x, back)[1]

    def unpack(self, points: Rows) -> Rows:
        return maps.log(points)

    def unpack_adjoint(self, points: Rows, back: Rows) -> Rows:
        return maps.between_adjoint(maps.log(points), back)[1]

    is_doubtful, make_continuous = Space.is_doubtful, Space.make_continuous


class RotationMatrices(Quaternions):
    def pack(self, x: Rows) -> Rows:
        return nearest.nearest(x)

    def pack_adjoint(self, x: Rows, back: Rows) -> Rows:
        return nearest.nearest_adjoint(x, back)

    def unpack(self, points: Rows) -> Rows:
        return convert.to_matrix(points)

    def unpack_adjoint(self, points: Rows, back: Rows) -> Rows:
        return convert.to_matrix_adjoint(points, back)

    def is_doubtful(self, x: Rows) -> bool:
        return any_no_rotation(x)

    make_continuous = Space.make_continuous


class RowPairs(RotationMatrices):
    def pack(self, x: Rows) -> Rows:
        return _from_rows(x)

    def pack_adjoint(self, x: Rows, back: Rows) -> Rows:
        return convert.orthonormalised_adjoint(x, back)

    def unpack(self, points: Rows) -> Rows:
        return convert.to_matrix(points)[:6]

    def is_doubtful(self, x: Rows) -> bool:
        return _any_odd_pair(x, False)


class ColumnPairs(RowPairs):
    def pack(self, x: Rows) -> Rows:
        return convert.inverted(_from_rows(x))

    def pack_adjoint(self, x: Rows, back: Rows) -> Rows:
        return _from_columns_adjoint(x, back)

    def unpack(self, points: Rows) -> Rows:
        return convert.to_matrix(convert.inverted(points))[:6]

    def unpack_adjoint(self, points: Rows, back: Rows) -> Rows:
        return _to_columns_adjoint(points, back)


class InterleavedPairs(RowPairs):
    def pack(self, x: Rows) -> Rows:
        return convert.inverted(_from_rows(convert.dealt(x, 2)))

    def pack_adjoint(self, x: Rows, back: Rows) -> Rows:
        return convert.dealt(_from_columns_adjoint(convert.dealt(x, 2), back), 3)

    def unpack(self, points: Rows) -> Rows:
        return convert.dealt(convert.to_matrix(convert.inverted(points)), 3)

    def unpack_adjoint(self, points: Rows, back: Rows) -> Rows:
        return _to_columns_adjoint(points, convert.dealt(back, 2))

    def is_doubtful(self, x: Rows) -> bool:
        return _any_odd_pair(x, True)
