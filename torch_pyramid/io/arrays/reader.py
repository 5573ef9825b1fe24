"""Read one array, or an archive of them."""

from typing import Any

import numpy as np
import torch

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.arrays import archive
from torch_pyramid.io.arrays.layout import ArrayLayout, find_layout
from torch_pyramid.io.arrays.source import ArraySource
from torch_pyramid.io.clocks import check_clock
from torch_pyramid.io.forms import BadRotationError, Form, Track
from torch_pyramid.io.options import TIME_UNITS, Options
from torch_pyramid.io.recording import FileFormatError, Reading, Recording

KEYS = {
    "rotations": (
        "rotations",
        "rotation",
        "quaternions",
        "quaternion",
        "orientations",
        "poses",
        "pose",
        "arr_0",
    ),
    "positions": ("positions", "position", "translations", "trans", "transl"),
    "times": ("times", "time", "timestamps", "t"),
    "rate": ("mocap_framerate", "mocap_frame_rate", "framerate", "frame_rate", "fps"),
}


def read_arrays(data: bytes, name: str, options: Options) -> Recording:
    """An archive needs `rotations` or SMPL's `poses`, and may have positions and a clock."""
    try:
        return _read(data, name, options)
    except BadRotationError as bad:
        raise FileFormatError(f"{name}, sample {bad.index}: {bad}") from None
    except archive.DAMAGE as cause:
        raise FileFormatError(f"{name}: {cause}") from None


def _read(data: bytes, name: str, options: Options) -> Recording:
    single = data.startswith(b"\x93")
    members = {"rotations.npy": data} if single else archive.members_of(data)
    names = [member.removesuffix(".npy") for member in members if member.endswith(".npy")]
    keys = {
        role: key
        for role, known in KEYS.items()
        for wanted in known[::-1]
        for key in names
        if key.lower() == wanted
    }
    if "rotations" not in keys:
        raise ValueError(f"expected an array named 'rotations' or 'poses', found {[*members][:10]}")
    arrays = {role: _numbers(members, key) for role, key in keys.items()}
    count = arrays["times"].size if "times" in arrays else None
    layout = find_layout(arrays["rotations"], keys["rotations"], count, options, name)
    samples = layout.samples(arrays["rotations"])
    numbers, parts = layout.numbers(samples), dict(layout.parts(samples))
    parts["rotations"] = layout.form.decode(numbers)
    if "times" in parts and samples.size:
        parts["times"] = parts["times"].reshape(-1, numbers.shape[-2])[0]
    parts |= {"times": arrays["times"]} if "times" in arrays else {}
    root_only = "positions" in arrays and arrays["positions"].ndim < numbers.ndim
    if "positions" in arrays:
        parts["positions"] = _positions(arrays["positions"], numbers, layout)
    clock = _set_clock(parts, arrays, keys, options, name)

    joints = (
        archive.load(members["names.npy"]).astype(str).ravel().tolist()
        if "names" in names
        else None
    )
    tensors: dict[str, Any] = {role: torch.from_numpy(part.copy()) for role, part in parts.items()}
    motion = Recording(names=joints or None, **tensors)
    source = ArraySource(members, keys, layout, options)
    source.format = "npy" if single else "npz"
    source.tracks = [Track(layout.form, rows) for rows in numbers.reshape(-1, *numbers.shape[-2:])]
    where = "the array" if single else repr(keys["rotations"])
    axis = f", time on axis {int(not layout.time_first)}" * (numbers.ndim > 2)
    source.reading = Reading(
        "SMPL" if layout.flat and not single else f".{source.format}",
        f"{layout.form}{' as xyzw' * (type(layout.form) is Form)} in {where} "
        f"{arrays['rotations'].shape}{axis}",
        clock,
        ("all but the root",) * root_only,
        tuple(key for key in names if key not in (*keys.values(), "names")),
    )
    return source.holding(motion)


def _numbers(members: dict[str, bytes], key: str) -> Array:
    array = archive.load(members[f"{key}.npy"])
    if array.dtype.kind not in "fiu":
        raise ValueError(f"'{key}' has the dtype {array.dtype}; expected numbers")
    return array.astype(float)


def _positions(given: Array, numbers: Array, layout: ArrayLayout) -> Array:
    """For a skeleton, one path is that of its root."""
    if given.ndim == numbers.ndim:
        return given.swapaxes(0, 1) if layout.time_first else given
    if given.shape != (numbers.shape[-2], 3):
        raise ValueError(
            f"expected positions of the shape {(numbers.shape[-2], 3)}, got {given.shape}"
        )
    return np.concatenate([given[None], np.zeros((len(numbers) - 1, *given.shape))])


def _set_clock(
    parts: dict[str, Array],
    arrays: dict[str, Array],
    keys: dict[str, str],
    options: Options,
    name: str,
) -> str:
    """Put `times` in seconds among the parts, and say where they come from."""
    rate, words = options.sample_rate, "the stated rate"
    if rate is None and "times" in parts:
        unit = options.time_unit or "s"
        parts["times"] = parts["times"] * TIME_UNITS[unit]
        check_clock(parts["times"].ravel(), name)
        return f"{keys.get('times', 'the first number')} in {unit}"
    if rate is None and "rate" in arrays:
        rate, words = (
            float(arrays["rate"].ravel()[0]) if arrays["rate"].size == 1 else 0.0,
            keys["rate"],
        )
        if not 0 < rate < np.inf:
            raise ValueError(f"'{words}' must be one positive number")
    if rate is None:
        return "none"
    parts["times"] = np.arange(parts["rotations"].shape[-2]) / rate
    return words
