"""NumPy's .npy and .npz files. Pickled objects are never loaded."""

import io
import math
import tokenize
import zipfile
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from torch_pyramid.filters.laurent import Array
from torch_pyramid.io import conversions
from torch_pyramid.io.recording import FileFormatError, Recording, Source, Template
from torch_pyramid.manifolds.registry import resolve_geometry

_KEYS = {
    "rotations": (
        "rotations",
        "rotation",
        "quaternions",
        "quaternion",
        "orientations",
        "poses",
        "arr_0",
    ),
    "positions": ("positions", "position", "translations"),
    "times": ("times", "time", "timestamps", "t"),
}
_SHAPES = (
    "(T, 4) xyzw, (T, 5) with time first, (T, 7) poses, (T, 8) as TUM, (T, 3, 3), (T, 3, 4) "
    "or (T, 4, 4)"
)
_DAMAGE = (
    ValueError, TypeError, OSError, EOFError, SyntaxError, OverflowError, MemoryError, RuntimeError,
    tokenize.TokenError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def is_array_file(data: bytes) -> bool:
    """Whether the bytes open like a .npy or a .npz file."""
    return data.startswith((b"\x93NUMPY", b"PK\x03\x04"))


def read_arrays(data: bytes, name: str) -> Recording:
    """Read one array, or an archive with `rotations` and maybe `positions` and `times`."""
    try:
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        packed = isinstance(loaded, np.ndarray)
        arrays = (
            {"rotations": loaded}
            if packed
            else {key: np.asarray(loaded[key]) for key in loaded.files}
        )
        keys = {
            role: key for role, names in _KEYS.items() for key in arrays if key.lower() in names
        }
        if "rotations" not in keys:
            raise ValueError(f"expected an array named 'rotations', found {list(arrays)[:10]}")
        for key in keys.values():
            if arrays[key].dtype.kind not in "fiu":
                raise ValueError(f"'{key}' has the dtype {arrays[key].dtype}; expected numbers")
        parts = _unpack(arrays[keys["rotations"]].astype(float))
        parts |= {
            role: arrays[keys[role]].astype(float)
            for role in ("positions", "times")
            if role in keys
        }
        names = (
            arrays["names"].astype(str).tolist() if arrays.get("names", np.empty(0)).size else None
        )
        tensors: dict[str, Any] = {role: torch.from_numpy(part) for role, part in parts.items()}
        motion = Recording(names=names, **tensors)
    except conversions.BadRotationError as bad:
        raise FileFormatError(f"{name}, sample {bad.index}: {bad}") from None
    except _DAMAGE as cause:
        raise FileFormatError(f"{name}: {cause}") from None
    source = ArraySource(arrays, keys, conversions.snapshot(motion))
    source.format = "npy" if packed else "npz"
    return conversions.with_source(motion, source)


def recording_of(points: Array, manifold: str) -> Recording:
    """Points of a rotation or pose manifold as a recording. All batch axes become joints."""
    geometry = resolve_geometry(manifold)
    planes = geometry.pack(torch.from_numpy(points).double())
    values = (planes.flatten(1, -2) if planes.dim() > 2 else planes).movedim(0, -1)
    return Recording(
        rotations=values[..., -4:], positions=values[..., :3] if geometry.has_position else None
    )


def write_arrays(recording: Recording, format: str) -> bytes:
    """A new file: one array with time and position before the quaternion, or an archive."""
    if format == "npy":
        with_time = recording.times is not None
        return _save(
            {"rotations": _pack(recording, (recording.points.shape[-1] + with_time,))}, format
        )
    parts = {role: getattr(recording, role) for role in (*_KEYS, "names")}
    return _save(
        {role: np.asarray(part) for role, part in parts.items() if part is not None}, format
    )


def _point_shape(array: Array) -> tuple[int, ...]:
    """Matrices can be mistaken for a few quaternions of several joints; the values tell."""
    tail = array.shape[-2:]
    if array.ndim > 2 and tail in ((3, 3), (3, 4), (4, 4)):
        block = np.nan_to_num(array[..., :3, :3].clip(-9, 9), nan=0.0)
        lengths = np.linalg.norm(block, axis=-1)
        if tail == (3, 3) or (
            np.all((np.abs(lengths - 1) < 0.05) | (lengths == 0)) and lengths.any()
        ):
            return tail
    if array.ndim < 2 or tail[-1] not in (4, 5, 7, 8):
        raise ValueError(
            f"the array has the shape {array.shape}; expected {_SHAPES}, maybe with joints first"
        )
    return tail[-1:]


def _unpack(array: Array) -> dict[str, Array]:
    shape = _point_shape(array)
    if len(shape) == 2:
        parts = {
            "rotations": conversions.to_quaternions(
                array[..., :3, :3].reshape(*array.shape[:-2], 9)
            )
        }
        return parts | ({"positions": array[..., :3, 3]} if shape[1] == 4 else {})
    parts = {"rotations": conversions.to_quaternions(array[..., -4:])}
    if shape[0] >= 7:
        parts["positions"] = array[..., -7:-4]
    if shape[0] in (5, 8) and array.size:
        parts["times"] = array[..., 0].reshape(-1, array.shape[-2])[0]
    return parts


def _pack(recording: Recording, shape: tuple[int, ...]) -> Array:
    rotations = recording.rotations.numpy()
    array = np.zeros((*rotations.shape[:-1], *shape))
    if len(shape) == 2:
        array[..., :3, :3] = conversions.to_matrices(rotations)
        if shape[1] == 4:
            array[..., :3, 3], array[..., 3:, 3] = recording.positions, 1
        return array
    array[..., -4:] = rotations
    if shape[0] >= 7:
        array[..., -7:-4] = recording.positions
    if shape[0] in (5, 8):
        array[..., 0] = recording.times
    return array


def _save(arrays: dict[str, Array], format: str) -> bytes:
    buffer = io.BytesIO()
    if format == "npy":
        np.save(buffer, arrays["rotations"], allow_pickle=False)
        return buffer.getvalue()
    # np.savez would take an array named "file" for its own argument.
    with zipfile.ZipFile(buffer, "w") as archive:
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()


@dataclass
class ArraySource(Source):
    """The arrays of a file. They are written back in the same shapes, as float64."""

    arrays: dict[str, Array] = field(repr=False)
    keys: dict[str, str]
    original: Recording

    def fits(self, recording: Recording) -> bool:
        return conversions.same_shape(recording, self.original)

    def render(self, recording: Recording) -> bytes:
        arrays, main = dict(self.arrays), self.keys["rotations"]
        arrays[main] = _pack(recording, _point_shape(arrays[main].astype(float)))
        for role in self.keys.keys() - {"rotations"}:
            new = getattr(recording, role)
            if not torch.equal(new, getattr(self.original, role)):
                arrays[self.keys[role]] = new.numpy()
        return _save(arrays, self.format)

    def template(self) -> Template:
        times = self.original.times
        stamps = None if times is None else [repr(time) for time in times.tolist()]
        if "times" in self.keys and self.arrays[self.keys["times"]].dtype.kind != "f":
            stamps = [str(time) for time in self.arrays[self.keys["times"]].tolist()]
        shape = _point_shape(self.arrays[self.keys["rotations"]].astype(float))
        options = self.keys | {"shape": " ".join(map(str, shape))}
        others = [f"array {key!r}" for key in self.arrays if key not in self.keys.values()]
        return Template(format=self.format, stamps=stamps, options=options, left_out=others)


def fill_array_template(template: Template, motion: Recording) -> Recording:
    """Decoded motion, remembering the shapes and names of the arrays that it came from."""
    keys = {role: template.options[role] for role in _KEYS if role in template.options}
    shape = tuple(map(int, template.options["shape"].split()))
    if math.prod(shape) > 16:
        raise ValueError(f"no sample has the shape {shape}")
    stamps = None
    if template.stamps is not None:
        whole = all(stamp.lstrip("-").isdigit() for stamp in template.stamps)
        stamps = np.array(template.stamps, dtype=np.int64 if whole else float)
    motion = Recording(
        times=None if stamps is None else torch.from_numpy(stamps),
        rotations=motion.rotations,
        positions=motion.positions,
    )
    parts = {"rotations": _pack(motion, shape), "positions": motion.positions, "times": stamps}
    return read_arrays(
        _save({key: np.asarray(parts[role]) for role, key in keys.items()}, template.format),
        "the decoded arrays",
    )
