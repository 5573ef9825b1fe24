"""Pick the reader from a file's content, and the writer from its origin and its name."""

import os
from pathlib import Path

from torch_pyramid._atomic import replacing
from torch_pyramid._options import require_choice
from torch_pyramid.codec.container import MAGIC
from torch_pyramid.io import arrays, bvh, text
from torch_pyramid.io.columns import TIME_UNITS
from torch_pyramid.io.layout import FIXED_LAYOUTS
from torch_pyramid.io.new_tables import TABLE_FORMATS, write_table
from torch_pyramid.io.recording import FileFormatError, Recording
from torch_pyramid.io.table import read_table

FORMATS = (*TABLE_FORMATS, "bvh", "npy", "npz")


def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    columns: str | None = None,
    time_unit: str | None = None,
) -> Recording:
    """Read TUM, KITTI, EuRoC, BVH, .npy, .npz, or a CSV or TSV log with named columns.

    The format is told from the content. The options settle what a table leaves open.

    Args:
        path: The file.
        format: `"tum"`, `"kitti"` or `"euroc"`: read the columns in that layout.
        columns: The columns' names in order, such as `"t,x,y,z,qw,qx,qy,qz"`; `_` skips one.
        time_unit: `"s"`, `"ms"`, `"us"` or `"ns"`.

    Raises:
        FileFormatError: A `ValueError` that names the file, the line and the cause.
    """
    recording = parse(
        Path(path).read_bytes(), str(path), format=format, columns=columns, time_unit=time_unit
    )
    if recording.source is not None:
        recording.source.suffix = Path(path).suffix.lower()
    return recording


def parse(
    data: bytes,
    name: str,
    *,
    format: str | None = None,
    columns: str | None = None,
    time_unit: str | None = None,
) -> Recording:
    """`read`, for a file's bytes."""
    if format is not None:
        require_choice("format", format, FIXED_LAYOUTS)
    if time_unit is not None:
        require_choice("time_unit", time_unit, TIME_UNITS)
    if not data.strip():
        raise FileFormatError(f"{name}: the file is empty")
    if data.startswith(MAGIC):
        raise FileFormatError(
            f"{name}: this is a compressed file; run `torch-pyramid decompress` first"
        )
    if arrays.is_array_file(data):
        return arrays.read_arrays(data, name)
    content = text.decode(data, name)
    return (
        bvh.read_bvh(content)
        if bvh.is_bvh(content)
        else read_table(content, format, columns, time_unit)
    )


def write(path: str | os.PathLike[str], recording: Recording, *, format: str | None = None) -> None:
    """Write a recording, whole or not at all. An existing file is replaced.

    A recording that was read from a file goes back into that file's text: every row, time stamp,
    other column and the BVH hierarchy stay. Another suffix, or a `format`, converts it instead.

    Args:
        path: The file. `.txt` and `.tum` mean TUM; every other format is its own suffix.
        recording: What to write.
        format: `"tum"`, `"kitti"`, `"euroc"`, `"csv"`, `"tsv"`, `"bvh"`, `"npy"` or `"npz"`.
    """
    data = render(recording, Path(path).suffix.lower(), format)
    with replacing(path) as scratch:
        scratch.write_bytes(data)


def conversion_for(recording: Recording, suffix: str, format: str | None = None) -> str | None:
    """The format of the new file that `write` would make, or None if it keeps the original's."""
    source = recording.source
    if format is not None:
        require_choice("format", format, FORMATS)
    elif source is not None and (suffix == source.suffix or not _names_a_format(suffix, recording)):
        format = source.format
    elif suffix == ".txt" or suffix[1:] in FORMATS:
        format = "tum" if suffix == ".txt" else suffix[1:]
    else:
        raise ValueError(
            f"cannot tell a format from the suffix {suffix!r}; expected .txt or one of {FORMATS}"
        )
    if source is not None and format == source.format and source.fits(recording):
        return None
    if format == "bvh":
        raise ValueError(
            "BVH needs a skeleton: only a recording read from BVH, with all its joints, can be "
            "written as BVH"
        )
    return format


def _names_a_format(suffix: str, recording: Recording) -> bool:
    if suffix == ".txt":  # any text may be called that, so it means TUM only for what TUM can hold
        is_table = recording.source is not None and recording.source.format not in ("npy", "npz")
        fits_tum = recording.points.shape[1:] == (7,) and recording.times is not None
        return fits_tum or not is_table
    return suffix[1:] in FORMATS


def render(recording: Recording, suffix: str, format: str | None = None) -> bytes:
    """The bytes that `write` would write."""
    conversion = conversion_for(recording, suffix, format)
    if conversion is None and recording.source is not None:
        return recording.source.render(recording)
    if conversion in ("npy", "npz"):
        return arrays.write_arrays(recording, conversion)
    return write_table(recording, str(conversion))
