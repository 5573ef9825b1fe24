"""Write a recording as a table that it was not read from."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from torch_pyramid.io.extras import Extras
from torch_pyramid.io.forms import to_matrices
from torch_pyramid.io.recording import Recording
from torch_pyramid.io.tables.cells import Dialect

_DELIMITERS = {"tum": " ", "kitti": " ", "euroc": ",", "csv": ",", "tsv": "\t"}
_HEADERS = {
    "tum": "# timestamp tx ty tz qx qy qz qw",
    "kitti": "",
    "euroc": (
        "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],"
        "q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []"
    ),
}
TABLE_FORMATS = (*_DELIMITERS, "sto")


def write_table(recording: Recording, format: str, extras: Extras, file: BinaryIO) -> None:
    """TUM, KITTI and EuRoC hold one pose for each sample; CSV and TSV hold any recording."""
    lines = _opensim_lines(recording) if format == "sto" else _lines(recording, format, extras)
    file.writelines(f"{line}\n".encode(errors="surrogateescape") for line in lines)


def _lines(recording: Recording, format: str, extras: Extras) -> Iterator[str]:
    dialect = Dialect(_DELIMITERS[format])
    if format in _HEADERS:
        header, table = _HEADERS[format], _pose_table(recording, format)
    else:
        header = dialect.joined([*_names(recording), *extras.names])
        points = recording.points.reshape(-1, *recording.points.shape[-2:])
        table = points.transpose(0, 1).flatten(1).numpy()
    yield from [*extras.notes.get(-1, ()), *filter(None, [header])]
    times = [] if recording.times is None or format == "kitti" else recording.times.tolist()
    for sample, (row, others) in enumerate(zip(table, extras.rows, strict=False)):
        yield from extras.notes.get(sample, ())
        stamp = [
            f"{time:.9f}".replace(".", "").lstrip("0") or "0" if format == "euroc" else repr(time)
            for time in times[sample : sample + 1]
        ]
        own = dialect.delimiter.join([*stamp, *map(dialect.spell, row.tolist())])
        yield own + dialect.delimiter + dialect.joined(others) if others else own
    yield from extras.notes.get(len(table), ())


def _opensim_lines(recording: Recording) -> list[str]:
    if recording.times is None:
        raise ValueError("OpenSim needs time stamps; write this recording as .csv or .npz")
    rotations = recording.turns.reshape(-1, len(recording), 4).roll(1, -1).transpose(0, 1)
    names = recording.names or [f"body{place}" for place in range(rotations.shape[1])]
    lines = [f"DataRate={recording.rate or 0:f}", "DataType=Quaternion", "version=3", "endheader"]
    lines.append("\t".join(["time", *("_".join(name.split()) or "body" for name in names)]))
    for time, row in zip(recording.times.tolist(), rotations.tolist(), strict=True):
        lines.append("\t".join([repr(time), *(",".join(map(repr, q)) for q in row)]))
    return lines


def _pose_table(recording: Recording, format: str) -> np.ndarray:
    if recording.turns.dim() != 2 or recording.positions is None:
        raise ValueError(
            f"{format.upper()} holds one pose for each sample; write this recording as .csv or .npz"
        )
    if recording.times is None and format != "kitti":
        raise ValueError(
            f"{format.upper()} needs time stamps; write this recording as KITTI, .csv or .npz"
        )
    positions, rotations = recording.positions.numpy(), recording.turns.numpy()
    if format == "kitti":
        return np.concatenate([to_matrices(rotations), positions[..., None]], -1).reshape(-1, 12)
    return np.hstack([positions, np.roll(rotations, int(format == "euroc"), -1)])


def _names(recording: Recording) -> list[str]:
    parts = ["px", "py", "pz"] * (recording.positions is not None) + ["qx", "qy", "qz", "qw"]
    if recording.rotations is None:
        parts = ["x", "y", "z"][: recording.points.shape[-1]]
    if recording.points.dim() == 3:
        names = recording.names or [""] * len(recording.points)
        # The prefix keeps names apart, and keeps a spreadsheet from running one as a formula.
        parts = [f"joint{k} {name} {part}" for k, name in enumerate(names) for part in parts]
    return ["time (s)"] * (recording.times is not None) + parts
