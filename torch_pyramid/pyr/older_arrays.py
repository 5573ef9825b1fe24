"""From what versions 1 to 3 store of arrays back to a file that holds the identity."""

import base64
import io
import math
import zipfile
from typing import Any

import numpy as np
import torch

from torch_pyramid.io.arrays.layout import ArrayLayout
from torch_pyramid.io.arrays.reader import read_arrays
from torch_pyramid.io.arrays.roles import split
from torch_pyramid.io.arrays.source import filled_samples
from torch_pyramid.io.forms import Form, Matrices, Pairs, ScalarFirst, Vectors
from torch_pyramid.io.options import Options
from torch_pyramid.io.recording import Recording


def blank_arrays(
    format: str, facts: dict[str, Any], texts: list[str] | None, motion: Recording
) -> Recording:
    """A recording shaped like `motion`, remembering the shapes and names of its arrays."""
    stamps = None
    point = tuple(map(int, facts["shape"].split()))
    if math.prod(point) > 16:
        raise ValueError(f"no sample has the shape {point}")
    if texts is not None:
        whole = all(stamp.lstrip("-").isdigit() for stamp in texts)
        stamps = np.array(texts, dtype=np.int64 if whole else float)
    layout = ArrayLayout(point, Form(), bool(facts.get("time_first")), bool(facts.get("flat")))
    positions = None if motion.positions is None else torch.zeros_like(motion.positions)
    times = None if stamps is None else torch.from_numpy(stamps)
    quaternions = ScalarFirst() if facts.get("order") == "wxyz" else Form()
    forms = {3: Vectors(), 6: Pairs(bool(facts.get("interleaved"))), 9: Matrices()}
    form = Matrices() if len(point) == 2 else forms.get(point[0], quaternions)
    identity = form.spelled(np.eye(4)[3:], np.zeros((1, 1)))[0]
    numbers = np.tile(identity, (*motion.turns.shape[:-1], 1))
    samples = filled_samples(
        Recording(times=times, rotations=motion.turns, positions=positions), layout, numbers
    )
    if positions is not None and facts.get("root_only"):
        positions = positions[0]
    elif positions is not None and layout.time_first:
        positions = positions.transpose(0, 1)
    parts = {"rotations": layout.stored(samples), "positions": positions, "times": stamps}
    if "split" in facts:
        parts["rotations"], parts["joints"] = split(layout.stored(samples), *facts["split"])
    members = {f"{facts[role]}.npy": _dumped(part) for role, part in parts.items() if role in facts}
    members |= {name: base64.b64decode(text) for name, text in facts.get("members", {}).items()}
    names = ("angles", "angle_unit", "sample_rate", "time_unit", "order")
    told = {name: facts.get(name) for name in names}
    options = Options(time_axis=int(not layout.time_first), array=facts["rotations"], **told)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    data = members["rotations.npy"] if format == "npy" else file.getvalue()
    return read_arrays(io.BytesIO(data), "the decoded arrays", options, positions is not None)


def _dumped(array: Any) -> bytes:
    np.save(file := io.BytesIO(), np.asarray(array))
    return file.getvalue()
