"""All of a file that a command must keep."""

import re
import zipfile

import numpy as np

_THOUSANDS = re.compile(r"(?<=\d) (?=\d{3},\d)")  # inside a number of the motion


def all_but_motion(recording):
    """Of a text, its lines with the motion's cells struck out; of an archive, its other members."""
    source = recording.source
    if (slots := source.slots()) is None:
        return recording.times is not None and recording.times.tolist(), _other_members(source)
    table = getattr(source, "table", source)
    moving = {column for columns in slots.rotations for column in columns}
    moving.update(*(place.values() for place in slots.positions))
    moving.update(*(twin.columns for twin in getattr(table, "twins", ())))
    rows, kept = set(slots.rows), [slots.text.mark, slots.text.encoding]
    for number, (line, ending) in enumerate(slots.text.lines.with_endings()):
        if number not in rows:
            kept.append(line + ending)
            continue
        others = [cell for k, cell in enumerate(slots.dialect.split(line)) if k not in moving]
        kept.append((others, re.findall(r"[ \t]+", _THOUSANDS.sub("", line)), ending))
    return kept


def _other_members(source):
    if source.format != "npz":
        return source.reading.left_out
    own = {*source.keys.values(), *source.pose_parts()}
    with zipfile.ZipFile(source.archive.file) as archive:
        return {name: archive.read(name) for name in archive.namelist() if name[:-4] not in own}


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def arrays_in(path):
    with np.load(path) as archive:
        return dict(archive)
