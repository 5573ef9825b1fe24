"""Pick the reader from a file's content, and the writer from its origin and its name."""

import importlib.util
import io
import os
from pathlib import Path
from typing import BinaryIO

from torch_pyramid._atomic import replacing
from torch_pyramid._options import require_choice
from torch_pyramid.io import foreign
from torch_pyramid.io.arrays.archive import SIGNATURES
from torch_pyramid.io.arrays.reader import read_arrays
from torch_pyramid.io.arrays.source import write_arrays
from torch_pyramid.io.bvh.motion import is_bvh, read_bvh
from torch_pyramid.io.errors import FileFormatError, refuse_loss
from torch_pyramid.io.extras import Extras
from torch_pyramid.io.options import Options
from torch_pyramid.io.recording import Check, Recording, require_settled
from torch_pyramid.io.ros import BAG_SUFFIXES, bag_kind
from torch_pyramid.io.tables.by_rows import as_joints
from torch_pyramid.io.tables.new_files import TABLE_FORMATS, write_table
from torch_pyramid.io.tables.reader import read_table
from torch_pyramid.io.text import read_text

FORMATS = (*TABLE_FORMATS, "bvh", "npy", "npz")


def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    columns: str | None = None,
    time_unit: str | None = None,
    sample_rate: float | None = None,
    angles: str | None = None,
    angle_unit: str | None = None,
    time_axis: int | None = None,
    topic: str | None = None,
    body_column: str | None = None,
    array: str | None = None,
    order: str | None = None,
    positions: bool | None = None,
) -> Recording:
    """Read a table, BVH, .npy, .npz, SMPL, OpenSim .sto, or a ROS bag.

    The format is told from the content. Where the file leaves a doubt, an error or a warning names
    it and the option that settles it. `Recording.describe` says what was read.

    Args:
        path: The file, or the folder of a ROS 2 bag.
        format: `"tum"`, `"kitti"` or `"euroc"`: read the columns in that layout.
        columns: The columns' names in order, such as `"t,x,y,z,qw,qx,qy,qz"`; `_` skips one. Also
            `r11` to `r33`, `rx,ry,rz`, `roll,pitch,yaw`, `sec,nsec`, and `frame`. Or pick some
            by the file's own names: `"t=Time,qw=Element 1,..."`.
        time_unit: `"s"`, `"ms"`, `"us"` or `"ns"`.
        sample_rate: Samples per second, in place of the file's stamps or for its frame counter.
        angles: What three angles are: an Euler order as in SciPy, such as `"ZYX"` about moving
            axes or `"xyz"` about fixed ones, or `"rotvec"`.
        angle_unit: `"deg"` or `"rad"`.
        time_axis: In an array with joints, the axis that is time: 0 or 1.
        topic: In a bag, the topic; for a transform, `"/tf:child"` or `"/tf:parent:child"`.
        body_column: In a table whose rows belong to several bodies, the name or the number of the
            column that says to which. The bodies become joints.
        array: In an .npz file, the array that holds the rotations.
        order: Of the quaternions in a table or an array: `"wxyz"` or `"xyzw"`. Of 6D rotations:
            `"rows"` or `"columns"`.
        positions: Read points, and no rotations. An array `(T, ..., 2 or 3)` needs this, since it
            could hold rotation vectors.

    Raises:
        FileFormatError: A `ValueError` that names the file, the line and the cause.

    Returns:
        A `Recording` that remembers its file.

    Example:
        >>> np.savez("turn.npz", rotations=np.tile([0.0, 0, 0, 1], (9, 1)))
        >>> io.read("turn.npz").rotations.shape
        torch.Size([9, 4])
    """
    options = Options(
        format, columns, time_unit, sample_rate, angles, angle_unit, time_axis, topic, body_column,
        array, order, positions or None,
    )  # fmt: skip
    path = Path(path)
    if bag_kind(path) is not None:
        recording = _read_bag(path, options)
    elif path.is_dir():
        raise FileFormatError(f"{path}: this folder holds no ROS 2 bag; name a file in it")
    elif topic is not None and path.exists():
        raise FileFormatError(f"{path}: only a ROS bag has topics, and this is none")
    else:
        with path.open("rb") as file:
            # Arrays are unpacked later, when the file may be gone.
            is_kept = not file.seekable() or file.peek(8).startswith(SIGNATURES)
            recording = parse(io.BytesIO(file.read()) if is_kept else file, str(path), options)
    if recording.source is not None:
        recording.source.suffix = path.suffix.lower()
    return recording


def _read_bag(path: Path, options: Options) -> Recording:
    if importlib.util.find_spec("rosbags") is None:
        raise FileFormatError(
            f"{path}: a ROS bag needs the package rosbags, the 'ros' extra of this one"
        )
    from torch_pyramid.io.ros.reader import read_bag

    options.refuse(["body_column", "array", "order", "positions"], str(path), "a ROS bag")
    return read_bag(path, options)


