"""How one array holds its samples."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.errors import FEW
from torch_pyramid.io.forms import (
    Form,
    Matrices,
    Pairs,
    ScalarFirst,
    Vectors,
    angle_form,
    unsound,
)
from torch_pyramid.io.options import ANGLE_ORDERS, Options, option
from torch_pyramid.manifolds.rotations import QuaternionGeometry
from torch_pyramid.transform.gate.time_order import middle, smoother_axis

_SHAPES = (
    "(T, 4) xyzw, (T, 5) with time first, (T, 7) poses, (T, 8) as TUM, (T, 3, 3), (T, 3, 4) "
    "or (T, 4, 4), or flat matrices, 6D or quaternions"
)
USUAL_KEYS = (
    "rotations", "rotation", "quaternions", "quaternion", "orientations", "poses", "pose", "arr_0"
)  # fmt: skip
SMPL_KEYS = ("poses", "pose", "global_orient", "root_orient")
_FEWEST_SMPL_JOINTS = 21


@dataclass(frozen=True)
class ArrayLayout:
    """A sample's shape and form. Where there are joints, they come after time or before it.

    With `flat`, all joints' numbers share the last axis, as in SMPL.
    """

    point: tuple[int, ...]
    form: Form
    time_first: bool = False
    flat: bool = False

    @property
    def order(self) -> str | None:
        """As `Options.order`."""
        orders = {Form(): "xyzw", ScalarFirst(): "wxyz", Pairs(): "rows"}
        return (orders | {Pairs(columns=True): "columns"}).get(self.form)

    def samples(self, array: Array) -> Array:
        """`(T, *point)` or `(joints, T, *point)`."""
        array = array.reshape(len(array), -1, *self.point) if self.flat else array
        return array.swapaxes(0, 1) if self.time_first else array

    def stored(self, samples: Array) -> Array:
        """The inverse of `samples`."""
        array = np.ascontiguousarray(samples.swapaxes(0, 1) if self.time_first else samples)
        return array.reshape(len(array), -1) if self.flat else array

    def parts(self, samples: Array) -> dict[str, Array]:
        """Views of the rotations' numbers, and of the positions and times that are among them."""
        if len(self.point) == 2:
            position = {"positions": samples[..., :3, 3]} if self.point[1] == 4 else {}
            return {"rotations": samples[..., :3, :3]} | position
        if self.point[0] in (6, 9):
            return {"rotations": samples}
        parts = {"rotations": samples[..., -4:]}
        if self.point[0] >= 7:
            parts["positions"] = samples[..., -7:-4]
        if self.point[0] in (5, 8):
            parts["times"] = samples[..., 0]
        return parts

    def numbers(self, samples: Array) -> Array:
        """The rotations as `form` takes them."""
        rotations = self.parts(samples)["rotations"]
        rank = len(self.point)
        return rotations.reshape(*samples.shape[:-rank], math.prod(rotations.shape[-rank:]))


