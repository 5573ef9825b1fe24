"""Rigid poses, packed as position and quaternion."""

from typing import Any

import warp as wp

from torch_pyramid.transform.kernels.gpu import rotations
from torch_pyramid.transform.kernels.gpu.space import Space, off_unit_length, three_from, unit


@wp.func
def _rotation(pose: Any) -> Any:
    return wp.vector(pose[3], pose[4], pose[5], pose[6])


@wp.func
def _pose(position: Any, q: Any) -> Any:
    return wp.vector(position[0], position[1], position[2], q[0], q[1], q[2], q[3])


@wp.func
def _tangent(move: Any, turn: Any) -> Any:
    return wp.vector(move[0], move[1], move[2], turn[0], turn[1], turn[2])


@wp.func
def _log(base: Any, point: Any) -> Any:
    turn = rotations.between(_rotation(base), _rotation(point))
    return _tangent(three_from(point, 0) - three_from(base, 0), turn)


@wp.func
def _exp(base: Any, tangent: Any) -> Any:
    q = rotations.advance(_rotation(base), three_from(tangent, 3))
    return _pose(three_from(base, 0) + three_from(tangent, 0), q)


@wp.func
def _difference(base: Any, point: Any) -> Any:
    way, inverse = _log(base, point), wp.vector(base[3], base[4], base[5], -base[6])
    return _tangent(rotations.rotate(inverse, three_from(way, 0)), three_from(way, 3))


@wp.func
def _displace(base: Any, detail: Any) -> Any:
    move = rotations.rotate(_rotation(base), three_from(detail, 0))
    return _exp(base, _tangent(move, three_from(detail, 3)))


@wp.func
def _normalised(x: Any) -> Any:
    return _pose(three_from(x, 0), unit(_rotation(x)))


@wp.func
def _has_no_unit_quaternion(x: Any) -> bool:
    return off_unit_length(_rotation(x))


@wp.func
def _from_matrix(x: Any) -> Any:
    q = rotations.nearest(three_from(x, 0), three_from(x, 4), three_from(x, 8))
    return _pose(wp.vector(x[3], x[7], x[11]), q)


@wp.func
def _to_matrix(p: Any) -> Any:
    r, o, one = rotations.to_matrix(_rotation(p)), p.dtype(0.0), p.dtype(1.0)
    return wp.vector(
        r[0], r[1], r[2], p[0], r[3], r[4], r[5], p[1], r[6], r[7], r[8], p[2], o, o, o, one
    )


@wp.func
def _is_no_pose(x: Any) -> bool:
    error = wp.abs(x[12]) + wp.abs(x[13]) + wp.abs(x[14]) + wp.abs(x[15] - x.dtype(1.0))
    is_skewed = rotations.off_orthogonal(three_from(x, 0), three_from(x, 4), three_from(x, 8))
    return is_skewed or not error <= x.dtype(0.99e-3)


@wp.func
def _is_far(first: Any, second: Any) -> bool:
    return rotations.is_far(_rotation(first), _rotation(second))


_any_poses = Space(7, 7, 6, _log, _exp, difference=_difference, displace=_displace, is_far=_is_far)
poses = _any_poses._replace(pack=_normalised, is_doubtful=_has_no_unit_quaternion, has_signs=True)
pose_matrices = _any_poses._replace(
    given_size=16, pack=_from_matrix, unpack=_to_matrix, is_doubtful=_is_no_pose
)
