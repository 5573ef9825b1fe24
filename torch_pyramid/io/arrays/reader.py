"""Read one array, or an archive of them."""

import contextlib
import dataclasses
from typing import Any, BinaryIO

import numpy as np
import torch

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.arrays.archive import DAMAGE, Archive
from torch_pyramid.io.arrays.layout import SMPL_KEYS, USUAL_KEYS, ArrayLayout, find_layout
from torch_pyramid.io.arrays.roles import (
    find_roles,
    joined,
    key_of_points,
    numbers_in,
    root_paths,
    usual_roles,
)
from torch_pyramid.io.arrays.source import ArraySource, PointsSource
from torch_pyramid.io.clocks import check_clock, guess_unit
from torch_pyramid.io.errors import FileFormatError, doubt, listed
from torch_pyramid.io.forms import Form, ScalarFirst, Track, Vectors
from torch_pyramid.io.options import TIME_UNITS, Options, option
from torch_pyramid.io.recording import Reading, Recording, decoded
from torch_pyramid.manifolds.geometry import EuclideanGeometry
from torch_pyramid.manifolds.skeletons import SMPL_PARENTS, checked_parents
from torch_pyramid.transform.gate.time_order import smoother_axis

_ORDERS = {Form: " as xyzw", ScalarFirst: " as wxyz"}


def read_arrays(file: BinaryIO, name: str, options: Options, has_path: bool = True) -> Recording:
    """An archive needs an array of rotations, and may have positions and a clock."""
    try:
        archive = Archive(file)
        if (key := key_of_points(archive, options)) is not None:
            return _read_points(archive, key, name, options)
        return _read(archive, name, options, has_path)
    except FileFormatError:
        raise
    except DAMAGE as cause:
        raise FileFormatError(f"{name}: {cause}") from None


def _read(archive: Archive, name: str, options: Options, has_path: bool) -> Recording:
    single, names = archive.is_single, [name.removesuffix(".npy") for name in archive.members]
    keys = find_roles(archive, options.array)
    paths = root_paths(archive, keys) if has_path and "positions" not in keys else []
    if len(paths) == 1:
        keys["positions"] = paths[0]
    elif paths:
        doubt(name, f"{listed(paths)} look like motion, but are not read; name the root's 'trans'")
    arrays = {role: numbers_in(archive, key) for role, key in keys.items()}
    if "joints" in arrays:
        arrays["rotations"] = joined(arrays["rotations"], arrays["joints"])
    count = arrays["times"].size if "times" in arrays else None
    if count is None and "positions" in arrays and arrays["positions"].ndim == 2:
        count = len(arrays["positions"])
    elif count is None and keys["rotations"].lower() not in USUAL_KEYS:
        count = len(arrays["rotations"]) if arrays["rotations"].ndim else None  # as robots log
    guesses: dict[str, str] = {}
    key = "" if single else keys["rotations"]
    layout = find_layout(arrays["rotations"], key, count, options, guesses)
    for unsettled, guess in guesses.items():
        if unsettled != "order" or layout.order != "xyzw" or key.lower() not in ("", *USUAL_KEYS):
            doubt(name, f"{guess}; {option(unsettled)} settles it")
    samples = layout.samples(arrays["rotations"])
    numbers, parts = layout.numbers(samples), dict(layout.parts(samples))
    hint = f". If it holds points, set {option('positions')}" * (layout.point == (3, 3))
    parts["rotations"] = decoded(layout.form, numbers, lambda k: f"{name}, sample {k}", hint)
    if "times" in parts and samples.size:
        parts["times"] = parts["times"].reshape(-1, numbers.shape[-2])[0]
    parts |= {"times": arrays["times"]} if "times" in arrays else {}
    root_only = "positions" in arrays and arrays["positions"].ndim < numbers.ndim
    if "positions" in arrays:
        parts["positions"] = _positions(arrays["positions"], numbers, layout)
    options = _with_time_unit(parts, options, name, guesses)
    clock = _set_clock(parts, arrays, keys, options, name)

    joints = "names" in archive.shapes and archive.load("names").astype(str).ravel().tolist()
    tensors: dict[str, Any] = {role: torch.from_numpy(part.copy()) for role, part in parts.items()}
    is_smpl = layout.flat and layout.point == (3,) and not single
    is_smpl |= (isinstance(layout.form, Vectors) and key.lower() in SMPL_KEYS) or "joints" in keys
    parents = SMPL_PARENTS.get(len(numbers)) if is_smpl and numbers.ndim == 3 else None
    if key == "rotations" and archive.shapes.get("parents") == numbers.shape[:-2]:
        with contextlib.suppress(TypeError, ValueError):  # then it means something else
            parents, keys["parents"] = checked_parents(archive.load("parents").tolist()), "parents"
    motion = Recording(names=joints or None, parents=parents, **tensors)
    source = ArraySource(archive, keys, layout, options)
    kinds = [archive.dtypes[key] for key in keys.values() if archive.dtypes[key].kind == "f"]
    source.precision = max(
        [1e-6 if layout.flat else 1e-9, *(float(np.finfo(k).eps) for k in kinds)]
    )
    source.format = "npy" if single else "npz"
    source.tracks = [Track(layout.form, rows) for rows in numbers.reshape(-1, *numbers.shape[-2:])]
    where = "the array" if single else repr(keys["rotations"])
    where += f" and {keys['joints']!r}" if "joints" in keys else ""
    axis = f", time on axis {int(not layout.time_first)}" * (numbers.ndim > 2)
    source.reading = Reading(
        "SMPL" if is_smpl else f".{source.format}",
        f"{layout.form}{_ORDERS.get(type(layout.form), '')} in {where} "
        f"{arrays['rotations'].shape}{axis}",
        clock,
        ("all but the root",) * root_only,
        tuple(key for key in names if key not in (*keys.values(), "names")),
        guesses,
    )
    return source.holding(motion)