def form_by_values(array: Array, sizes: tuple[int, ...]) -> tuple[int, Form] | None:
    """The first of these sizes, 9, 6 or 4, whose runs of numbers in each row are rotations."""
    if array.ndim < 2 or not array.size:
        return None
    rows = array[:: max(1, len(array) // 50)].reshape(-1, math.prod(array.shape[1:]))
    for size, form in ((9, Matrices()), (6, Pairs()), (6, Pairs(True)), (4, Form())):
        if size in sizes and rows.shape[1] % size == 0:
            numbers = rows.reshape(-1, size)[:20_000]
            numbers = numbers[~np.isnan(numbers).any(1)]
            # Zeros are missing samples here, but joints at rest among rotation vectors.
            if 2 * np.isfinite(found := form.decode(numbers)).all(1).sum() > len(numbers):
                if unsound(numbers, found).mean() <= FEW:
                    return size, form
    return None


def _sample_form(array: Array, key: str, options: Options) -> tuple[tuple[int, ...], Form]:
    """The user's word, then the values, and only then the name."""
    size = array.shape[-1] if array.ndim else 0
    is_flat = array.ndim == 2 and size not in (4, 5, 7, 8)
    triples = size // 3 if is_flat else array.shape[1] * (size == 3) if array.ndim == 3 else 0
    if options.angles and triples and size % 3 == 0:
        unit = options.angle_unit or ("rad" if options.angles == "rotvec" else None)
        if unit is None:
            raise ValueError(f"Euler angles need their unit: set {option('angle_unit')}")
        return (3,), angle_form(options.angles, unit)
    if found := form_by_values(array, (9, 6, 4) if is_flat else (size,) * (size in (6, 9))):
        return found[:1], found[1]
    if key.lower() in SMPL_KEYS and size % 3 == 0 and triples >= _FEWEST_SMPL_JOINTS:
        return (3,), Vectors()
    point = _point_shape(array)
    return point, Matrices() if len(point) == 2 else Form()


def find_layout(
    array: Array, key: str, count: int | None, options: Options, guesses: dict[str, str]
) -> ArrayLayout:
    """`count` is the number of samples, if another array tells it. It adds to `guesses`."""
    point, form = _sample_form(array, key, options)
    is_flat, is_smpl = array.ndim == 2 and array.shape[1:] != point, isinstance(form, Vectors)
    is_smpl = is_smpl and key.lower() in SMPL_KEYS and array.shape[1] >= _FEWEST_SMPL_JOINTS
    forms = {"xyzw": Form(), "wxyz": ScalarFirst()} if type(form) is Form else {}
    forms = {"rows": Pairs(), "columns": Pairs(columns=True)} if form == Pairs() else forms
    if options.order not in (None, *forms):
        raise ValueError(f"the order {options.order!r} does not apply to {form}")
    if order := options.order or next((order for order in forms if order in key.lower()), None):
        form = forms[order]
    elif forms and (point == (6,) or is_flat or (key != "rotations" and point != (8,))):
        held = "6D rotations in" if point == (6,) else "quaternions as"  # all but ours, and TUM's
        first, second = forms
        guesses["order"] = (
            f"nothing says if it holds {held} {first} or {second}; {first} is a guess"
        )
    if is_flat:
        return ArrayLayout(point, form, time_first=True, flat=True)
    if array.ndim - len(point) > 2:
        raise ValueError(
            f"the array has the shape {array.shape}; expected one axis of joints at most"
        )
    if array.ndim - len(point) < 2:
        return ArrayLayout(point, form)
    if options.time_axis not in (None, 0, 1):
        raise ValueError(f"time_axis must be 0 or 1 for the shape {array.shape}")
    if options.time_axis is not None or is_smpl:
        return ArrayLayout(point, form, options.time_axis != 1)
    if count in array.shape[:2] and array.shape[0] != array.shape[1]:
        return ArrayLayout(point, form, array.shape[0] == count)
    return ArrayLayout(point, form, _is_time_first(array, ArrayLayout(point, form), guesses))


def _is_time_first(array: Array, layout: ArrayLayout, guesses: dict[str, str]) -> bool:
    """Joints come first, unless the rotations run along the first axis."""
    if "times" in (parts := layout.parts(array)) and min(array.shape[:2]) > 1:
        return bool(np.ptp(parts["times"][:, 0]) > np.ptp(parts["times"][0]))
    shape, geometry = array.shape, QuaternionGeometry()
    sample = layout.form.decode(layout.numbers(array[middle(shape[:2])]))
    rotations = torch.from_numpy(sample)
    if smoother_axis(geometry, rotations, 1, shape[:2]) == 0 or (shape[1] == 1 and shape[0] > 1):
        return True
    if shape[0] > shape[1] and smoother_axis(geometry, rotations, 0, shape[:2]) != 1:
        guesses["time_axis"] = f"axis 1 of {shape} is taken for time, though axis 0 is longer"
    return False


def _point_shape(array: Array) -> tuple[int, ...]:
    """Matrices can be mistaken for a few quaternions of several joints; the values tell."""
    tail = array.shape[-2:]
    if array.ndim > 2 and tail in ((3, 3), (3, 4), (4, 4)):
        lengths = np.linalg.norm(np.nan_to_num(array[..., :3, :3].clip(-9, 9)), axis=-1)
        off = (np.abs(lengths - 1) >= 0.05) & (lengths > 0)
        if tail == (3, 3) or (off.mean() <= FEW and lengths.any()):
            return tail
    if array.ndim < 2 or tail[-1] not in (4, 5, 7, 8):
        raise ValueError(
            f"the array has the shape {array.shape}; expected {_SHAPES}, maybe with an axis of "
            f"joints. For three angles a joint, set {option('angles')} to {ANGLE_ORDERS}. For "
            f"points, set {option('positions')}"
        )
    return tail[-1:]
