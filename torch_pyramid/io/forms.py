"""The ways in which files write a rotation, to and from xyzw quaternions. NaN stays NaN.

One rotation has many spellings: a quaternion's sign, the branch and the full turns of angles. A
form numbers them by *codes*, integers that count from the spelling that moves continuously.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from torch_pyramid.filters.laurent import Array
from torch_pyramid.manifolds.rotations import SO3Geometry

_IDENTITY = [0.0, 0.0, 0.0, 1.0]


@dataclass(frozen=True)
class Form:
    """Quaternions in xyzw order, and the base of the other forms. Arrays are `(T, numbers)`."""

    def __str__(self) -> str:
        return "quaternions"

    def decode(self, numbers: Array) -> Array:
        """Unit quaternions; NaN for what is no rotation, as are the zeros of a lost tracker."""
        with np.errstate(over="ignore"):
            lengths = np.sqrt(np.einsum("...k,...k", numbers, numbers))[..., None]
        off = np.abs(lengths - 1)
        return numbers / np.where(off < 1e-15, 1, np.where(off > 0.1, np.nan, lengths))

    def fault(self, numbers: Array) -> str:
        """Why these numbers of one sample are no rotation."""
        return f"the quaternion has length {math.hypot(*numbers):.4g}; expected unit length"

    def encode(self, quaternions: Array, near: Array) -> Array:
        """The spelling nearest to `near`. If that has one row, one that goes on from it."""
        missing = np.isnan(quaternions).any(-1, keepdims=True)
        whole = held(quaternions, _IDENTITY)
        codes = self.codes(whole[: len(near)], near)
        return np.where(missing, np.nan, self.spelled(whole, codes))

    def codes(self, quaternions: Array, numbers: Array) -> Array:
        """Which spelling of each rotation is nearest to the numbers; a gap repeats the last."""
        codes = self._codes(quaternions, np.nan_to_num(numbers))
        return held(np.where(np.isnan(numbers).any(-1, keepdims=True), np.nan, codes), 0)

    def _codes(self, quaternions: Array, numbers: Array) -> Array:
        return ((_continuous(quaternions) * numbers).sum(-1, keepdims=True) < 0).astype(float)

    def spelled(self, quaternions: Array, codes: Array) -> Array:
        """The numbers that the codes stand for."""
        return _continuous(quaternions) * (1 - 2 * (codes % 2))


@dataclass(frozen=True)
class ScalarFirst(Form):
    """Quaternions in wxyz order."""

    def decode(self, numbers: Array) -> Array:
        return super().decode(np.roll(numbers, -1, -1))

    def _codes(self, quaternions: Array, numbers: Array) -> Array:
        return super()._codes(quaternions, np.roll(numbers, -1, -1))

    def spelled(self, quaternions: Array, codes: Array) -> Array:
        return np.roll(super().spelled(quaternions, codes), 1, -1)


@dataclass(frozen=True)
class Matrices(Form):
    """Nine numbers, row by row."""

    def __str__(self) -> str:
        return "matrices"

    def decode(self, numbers: Array) -> Array:
        matrices = numbers.clip(-1e6, 1e6).reshape(*numbers.shape[:-1], 3, 3)
        skewed = np.abs(matrices @ matrices.swapaxes(-1, -2) - np.eye(3)).max((-1, -2)) > 0.05
        reflected = (np.cross(matrices[..., 0], matrices[..., 1]) * matrices[..., 2]).sum(-1) < 0
        matrices[skewed | reflected] = np.nan
        return SO3Geometry().pack(torch.from_numpy(matrices)).movedim(0, -1).contiguous().numpy()

    def fault(self, numbers: Array) -> str:
        cause = "not orthogonal" if np.isnan(self.decode(-numbers)).any() else "a reflection"
        return f"the matrix is {cause}; expected a rotation"

    def _codes(self, quaternions: Array, numbers: Array) -> Array:
        return np.zeros((len(numbers), 1))

    def spelled(self, quaternions: Array, codes: Array) -> Array:
        return to_matrices(quaternions).reshape(-1, 9)


@dataclass(frozen=True)
class Pairs(Matrices):
    """Six numbers: a matrix's first two rows, or `columns`, which may be `interleaved` as 3×2."""

    interleaved: bool = False
    columns: bool = False

    def __str__(self) -> str:
        return "the first two " + ("rows" if self == Pairs() else "columns") + " of matrices"

    def decode(self, numbers: Array) -> Array:
        pairs = numbers.reshape(*numbers.shape[:-1], *((3, 2) if self.interleaved else (2, 3)))
        first, second = np.moveaxis(pairs.clip(-9, 9), -1 if self.interleaved else -2, 0)
        whole = np.stack([first, second, np.cross(first, second)], -2 if self == Pairs() else -1)
        return super().decode(whole.reshape(*numbers.shape[:-1], 9))

    def spelled(self, quaternions: Array, codes: Array) -> Array:
        matrices = to_matrices(quaternions)
        matrices = matrices.swapaxes(-1, -2) if self.columns else matrices
        return (matrices[..., :2] if self.interleaved else matrices[:, :2]).reshape(-1, 6)


