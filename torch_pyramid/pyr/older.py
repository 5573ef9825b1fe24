"""Open versions 1 to 3, which hold a pattern for the file's rows in the place of its text."""

import dataclasses
import io
import itertools
import json
import lzma
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.codec import container
from torch_pyramid.codec.container import CodecError
from torch_pyramid.codec.sequences import Progress, decode_motion
from torch_pyramid.io import files
from torch_pyramid.io.arrays.archive import DAMAGE
from torch_pyramid.io.errors import doubt, listed
from torch_pyramid.io.forms import Matrices
from torch_pyramid.io.options import Options
from torch_pyramid.io.recording import Recording
from torch_pyramid.io.tables.source import TableSource
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.pyr.older_arrays import blank_arrays
from torch_pyramid.pyr.spellings import respell

_MOST_TEXT = 1 << 29
_LZMA = [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 1 << 20}]
_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8", "cp1252", "latin-1")


def misfit(cause: Exception) -> str:
    return f"the data is damaged: its file layout does not fit its motion ({cause})"


def unpack(data: bytes, progress: Progress) -> Recording:
    """The recording in a .pyr file. One made by `codec.encode` has no time stamps and no format."""
    sections = container.unseal(data)
    if len(sections) not in (1, 2):
        raise CodecError(f"the data is damaged: it has {len(sections)} sections")
    manifold, points, time = decode_motion(sections[0], progress)
    if not resolve_geometry(manifold).is_rotation:
        raise CodecError(
            f"the data holds {manifold!r} points, which are no recording; use codec.decode"
        )
    try:
        if len(sections) == 1:
            return _recording_of(points, manifold, time)
        return _restored(points, sections[1])
    except CodecError:
        raise
    except (*DAMAGE, LookupError, AttributeError) as cause:
        raise CodecError(misfit(cause)) from None


def _recording_of(points: Tensor, manifold: str, time: int) -> Recording:
    """All batch axes become joints."""
    geometry = resolve_geometry(manifold)
    packed = geometry.pack(points.double().movedim(time, -1 - geometry.point_rank))
    values = (packed.flatten(1, -2) if packed.dim() > 2 else packed).movedim(0, -1)
    return Recording(
        rotations=values[..., -4:], positions=values[..., :3] if geometry.has_position else None
    )


def _stamps_from_steps(decimals: int | None, lines: list[str]) -> list[str]:
    if decimals is None:
        return lines
    if not 0 <= decimals <= 30 or max(map(len, lines)) > 64:
        raise ValueError("impossible time stamps")
    digits = (str(tick).zfill(decimals + 1) for tick in itertools.accumulate(map(int, lines)))
    return [f"{text[:-decimals]}.{text[-decimals:]}" if decimals else text for text in digits]


def _restored(points: Tensor, section: bytes) -> Recording:
    inflater = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_LZMA)
    rest = inflater.decompress(section, _MOST_TEXT)
    if not inflater.eof:
        raise ValueError(f"its text is cut short, or over the limit of {_MOST_TEXT} bytes")
    facts_text, stamps_text, absent, *spellings = container.Reader(rest).sections()
    facts = json.loads(facts_text)
    decimals, suffix, count = facts.pop("decimals"), str(facts.pop("suffix")), points.shape[-2]
    decimals, stamps = decimals if isinstance(decimals, list) else [decimals], None
    if facts.pop("stamped"):
        lines = stamps_text.decode().split("\n", count * len(decimals))
        columns = [lines[k * count : (k + 1) * count] for k in range(len(decimals))]
        columns = [*map(_stamps_from_steps, decimals, columns)]
        stamps = [facts.get("between", "")[:1].join(row) for row in zip(*columns, strict=True)]

    parts = [points[..., :3], points[..., 3:]] if points.shape[-1] == 7 else [points]
    positions = parts[0] if len(parts) == 2 else None
    motion = Recording(rotations=parts[-1], positions=positions)
    with warnings.catch_warnings(action="ignore"):  # they were given when the original was read
        blank = _blank(facts, stamps, motion)
    if blank.source is None or blank.points.shape != motion.points.shape:
        raise ValueError("the shapes differ")
    if spellings:  # version 1 has none
        respell(blank.source.tracks, parts[-1].view(-1, count, 4).numpy(), spellings[0])
    if absent:
        bits = len(parts) * points[..., 0].numel()
        missing = np.unpackbits(np.frombuffer(absent, np.uint8))[:bits]
        for part, gone in zip(parts, missing.reshape(len(parts), *points.shape[:-1]), strict=True):
            part[torch.from_numpy(gone) == 1] = torch.nan
    blank.source.suffix = suffix
    _without_unknown_twins(blank)
    return dataclasses.replace(blank, rotations=parts[-1], positions=positions)


def _blank(facts: dict[str, Any], stamps: list[str] | None, motion: Recording) -> Recording:
    """The file with no motion in it, read like any other."""
    if facts["format"] in ("npy", "npz"):
        return blank_arrays(facts["format"], facts["options"], stamps, motion)
    before, after = facts["before"], facts["after"]
    if facts["encoding"] not in _ENCODINGS or len(before + after) * len(motion) > 4 * _MOST_TEXT:
        raise ValueError("an unknown encoding, or too much text")
    text = facts["head"] + "".join(before + one + after for one in stamps or [""] * len(motion))
    file = io.BytesIO(text.encode(facts["encoding"]))
    return files.parse(file, "the stored header", Options(**facts["options"]))


def _without_unknown_twins(blank: Recording) -> None:
    """These versions do not say whose rotation other columns repeat, nor in what angles."""
    if not isinstance(source := blank.source, TableSource):
        return
    is_alone = len(source.tracks) == 1
    unknown = [t for t in source.twins if not (is_alone and isinstance(t.track.form, Matrices))]
    source.twins = [twin for twin in source.twins if not any(twin is one for one in unknown)]
    source.emptied = sorted(column for twin in unknown for column in twin.columns)
    if source.emptied:
        labels = listed([*map(source.values.layout.label, source.emptied)])
        doubt("the stored file", f"does not hold the unit and order of {labels}, which stay empty")
