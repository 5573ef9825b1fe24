"""Euler angles in degrees about zero to three distinct moving axes, as BVH has them."""

import numpy as np
from scipy.spatial.transform import Rotation

from torch_pyramid.filters.laurent import Array


def euler_to_quaternions(order: str, angles: Array) -> Array:
    """`(T, len(order))` angles as `(T, 4)` xyzw. NaN stays NaN."""
    if not order:
        return np.tile([0.0, 0.0, 0.0, 1.0], (len(angles), 1))
    quaternions = Rotation.from_euler(order, np.nan_to_num(angles), degrees=True).as_quat()
    quaternions[np.isnan(angles).any(-1)] = np.nan
    return quaternions


def quaternions_to_euler(order: str, quaternions: Array, near: Array) -> Array:
    """Of all angles that give these rotations, those nearest to `near`, so that curves stay smooth.

    With fewer than three axes, the part of a rotation that they cannot make is dropped.
    """
    if not order:
        return near
    # Absent axes go in the middle, where an angle near 0 is furthest from gimbal lock.
    full = order[0] + "".join(axis for axis in "XYZ" if axis not in order) + order[1:]
    missing = np.isnan(quaternions).any(-1, keepdims=True)
    rotations = Rotation.from_quat(np.where(missing, [0, 0, 0, 1], quaternions))
    angles = rotations.as_euler(full, degrees=True, suppress_warnings=True)
    choices = [angles, angles * [1, -1, 1] + 180] if len(order) == 3 else [angles]
    choices = [choice[:, [full.index(axis) for axis in order]] for choice in choices]
    near = np.nan_to_num(near)
    if not near.any():  # no curves to stay near, so keep each sample near the one before
        return np.where(missing, np.nan, np.unwrap(choices[0], period=360, axis=0))
    wrapped = np.stack([choice - 360 * np.round((choice - near) / 360) for choice in choices])
    best = np.abs(wrapped - near).sum(-1).argmin(0)
    return np.where(missing, np.nan, wrapped[best, np.arange(len(best))])
