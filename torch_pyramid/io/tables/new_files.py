"""Write a recording as a table that it was not read from."""

import csv
import io

import numpy as np

from torch_pyramid.io.forms import to_matrices
from torch_pyramid.io.recording import Recording
from torch_pyramid.io.tables.cells import Dialect

_DELIMITERS = {"tum": " ", "kitti": " ", "euroc": ",", "csv": ",", "tsv": "\t"}
_HEADERS = {
    "tum": "# timestamp tx ty tz qx qy qz qw\n",
    "kitti": "",
    "euroc": (
        "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],"
        "q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []\n"
    ),
}
TABLE_FORMATS = (*_DELIMITERS, "sto")


def write_table(recording: Recording, format: str) -> bytes:
    """TUM, KITTI and EuRoC hold one pose for each sample; CSV and TSV hold any recording."""
    if format == "sto":
        return _opensim_table(recording)
    dialect = Dialect(_DELIMITERS[format])
    if format in _HEADERS:
        header, table = _HEADERS[format], _pose_table(recording, format)
    else:
        header = _named_header(recording, dialect.delimiter)
        points = recording.points.reshape(-1, *recording.points.shape[-2:])
        table = points.transpose(0, 1).flatten(1).numpy()
    rows = (dialect.delimiter.join(map(dialect.spell, row.tolist())) for row in table)
    if recording.times is not None and format != "kitti":
        times = recording.times.tolist()
        nanoseconds = (f"{time:.9f}".replace(".", "").lstrip("0") or "0" for time in times)
        stamps = nanoseconds if format == "euroc" else map(repr, times)
        rows = (stamp + dialect.delimiter + row for stamp, row in zip(stamps, rows, strict=True))
    return (header + "".join(row + "\n" for row in rows)).encode()


def _opensim_table(recording: Recording) -> bytes:
    if recording.times is None:
        raise ValueError("OpenSim needs time stamps; write this recording as .csv or .npz")
    rotations = recording.rotations.reshape(-1, len(recording), 4).roll(1, -1).transpose(0, 1)
    names = recording.names or [f"body{place}" for place in range(rotations.shape[1])]
    lines = [f"DataRate={recording.rate or 0:f}", "DataType=Quaternion", "version=3", "endheader"]
    lines.append("\t".join(["time", *("_".join(name.split()) or "body" for name in names)]))
    for time, row in zip(recording.times.tolist(), rotations.tolist(), strict=True):
        lines.append("\t".join([repr(time), *(",".join(map(repr, q)) for q in row)]))
    return "".join(line + "\n" for line in lines).encode()


def _pose_table(recording: Recording, format: str) -> np.ndarray:
    if recording.rotations.dim() != 2 or recording.positions is None:
        raise ValueError(
            f"{format.upper()} holds one pose for each sample; write this recording as .csv or .npz"
        )
    if recording.times is None and format != "kitti":
        raise ValueError(
            f"{format.upper()} needs time stamps; write this recording as KITTI, .csv or .npz"
        )
    positions, rotations = recording.positions.numpy(), recording.rotations.numpy()
    if format == "kitti":
        return np.concatenate([to_matrices(rotations), positions[..., None]], -1).reshape(-1, 12)
    return np.hstack([positions, np.roll(rotations, int(format == "euroc"), -1)])


def _named_header(recording: Recording, delimiter: str) -> str:
    parts = ["px", "py", "pz"] * (recording.positions is not None) + ["qx", "qy", "qz", "qw"]
    if recording.rotations.dim() == 3:
        names = recording.names or [""] * len(recording.rotations)
        # The prefix keeps names apart, and keeps a spreadsheet from running one as a formula.
        parts = [f"joint{k} {name} {part}" for k, name in enumerate(names) for part in parts]
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator="\n")
    writer.writerow(["time (s)"] * (recording.times is not None) + parts)
    return buffer.getvalue()
