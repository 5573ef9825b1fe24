"""What readers and writers share: checked rotations, and comparing a recording with its file."""

import dataclasses

import numpy as np
import torch

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.recording import Recording, Source
from torch_pyramid.manifolds.rotations import SO3Geometry


class BadRotationError(ValueError):
    """Numbers that are no rotation, at the flat `index` of the sample."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def to_quaternions(numbers: Array) -> Array:
    """Unit quaternions from `(..., 4)` xyzw or `(..., 9)` matrix rows. NaN stays NaN."""
    numbers = np.clip(numbers, -1e6, 1e6)
    if numbers.shape[-1] == 4:
        lengths = np.linalg.norm(numbers, axis=-1, keepdims=True)
        for index in np.flatnonzero(np.abs(lengths - 1) > 0.1)[:1]:
            length = lengths.flat[index]
            cause = (
                f"the quaternion has length {length:.4g}" if length else "the quaternion is zero"
            )
            raise BadRotationError(
                index, f"{cause}; expected unit length, or empty cells for a missing sample"
            )
        return numbers / np.where(np.abs(lengths - 1) < 1e-15, 1, lengths)
    matrices = numbers.reshape(*numbers.shape[:-1], 3, 3)
    skewed = np.abs(matrices @ matrices.swapaxes(-1, -2) - np.eye(3)).max((-1, -2)) > 0.05
    reflected = (np.cross(matrices[..., 0], matrices[..., 1]) * matrices[..., 2]).sum(-1) < 0
    for index in np.flatnonzero(skewed | reflected)[:1]:
        cause = "not orthogonal" if skewed.flat[index] else "a reflection"
        raise BadRotationError(index, f"the matrix is {cause}; expected a rotation")
    return SO3Geometry().pack(torch.from_numpy(matrices)).movedim(0, -1).contiguous().numpy()


def to_matrices(quaternions: Array) -> Array:
    """`(..., 3, 3)` from `(..., 4)`."""
    return SO3Geometry().unpack(torch.from_numpy(quaternions).movedim(-1, 0)).numpy()


def differs(new: Array, old: Array) -> Array:
    """The samples in which any component has changed; missing ones count as equal."""
    return ((new != old) & ~(np.isnan(new) & np.isnan(old))).any(-1)


def snapshot(recording: Recording) -> Recording:
    """A copy that edits in place cannot reach."""
    times, positions = recording.times, recording.positions
    return Recording(
        times=None if times is None else times.clone(),
        rotations=recording.rotations.clone(),
        positions=None if positions is None else positions.clone(),
    )


def same_shape(first: Recording, second: Recording) -> bool:
    """Whether two recordings hold the same kinds and numbers of values."""
    return (
        first.rotations.shape == second.rotations.shape
        and (first.positions is None) == (second.positions is None)
        and (first.times is None) == (second.times is None)
    )


def with_source(recording: Recording, source: Source) -> Recording:
    """The same motion, remembering its file."""
    return dataclasses.replace(recording, source=source)
