"""Rigid poses, as seven numbers or as homogeneous matrices."""

import numpy as np

from torch_pyramid.transform.kernels.cpu import nearest
from torch_pyramid.transform.kernels.cpu import representations as convert
from torch_pyramid.transform.kernels.cpu import rotation_maps as maps
from torch_pyramid.transform.kernels.cpu.algebra import (
    cross,
    plus,
    put_vector,
    quaternion_at,
    rotate,
    vector_at,
)
from torch_pyramid.transform.kernels.cpu.decorators import ONE, Rows, compiled, pasted
from torch_pyramid.transform.kernels.cpu.rotations import (
    any_no_rotation,
    any_turn_far,
    make_signs_continuous,
    off_unit_length,
)
from torch_pyramid.transform.kernels.cpu.rows import added, empty, stacked, zeros
from torch_pyramid.transform.kernels.cpu.space import Space

# Where the position, and then the rotation, stand among the 16 entries of a matrix.
_ENTRIES = np.array([3, 7, 11, 0, 1, 2, 4, 5, 6, 8, 9, 10])
_LAST_ROW_ERROR = np.float32(0.99e-3)


@compiled
def _from_entries(matrix: Rows) -> Rows:
    out = empty(12, matrix.shape[1], matrix)
    for k, entry in enumerate(_ENTRIES):
        for i in range(matrix.shape[1]):
            out[k, i] = matrix[entry, i]
    return out


@compiled
def _to_entries(parts: Rows, corner: float) -> Rows:
    out = zeros(16, parts.shape[1], parts)
    for k, entry in enumerate(_ENTRIES):
        for i in range(parts.shape[1]):
            out[entry, i] = parts[k, i]
    for i in range(parts.shape[1]):
        out[15, i] = corner
    return out


@compiled
def _reframed(poses: Rows, tangents: Rows, sense: int) -> Rows:
    """Turn the position part from the world's frame to the body's, or back if `sense` is -1."""
    out, rotations, sign = empty(6, poses.shape[1], poses), poses[3:], -ONE if sense > 0 else ONE
    for i in range(poses.shape[1]):
        x, y, z, w = quaternion_at(rotations, i)
        put_vector(out, i, rotate((x, y, z, sign * w), vector_at(tangents, i)))
    for k in range(3, 6):
        for i in range(poses.shape[1]):
            out[k, i] = tangents[k, i]
    return out


@compiled
def _add_torque(total: Rows, first: Rows, second: Rows) -> None:
    for i in range(total.shape[1]):
        torque = cross(vector_at(first, i), vector_at(second, i))
        put_vector(total, i, plus(vector_at(total, i), ONE, torque))


@compiled
def _moved(first: Rows, weight: float, second: Rows, height: int) -> Rows:
    """`first + weight · second` for the positions, above rows that are left to fill."""
    out = empty(height, first.shape[1], first)
    for k in range(3):
        for i in range(first.shape[1]):
            out[k, i] = first[k, i] + weight * second[k, i]
    return out


@pasted
def _negated(rows: Rows) -> Rows:
    return added(zeros(len(rows), rows.shape[1], rows), -ONE, rows)


class Poses(Space):
    """Packed as position and quaternion. The gradient of a position is in the world frame."""

    def pack(self, x: Rows) -> Rows:
        return stacked(x[:3], convert.normalised(x[3:]))

    def pack_adjoint(self, x: Rows, back: Rows) -> Rows:
        return stacked(back[:3], convert.normalised_adjoint(x[3:], back[3:]))

    def unpack_adjoint(self, points: Rows, back: Rows) -> Rows:
        return stacked(back[:3], convert.components_adjoint(points[3:], back[3:]))

    def is_doubtful(self, x: Rows) -> bool:
        return off_unit_length(x[3:])

    def any_far(self, first: Rows, second: Rows) -> bool:
        return any_turn_far(first[3:], second[3:])

    def make_continuous(self, points: Rows, lanes: int) -> None:
        make_signs_continuous(points[3:], lanes)

    def log(self, base: Rows, point: Rows) -> Rows:
        out = _moved(point, -ONE, base, 6)
        maps.between(base[3:], point[3:], out[3:])
        return out

    def log_adjoint(self, base: Rows, point: Rows, tangent: Rows, back: Rows) -> tuple[Rows, Rows]:
        to_base, to_point = maps.between_adjoint(tangent[3:], back[3:])
        return stacked(_negated(back[:3]), to_base), stacked(back[:3], to_point)

    def retraced(self, base: Rows, point: Rows, tangent: Rows) -> Rows:
        return maps.retraced(base[3:], point[3:], tangent)

    def exp(self, base: Rows, tangent: Rows) -> Rows:
        out = _moved(base, ONE, tangent, 7)
        maps.advance(base[3:], tangent[3:], out[3:])
        return out

    def exp_adjoint(self, base: Rows, tangent: Rows, back: Rows) -> tuple[Rows, Rows]:
        to_base, to_tangent = maps.advance_adjoint(tangent[3:], back[3:])
        return stacked(back[:3], to_base), stacked(back[:3], to_tangent)

    def reframe(self, base: Rows, tangent: Rows, sense: int) -> Rows:
        return _reframed(base, tangent, sense)

    def reframe_adjoint(
        self, base: Rows, tangent: Rows, sense: int, back: Rows, to_base: Rows
    ) -> None:
        if sense > 0:
            _add_torque(to_base[3:], back, _reframed(base, tangent, sense))
        else:
            _add_torque(to_base[3:], tangent, _reframed(base, back, -sense))


class PoseMatrices(Poses):
    def pack(self, x: Rows) -> Rows:
        parts = _from_entries(x)
        return stacked(parts[:3], nearest.nearest(parts[3:]))

    def pack_adjoint(self, x: Rows, back: Rows) -> Rows:
        to_rotation = nearest.nearest_adjoint(_from_entries(x)[3:], back[3:])
        return _to_entries(stacked(back[:3], to_rotation), 0.0)

    def unpack(self, points: Rows) -> Rows:
        return _to_entries(stacked(points[:3], convert.to_matrix(points[3:])), 1.0)

    def unpack_adjoint(self, points: Rows, back: Rows) -> Rows:
        parts = _from_entries(back)
        return stacked(parts[:3], convert.to_matrix_adjoint(points[3:], parts[3:]))

    def is_doubtful(self, x: Rows) -> bool:
        off = any_no_rotation(_from_entries(x)[3:])
        for i in range(x.shape[1]):
            error = abs(x[12, i]) + abs(x[13, i]) + abs(x[14, i]) + abs(x[15, i] - ONE)
            off |= not error <= _LAST_ROW_ERROR
        return off

    make_continuous = Space.make_continuous