def _read_points(archive: Archive, key: str, name: str, options: Options) -> Recording:
    """`(T, ..., 2 or 3)`, `(T, 3 × points)`, or `(points, T, 2 or 3)` if that is said or shows."""
    keys = {role: own for role, own in usual_roles(archive).items() if role in ("times", "rate")}
    arrays, given = (
        {role: numbers_in(archive, own) for role, own in keys.items()},
        numbers_in(archive, key),
    )
    if given.ndim == 2 and given.shape[1] > 3 and given.shape[1] % 3 == 0 and given.shape[1] % 2:
        given = given.reshape(len(given), -1, 3)
    if given.ndim < 2 or given.shape[-1] not in (2, 3) or not given.size:
        raise ValueError(f"points need the shape (T, ..., 2 or 3), and the array has {given.shape}")
    time = options.time_axis if given.ndim == 3 else 0
    if time is None and "times" in arrays:
        time = int(arrays["times"].size != len(given))
    elif time is None:
        time = smoother_axis(EuclideanGeometry(), torch.from_numpy(given), 0) or 0
    points = (
        given
        if time or given.ndim == 2
        else np.moveaxis(given, 0, -2).reshape(-1, len(given), given.shape[-1])
    )
    parts, guesses = (
        {"rotations": points} | {k: v for k, v in arrays.items() if k == "times"},
        dict[str, str](),
    )
    options = _with_time_unit(parts, options, name, guesses)
    clock = _set_clock(parts, arrays, keys, options, name)
    names = "names" in archive.shapes and archive.load("names").astype(str).ravel().tolist()
    times = torch.from_numpy(parts["times"]) if "times" in parts else None
    motion = Recording(times=times, positions=torch.from_numpy(points.copy()), names=names or None)
    layout = ArrayLayout(given.shape[-1:], Form(), time_first=not time)
    source = PointsSource(archive, keys | {"rotations": key}, layout, options)
    source.format, source.tracks = "npy" if archive.is_single else "npz", []
    if (dtype := archive.dtypes[key]).kind == "f":
        source.precision = max(1e-9, float(np.finfo(dtype).eps))
    members = (member.removesuffix(".npy") for member in archive.members)
    others = tuple(own for own in members if own not in (*keys.values(), key, "names"))
    where = f"points in {'the array' if archive.is_single else repr(key)} {archive.shapes[key]}"
    source.reading = Reading(
        f".{source.format}", f"{where}, time on axis {time}", clock, (), others, guesses
    )
    return source.holding(motion)


def _with_time_unit(
    parts: dict[str, Array], options: Options, name: str, guesses: dict[str, str]
) -> Options:
    """It adds to `guesses`."""
    if "times" not in parts or not parts["times"].size or options.time_unit or options.sample_rate:
        return options
    unit, guessed = guess_unit(parts["times"].ravel(), name, seconds_by_format=True)
    guesses |= guessed
    return dataclasses.replace(options, time_unit=unit)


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
        rate, words = arrays["rate"].item() if arrays["rate"].size == 1 else 0.0, keys["rate"]
        if not 0 < rate < np.inf:
            raise ValueError(f"'{words}' must be one positive number")
    if rate is None:
        return "none"
    parts["times"] = np.arange(parts["rotations"].shape[-2]) / rate
    return words