@dataclass(frozen=True)
class Vectors(Form):
    """Axis times angle. The code counts the full turns that are added to the shortest vector."""

    unit: str = "rad"

    def __str__(self) -> str:
        return f"rotation vectors in {self.unit}"

    def decode(self, numbers: Array) -> Array:
        flat = np.nan_to_num(numbers).clip(-1e9, 1e9).reshape(-1, 3)
        quaternions = Rotation.from_rotvec(flat, degrees=self.unit == "deg").as_quat()
        return _missing_like(quaternions.reshape(*numbers.shape[:-1], 4), numbers)

    def _polar(self, quaternions: Array) -> tuple[Array, Array]:
        """Unit axes, and angles in turns."""
        vectors = Rotation.from_quat(quaternions).as_rotvec()
        angles = np.linalg.norm(vectors, axis=-1, keepdims=True)
        return vectors / np.maximum(angles, 1e-300), angles / (2 * np.pi)

    def _codes(self, quaternions: Array, numbers: Array) -> Array:
        axes, turns = self._polar(quaternions)
        return np.round((numbers * axes).sum(-1, keepdims=True) / _TURN[self.unit] - turns)

    def spelled(self, quaternions: Array, codes: Array) -> Array:
        axes, turns = self._polar(quaternions)
        return axes * (turns + codes) * _TURN[self.unit]

    def encode(self, quaternions: Array, near: Array) -> Array:
        return super().encode(quaternions, near * (len(near) == len(quaternions)))


@dataclass(frozen=True)
class Euler(Form):
    """Angles in SciPy's `order`. With under three axes, what they cannot make is dropped.

    The codes are the branch, and each angle's full turns.
    """

    order: str = "ZYX"
    unit: str = "deg"

    def __str__(self) -> str:
        axes = "moving" if self.order.isupper() else "fixed"
        return f"Euler angles in {self.unit} about the {axes} axes {self.order}"

    def decode(self, numbers: Array) -> Array:
        if not self.order:
            return np.tile(_IDENTITY, (*numbers.shape[:-1], 1))
        flat = np.nan_to_num(numbers).reshape(-1, len(self.order))
        quaternions = Rotation.from_euler(self.order, flat, degrees=self.unit == "deg").as_quat()
        return _missing_like(quaternions.reshape(*numbers.shape[:-1], 4), numbers)

    def _branches(self, quaternions: Array) -> Array:
        """`(2, T, angles)` in turns: both ways to write the motion without jumps."""
        order = self.order
        if not order:
            return np.zeros((2, len(quaternions), 0))
        # Absent axes go in the middle, where an angle near 0 is furthest from gimbal lock.
        absent = "".join(axis for axis in "XYZ" if axis not in order) if len(order) < 3 else ""
        with warnings.catch_warnings(action="ignore"):
            turns = Rotation.from_quat(quaternions).as_euler(order[0] + absent + order[1:])
        turns /= 2 * np.pi
        if absent:
            return np.stack([np.unwrap(turns[:, [0, 2][: len(order)]], period=1, axis=0)] * 2)
        other = turns * [1, -1, 1] + [0.5, 0.5 * (order[0] != order[2]), 0.5]
        switches = _apart(turns[1:], other[:-1]) < _apart(turns[1:], turns[:-1])
        switched = np.concatenate([[0], switches.cumsum()])[:, None] % 2 == 1
        both = np.stack([np.where(switched, other, turns), np.where(switched, turns, other)])
        return np.unwrap(both, period=1, axis=1)

    def _codes(self, quaternions: Array, numbers: Array) -> Array:
        both, given = self._branches(quaternions), numbers / _TURN[self.unit]
        branch = (_apart(both[1], given) < _apart(both[0], given))[:, None]
        return np.hstack([branch, np.round(given - np.where(branch, both[1], both[0]))])

    def spelled(self, quaternions: Array, codes: Array) -> Array:
        both = self._branches(quaternions)
        return (np.where(codes[:, :1] != 0, both[1], both[0]) + codes[:, 1:]) * _TURN[self.unit]


@dataclass
class Track:
    """One body's rotations as its file spells them."""

    form: Form
    numbers: Array

    def edited(self, new: Array, old: Array) -> tuple[Array, Array]:
        """The numbers for new quaternions, and the samples in which those differ from the old."""
        changed = differs(new, old)
        if not changed.any():
            return self.numbers, changed
        spelled = new if type(self.form) is Form else self.form.encode(new, self.numbers)
        return np.where(changed[:, None], spelled, self.numbers), changed


_TURN = {"deg": 360.0, "rad": 2 * np.pi}


def angle_form(angles: str, unit: str) -> Form:
    """The form of three numbers, by the options of those names."""
    return Vectors(unit) if angles == "rotvec" else Euler(angles, unit)


def to_matrices(quaternions: Array) -> Array:
    """`(..., 3, 3)` from `(..., 4)`."""
    return SO3Geometry().unpack(torch.from_numpy(quaternions).movedim(-1, 0)).numpy()


def unsound(numbers: Array, quaternions: Array) -> Array:
    """The samples that are there, but are no rotation."""
    return np.isnan(quaternions[..., 0]) & numbers.any(-1) & ~np.isnan(numbers).any(-1)


def differs(new: Array, old: Array) -> Array:
    """The samples in which any component has changed; missing ones count as equal."""
    return ((new != old) & ~(np.isnan(new) & np.isnan(old))).any(-1)


def held(rows: Array, otherwise: list[float] | float) -> Array:
    """Rows with NaN repeat the last whole one, or else the first."""
    whole = ~np.isnan(rows).any(-1)
    if not whole.any():
        return np.zeros_like(rows) + otherwise
    return rows[np.maximum.accumulate(np.where(whole, np.arange(len(rows)), whole.argmax()))]


def _continuous(quaternions: Array) -> Array:
    flips = np.concatenate([[0], ((quaternions[1:] * quaternions[:-1]).sum(-1) < 0).cumsum()])
    return quaternions * (1 - 2 * (flips % 2))[:, None]


def _apart(first: Array, second: Array) -> Array:
    return np.abs((first - second + 0.5) % 1 - 0.5).sum(-1)


def _missing_like(quaternions: Array, numbers: Array) -> Array:
    return np.where(np.isnan(numbers).any(-1, keepdims=True), np.nan, quaternions)