def parse(file: BinaryIO, name: str, options: Options | None = None) -> Recording:
    """`read`, for an open file that is no bag."""
    options = options or Options()
    start, _ = file.read(4096), file.seek(0)
    if refusal := foreign.refusal(start, name):
        raise FileFormatError(f"{name}: {refusal}")
    if start.startswith(SIGNATURES):
        options.refuse(["body_column"], name, "an array file")
        return read_arrays(file, name, options)
    options.refuse(["array"], name, "a text file")
    content = read_text(file, name)
    if is_bvh(content):
        options.refuse(["body_column", "order", "positions"], name, "a BVH file")
        return read_bvh(content, options)
    rows = read_table(content, options)
    return rows if options.body_column is None else as_joints(rows, options.body_column)


def write(
    path: str | os.PathLike[str],
    recording: Recording,
    *,
    format: str | None = None,
    only_motion: bool = False,
) -> None:
    """Write a recording, whole or not at all. An existing file is replaced.

    A recording that was read from a file goes back into that file's text: every row, time stamp,
    other column, array or topic and the BVH hierarchy stay, and rotations keep their form.
    Another suffix, or a `format`, converts it instead. CSV, TSV and .npz take the other columns or
    arrays along, and TUM and KITTI hold the motion alone. Any other loss is refused, and so is a
    conversion that would make a fact of a guess.

    Args:
        path: The file. `.txt` and `.tum` mean TUM; every other format is its own suffix.
        recording: What to write.
        format: `"tum"`, `"kitti"`, `"euroc"`, `"csv"`, `"tsv"`, `"sto"`, `"bvh"`, `"npy"` or
            `"npz"`.
        only_motion: Write a new file with nothing but the motion.

    Raises:
        ValueError: If the format would lose something, or would make a fact of a guess.

    Example:
        >>> io.write("turn.csv", io.Recording(rotations=training.generate_motion("quaternion")[0]))
        >>> len(io.read("turn.csv"))
        1024
    """
    write_with(Path(path), recording, format, only_motion, lambda _: None)


def write_with(
    path: Path, recording: Recording, format: str | None, only_motion: bool, check: Check
) -> None:
    """`write`, where `check` sees the new file before it is moved into place."""
    conversion = conversion_for(recording, path.suffix.lower(), format, only_motion)
    if conversion is None and recording.source is not None:
        recording.source.write(recording, path, check)
        return
    extras = extras_for(recording, str(conversion), only_motion)
    save = write_arrays if conversion in ("npy", "npz") else write_table
    with replacing(path) as scratch:
        with scratch.open("wb") as file:
            save(recording, str(conversion), extras, file)
        check(scratch)


def extras_for(recording: Recording, format: str, only_motion: bool) -> Extras:
    """What a new file takes along. Refuses what it would lose, and what is only a guess."""
    require_settled(recording, "order", "time_unit", "time_axis", "body_column")
    if recording.rotations is None and format not in ("csv", "tsv", "npz", "npy"):
        raise ValueError(f"{format.upper()} needs rotations; write points as .csv or .npz")
    if format == "npy" and recording.rotations is None and not only_motion:
        refuse_loss(["the time stamps"] * (recording.times is not None))
    if (source := recording.source) is None or only_motion or format in ("tum", "kitti"):
        return Extras()
    extras = source.extras()
    if format in ("csv", "tsv", "npz") and len(recording) == len(source.original):
        refuse_loss(extras.not_in_arrays if format == "npz" else extras.not_in_tables)
        return extras
    lost = [*extras.names, *extras.not_in_tables] + ["lines of text"] * bool(extras.notes)
    refuse_loss(lost + ["the positions"] * (format == "sto" and recording.positions is not None))
    return Extras()


def conversion_for(
    recording: Recording, suffix: str, format: str | None = None, only_motion: bool = False
) -> str | None:
    """The format of the new file that `write` would make, or None if it keeps the original's."""
    source = recording.source
    if format is not None:
        require_choice("format", format, FORMATS)
    elif suffix in BAG_SUFFIXES:
        format = "bag"
    elif source is not None and (suffix == source.suffix or not _names_a_format(suffix, recording)):
        format = source.format
    elif suffix == ".txt" or suffix[1:] in FORMATS:
        format = "tum" if suffix == ".txt" else suffix[1:]
    else:
        raise ValueError(
            f"cannot tell a format from the suffix {suffix!r}; expected .txt or one of {FORMATS}"
        )
    if source is not None and format == source.format and source.fits(recording):
        if not only_motion or format == "bvh":
            return None
    if format == "bag":
        raise ValueError(
            "only a recording that was read from a bag, with all its stamps and topics, can be "
            "written as one; name a table such as .csv or .txt"
        )
    if format == "bvh":
        raise ValueError(
            "BVH needs a skeleton: only a recording read from BVH, with all its joints, can be "
            "written as BVH"
        )
    return format


def _names_a_format(suffix: str, recording: Recording) -> bool:
    if suffix == ".txt":  # any text may be called that, so it means TUM only for what TUM can hold
        is_table = recording.source and recording.source.format not in ("npy", "npz", "bag")
        fits_tum = recording.points.shape[1:] == (7,) and recording.times is not None
        return fits_tum or not is_table
    return suffix[1:] in FORMATS
